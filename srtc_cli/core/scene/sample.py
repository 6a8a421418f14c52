"""Frames drawn evenly from a whole clip, whose length need not be known."""

from collections.abc import Callable, Iterable
from typing import TypeVar

import numpy as np

Item = TypeVar("Item")
# Called with the most frames wanted, it returns (frame, missing) pairs in order of time.
Sampler = Callable[[int], list[tuple[np.ndarray, np.ndarray]]]

# The most frames that a scene is learnt from, and the most for each frame of a window.
MOST_FRAMES, FRAMES_A_WINDOW_FRAME = 64, 2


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
