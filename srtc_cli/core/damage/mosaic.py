"""Raw frames, in which each pixel of a 2 × 2 cell has its own colour filter, as in Bayer's."""

import cv2
import numpy as np

from srtc_cli.core.measure.lattice import sublattices

# Each indexes the pixels of one filter.
PLANES = sublattices(2, 2)
# An even number of pixels, beyond which a scene's own fine detail no longer repeats.
_LAG = 6
# How steadily the picture must alternate along both axes: 0 is chance and 1 is everywhere.
_STEADINESS = 0.2
# Pixels along a side below which chance alone could reach that.
_LEAST_SIDE = 24
# A blur that gives each filter the same weight, wherever it is centred.
_CELL = np.array([0.25, 0.5, 0.25], np.float32)
# Side in cells of the square over which the colour is taken to be steady.
_COLOUR_SIDE = 5


def is_mosaic(picture: np.ndarray) -> bool:
    """Whether an (H, W) picture alternates along both axes. Interlacing does so along one."""
    if min(picture.shape) < _LEAST_SIDE:
        return False
    return min(_alternation(picture), _alternation(picture.T)) > _STEADINESS


def _alternation(picture: np.ndarray) -> float:
    """How much more often a row bends the same way an even step off than an odd step off."""
    bends = np.sign(2 * picture[:, 1:-1] - picture[:, :-2] - picture[:, 2:])
    here = bends[:-_LAG, : -_LAG - 1]
    even, odd = bends[_LAG:, _LAG:-1], bends[_LAG:, _LAG + 1 :]
    return float((here * (even - odd)).sum() / max(1, 2 * np.count_nonzero(here)))


def balanced(picture: np.ndarray) -> np.ndarray:
    """An (H, W) float32 mosaic as if all its filters were alike, each keeping its fine detail."""
    height, width = picture.shape
    whole = np.pad(picture, ((0, height % 2), (0, width % 2)), mode="reflect")
    grey = cv2.sepFilter2D(whole, -1, _CELL, _CELL)
    for plane in PLANES:
        whole[plane] -= cv2.medianBlur(whole[plane] - grey[plane], _COLOUR_SIDE)
    return whole[:height, :width]
