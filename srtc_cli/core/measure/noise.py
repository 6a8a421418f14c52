"""The noise of each place, measured with the objects still in the frames."""

from collections.abc import Iterable

import cv2
import numpy as np

from srtc_cli.core.grid.cells import quantile, wide_median
from srtc_cli.core.grid.fill import fill_planes

# The side of the square that a frame's changes are averaged over.
POOLING = 7
# Even a place's quiet moments may be an object's, so it gets at most this many times the deviation
# of its surroundings.
AROUND = 1.35


def noise_of(changes: Iterable[np.ndarray], shown: np.ndarray, quiet: float = 0.25) -> np.ndarray:
    """(h, w), the deviation of some float32 changes, where their (T, h, w) `shown` is true.

    It is their mean size in the `quiet` share of the frames. A mean of squares would take a swarm
    for noise. A place that is never shown takes after those round it.
    """
    sizes = np.stack([cv2.blur(np.abs(change), (POOLING, POOLING)) for change in changes])
    size = fill_planes(quantile(sizes, shown, quiet)[None], ~shown.max(axis=0))[0].clip(0)
    return np.float32(np.sqrt(np.pi / 2)) * np.minimum(size, AROUND * wide_median(size))
