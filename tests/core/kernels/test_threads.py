import threading

import pytest

from srtc_cli.core.kernels import threads
from srtc_cli.core.kernels.threads import parallel_map


@pytest.fixture(autouse=True)
def three_threads(monkeypatch):
    monkeypatch.setattr(threads, "_limit", 3)


@pytest.mark.parametrize("count", [0, 1, 500])
def test_results_keep_the_order_of_their_items_even_in_nested_calls(count):
    sums = parallel_map(lambda n: sum(parallel_map(abs, [n, -n])), range(count))
    assert sums == list(range(0, 2 * count, 2))


def test_the_caller_is_one_of_the_threads():
    together = threading.Barrier(3)

    def meet(_):
        together.wait(60)
        return threading.current_thread()

    used = set(parallel_map(meet, range(6)))
    assert len(used) == 3
    assert threading.current_thread() in used


@pytest.mark.parametrize("in_caller", [True, False])
def test_an_error_in_any_thread_reaches_the_caller(in_caller):
    together, caller = threading.Barrier(3), threading.current_thread()

    def fail(_):
        together.wait(60)
        if (threading.current_thread() is caller) == in_caller:
            raise IndexError

    with pytest.raises(IndexError):
        parallel_map(fail, range(3))
