from contextlib import closing
from itertools import count, islice

import pytest

from srtc_cli.jobs.queues import ReadAhead, WriteBehind
from tests.jobs.processes import wait_until


def test_reading_stays_a_bounded_way_ahead_and_closes_its_source():
    made, closed = [], []

    def endless():
        try:
            for number in count():
                made.append(number)
                yield number
        finally:
            closed.append(True)

    with closing(ReadAhead(endless(), limit=3)) as reader:
        assert list(islice(reader, 5)) == [0, 1, 2, 3, 4]
        wait_until(lambda: len(made) >= 8)
    assert len(made) == 8 and closed


def test_a_read_error_comes_after_the_items_before_it():
    def failing():
        yield from "ab"
        raise OSError("cut short")

    seen = []
    with pytest.raises(OSError, match="cut short"):
        for item in ReadAhead(failing(), limit=9):
            seen.append(item)
    assert seen == ["a", "b"]


def test_nothing_is_written_after_a_failed_write():
    done = []
    with closing(WriteBehind()) as writer:
        writer.submit(lambda: done.append(1))
        writer.submit(lambda: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            writer.submit(lambda: done.append(3))
    assert done == [1]
