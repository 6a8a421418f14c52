"""Where two pictures of a scene differ, which of them holds the object?

It is the one that has edges along the outline of the difference. If that is the plate, the
difference is a ghost: the place that an object has left.
"""

import cv2
import numpy as np

from srtc_cli.core.background.illumination import detail_kept
from srtc_cli.core.grid.cells import filled, luma, square
from srtc_cli.core.kernels.jit import kernel

# Grey levels of edge that each picture starts with, so that a speck decides nothing.
DOUBT = 40.0
# Outlines are blurred, so their step is taken from this many cells further in.
DEPTH = 2
# Pictures whose detail has this correlation differ only in their light, and neither holds an
# object. A small region must pass it by so many deviations of what chance gives.
RELIT, CHANCE = 0.6, 2.0


def differing(one: np.ndarray, other: np.ndarray, tolerance: np.ndarray) -> np.ndarray:
    """The solid regions in which (C, h, w) pictures differ by over `tolerance`."""
    size = cv2.medianBlur(np.abs(one - other).max(axis=0), 3)
    closed = cv2.morphologyEx((size > tolerance).view(np.uint8), cv2.MORPH_CLOSE, square(1))
    return filled(closed)


def edge_evidence(
    one: np.ndarray,
    other: np.ndarray,
    regions: np.ndarray,
    unit: float = 1.0,
    beside: np.ndarray | bool = False,
) -> np.ndarray:
    """An (h, w) map with one value in each of the `regions` where (C, h, w) pictures differ.

    1 says that `one` holds an object there, −1 that `other` does, and 0 that neither is known to.
    `unit` is the clip's finest grey level. An outline does not count along the cells `beside` it.
    """
    count, labels = cv2.connectedComponents(regions.view(np.uint8))
    own, total = _outline_steps(one, other, labels - beside, count)
    inside = np.flatnonzero(regions)
    parts = labels.take(inside)

    def sums(maps: np.ndarray) -> np.ndarray:
        return np.stack([np.bincount(parts, plane.take(inside), count) for plane in maps])

    kept = detail_kept(luma(one), luma(other), regions, sums)
    relit = kept >= RELIT + CHANCE / np.sqrt(1 + np.bincount(parts, minlength=count))
    return ((2 * own - total) / (total + np.float32(2 * DOUBT * unit)) * ~relit).take(labels)


@kernel
def _outline_steps(
    one: np.ndarray, other: np.ndarray, labels: np.ndarray, count: int
) -> np.ndarray:
    """For each region, sums along its outline: the part of the difference's step that is in `one`,
    and that step. Steps are signed, so that chance edges cancel."""
    channels, height, width = one.shape
    sums = np.zeros((2, count), np.float32)
    for y in range(height):
        for x in range(width):
            label = labels[y, x]
            if label <= 0:
                continue
            for dy, dx in ((0, 1), (0, -1), (1, 0), (-1, 0)):
                if not (0 <= y + dy < height and 0 <= x + dx < width) or labels[y + dy, x + dx]:
                    continue
                iy = min(max(y - DEPTH * dy, 0), height - 1)
                ix = min(max(x - DEPTH * dx, 0), width - 1)
                for c in range(channels):
                    first = one[c, iy, ix] - one[c, y + dy, x + dx]
                    step = first - other[c, iy, ix] + other[c, y + dy, x + dx]
                    sums[0, label] += min(max(first * np.sign(step), 0), abs(step)) / channels
                    sums[1, label] += abs(step) / channels
    return sums
