"""Tell small real details, such as stars, from faulty pixels: a lens has spread the real ones."""

import cv2
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

# Along both axes, the neighbours of a real spot have this share of its height, as they do under
# a Gaussian blur of 0.42 pixels ...
SHOULDER_SHARE = 0.06
# ... and this many times the unevenness of the ground around it.
SHOULDER_UNEVENNESS = 2.0
# Under a Gaussian blur, height × corners equals the product of the two shoulders. Past this
# multiple of it, the spot is a faulty pixel on top of a real bump.
MOST_PEAKED = 4.0
# The share for a spot so wide that it reaches the next pixels of its own colour in a mosaic.
WIDE_SHOULDER_SHARE = 0.3
# Pixels from a spot to the ring that counts as its ground.
_REACH = 3
_SPOTS_AT_ONCE = 4096


def fine_detail(plane: np.ndarray) -> np.ndarray:
    """What is left of a float32 picture without its edges and slopes."""
    return plane - cv2.medianBlur(plane, 5)


def spread_spots(
    detail: np.ndarray, spots: np.ndarray, share: float = SHOULDER_SHARE
) -> np.ndarray:
    """Those of the (H, W) `spots` that have shoulders in `detail`, be they bright or dark."""
    side = 2 * _REACH + 1
    squares = sliding_window_view(np.pad(detail, _REACH, mode="reflect"), (side, side))
    rows, columns = np.nonzero(spots)
    spread = np.zeros_like(spots)
    for first in range(0, len(rows), _SPOTS_AT_ONCE):
        at = rows[first : first + _SPOTS_AT_ONCE], columns[first : first + _SPOTS_AT_ONCE]
        spread[at] = _has_shoulders(squares[at], share)
    return spread


def _has_shoulders(squares: np.ndarray, share: float) -> np.ndarray:
    middle, beside = _REACH, [_REACH - 1, _REACH + 1]
    ring = np.pad(np.zeros((2 * _REACH - 1,) * 2, bool), 1, constant_values=True)
    squares = squares - np.median(squares[:, ring], axis=1)[:, None, None]
    squares *= np.sign(squares[:, middle, middle])[:, None, None]
    height = squares[:, middle, middle]
    across = squares[:, middle, beside].mean(axis=1)
    down = squares[:, beside, middle].mean(axis=1)
    corners = squares[:, beside][:, :, beside].mean(axis=(1, 2))
    unevenness = np.median(np.abs(squares[:, ring]), axis=1)
    needed = np.maximum(share * height, SHOULDER_UNEVENNESS * unevenness)
    in_keeping = height * (corners - unevenness / 2) < MOST_PEAKED * across * down
    return (np.minimum(across, down) > needed) & in_keeping
