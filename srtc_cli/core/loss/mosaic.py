"""Raw frames, in which each pixel of a 2 × 2 cell has its own colour filter, as in Bayer's."""

import cv2
import numpy as np

from srtc_cli.core.measure.lattice import sublattices

# Each indexes the pixels of one filter.
PLANES = sublattices(2, 2)
# A blur that gives each filter the same weight, wherever it is centred.
_CELL = np.array([0.25, 0.5, 0.25], np.float32)
# Side in cells of the square over which the colour is taken to be steady.
_COLOUR_SIDE = 5


def balanced(picture: np.ndarray) -> np.ndarray:
    """An (H, W) float32 mosaic as if all its filters were alike, each keeping its fine detail."""
    height, width = picture.shape
    whole = np.pad(picture, ((0, height % 2), (0, width % 2)), mode="reflect")
    grey = cv2.sepFilter2D(whole, -1, _CELL, _CELL)
    for plane in PLANES:
        whole[plane] -= cv2.medianBlur(whole[plane] - grey[plane], _COLOUR_SIDE)
    return whole[:height, :width]
