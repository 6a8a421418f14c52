"""A job's frames on their way to the engine, decoded ahead of it by a thread."""

from collections import deque
from collections.abc import Generator, Iterator
from contextlib import closing
from typing import NamedTuple

import numpy as np

from srtc_cli.core.grid.sample import Pair, evenly, sample_size
from srtc_cli.errors import InputError, SrtcError
from srtc_cli.jobs.job import Job
from srtc_cli.jobs.queues import ReadAhead
from srtc_cli.source.stream import Source

# Seconds to wait for the sample's reader to stop. A long clip's next frame may be far off.
_SAMPLE_PATIENCE = 0.5


class Withheld(NamedTuple):
    """What is known of a frame's missing pixels, and kept from the solver. See `SourceFrame`."""

    simulated_bits: np.ndarray | None
    intact: np.ndarray | None


class Feed:
    """Yields (frame, missing) from position `skip` on, and keeps what is `Withheld`.

    The frames before position `done` were delivered by an earlier attempt, and only give context.

    Attributes:
        error: What ended a pipe early. Its frames cannot be read again, so they are solved first.
    """

    def __init__(self, source: Source, skip: int, done: int, ahead: int) -> None:
        self.reader = ReadAhead(_read(source, skip), ahead)
        self._context, self._live = done - skip, source.live
        self._withheld: deque[Withheld] = deque()
        self.error: SrtcError | None = None

    def __iter__(self) -> Iterator[Pair]:
        position = 0
        try:
            for position, (pair, withheld) in enumerate(self.reader):
                if position >= self._context:
                    self._withheld.append(withheld)
                yield pair
        except SrtcError as error:
            if not (self._live and position):
                raise
            self.error = error

    def take_withheld(self, count: int) -> list[Withheld]:
        """That of the next `count` frames."""
        return [self._withheld.popleft() for _ in range(count)]

    def close(self) -> None:
        self.reader.close()


class SampleFeed:
    """A `Sampler` of the source. It draws `expected` frames ahead, while the solver starts."""

    def __init__(self, source: Source, expected: int | None) -> None:
        self._source, self._expected = source, expected
        self._ahead = ReadAhead(source.drawn(expected), expected) if expected else None

    def __call__(self, most: int, hidden: np.ndarray | None = None) -> list[Pair]:
        if not self._ahead or hidden is not None or most != self._expected:
            self.close()
            return self._source.sample(most, hidden)
        try:
            return evenly(self._ahead, most)
        except InputError:
            return []
        finally:
            self.close()

    def close(self) -> None:
        if self._ahead:
            self._ahead.close(_SAMPLE_PATIENCE)
        self._ahead = None


def expected_sample(job: Job, source: Source, window: int) -> int | None:
    """How many frames of the whole clip its first window will probably ask for.

    A wrong guess costs time, and changes no result.
    """
    learns = job.background is None and not source.live
    return sample_size(window) if learns and (source.estimate or 0) > window else None


def _read(source: Source, skip: int) -> Generator[tuple[Pair, Withheld], None, None]:
    with closing(source.stream(skip)) as samples:
        for sample in samples:
            bits = None if sample.simulated is None else np.packbits(sample.simulated)
            yield (sample.frame, sample.missing), Withheld(bits, sample.intact)
