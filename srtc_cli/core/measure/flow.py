"""Dense optical flow between two pictures, and pictures moved along it."""

import math
from functools import lru_cache

import cv2
import numpy as np

# Flow is found in at most this many pixels, and enlarged. More costs time and gains little.
MOST_PIXELS = 480 * 270
# OpenCV's search needs a few patches along each side.
SHORTEST_SIDE = 32


def flow_between(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """(H, W, 2): how far to the right and down each pixel of `one` lies in `other`.

    Both are (H, W) grey levels. The method is dense inverse search, down to single pixels.
    """
    height, width = one.shape
    scale = min(1.0, math.sqrt(MOST_PIXELS / one.size))
    size = tuple(max(SHORTEST_SIDE, round(side * scale)) for side in (width, height))
    search = cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_MEDIUM)
    search.setFinestScale(0)
    search.setPatchStride(4)
    search.setGradientDescentIterations(12)
    search.setVariationalRefinementIterations(2)
    small = (cv2.resize(picture, size, interpolation=cv2.INTER_AREA) for picture in (one, other))
    pair = [cv2.addWeighted(picture, 1, picture, 0, 0, dtype=cv2.CV_8U) for picture in small]
    flow = search.calc(*pair, None)  # type: ignore[call-overload]
    return cv2.resize(
        cv2.multiply(flow, (width / size[0], height / size[1], 0, 0)), (width, height)
    )


def warp(picture: np.ndarray, flow: np.ndarray, *, sharp: bool = False) -> np.ndarray:
    """`picture`, (H, W) or (H, W, C), with each pixel taken from where `flow` points."""
    method = cv2.INTER_CUBIC if sharp else cv2.INTER_LINEAR
    places = flow + _places(*flow.shape[:2])
    moved = cv2.remap(picture, places, None, method, borderMode=cv2.BORDER_REPLICATE)  # type: ignore[call-overload]
    return np.asarray(moved).reshape(picture.shape)


@lru_cache(maxsize=2)
def _places(height: int, width: int) -> np.ndarray:
    return np.dstack(np.indices((height, width), np.float32)[::-1])
