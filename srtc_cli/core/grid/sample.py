"""Frames drawn from a whole clip, whose length need not be known."""

from collections.abc import Iterable, Iterator
from typing import Protocol, TypeVar

import numpy as np

from srtc_cli.core.grid.windows import Series

Item = TypeVar("Item")
# A frame and its missing pixels.
Pair = tuple[np.ndarray, np.ndarray]

# The most frames that a scene is learnt from, and the most for each frame of a window.
MOST_FRAMES, FRAMES_A_WINDOW_FRAME = 64, 2
# Views that are sought of a place that is seldom seen. Their median outvotes a passing object.
VIEWS = 8


class Sampler(Protocol):
    """Reads the whole clip again, for at most `most` frames in order of time.

    They are evenly spaced or, if an (H, W) `hidden` is given, those that are `revealing` it.
    """

    def __call__(self, most: int, hidden: np.ndarray | None = None) -> list[Pair]: ...


def sampler_of(frames: Series, missing: Series) -> Sampler:
    """For a clip that is in memory."""

    def sampler(most: int, hidden: np.ndarray | None = None) -> list[Pair]:
        pairs = zip(frames, missing, strict=True)
        if hidden is not None:
            return revealing(pairs, hidden, most)
        return list(pairs)[:: stride(len(frames), most)]

    return sampler


def revealing(pairs: Iterable[Pair], hidden: np.ndarray, most: int) -> list[Pair]:
    """At most `most` of the first frames that show each of the (H, W) `hidden` pixels."""

    def found() -> Iterator[Pair]:
        places = np.flatnonzero(hidden)
        wanted = np.full(places.size, VIEWS)
        for frame, missing in pairs:
            if (shown := ~missing.take(places)).any():
                yield frame, missing
                wanted -= shown
                places, wanted = places[wanted > 0], wanted[wanted > 0]
            if not places.size:
                return

    return evenly(found(), most)


def sample_size(window: int) -> int:
    """The sample then takes less memory than the windows in flight do later."""
    return min(MOST_FRAMES, FRAMES_A_WINDOW_FRAME * window)


def stride(count: int | None, most: int) -> int:
    """The step that draws at most `most` of `count` frames."""
    return max(1, -(-(count or 1) // most))


def evenly(items: Iterable[Item], most: int) -> list[Item]:
    """Every nth item, from the first on: more than half of `most`, if there are so many.

    n is a power of two that doubles whenever the sample is full, so the stream is read once.
    """
    sample: list[Item] = []
    step = 1
    for position, item in enumerate(items):
        if position % step == 0 and len(sample) == most:
            sample, step = sample[::2], 2 * step
        if position % step == 0:
            sample.append(item)
    return sample
