"""Dense optical flow between two frames, and pictures moved along it."""

import math

import cv2
import numpy as np

# Flow is found in at most this many pixels. Blocks are coarser still, and it saves most time.
_MOST_PIXELS = 480 * 270
# OpenCV's search needs a few patches along each side.
_SHORTEST_SIDE = 32


class Flow:
    """Dense inverse search, down to single pixels. Each thread needs one of its own."""

    def __init__(self) -> None:
        self._search = cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_MEDIUM)
        self._search.setFinestScale(0)
        self._search.setPatchStride(4)
        self._search.setGradientDescentIterations(12)
        self._search.setVariationalRefinementIterations(2)

    @staticmethod
    def luma(frame: np.ndarray) -> np.ndarray:
        """An 8-bit frame in the form that `between` takes."""
        grey = frame[..., 0] if frame.shape[2] == 1 else cv2.cvtColor(frame, cv2.COLOR_RGB2GRAY)
        scale = min(1.0, math.sqrt(_MOST_PIXELS / grey.size))
        height, width = (max(_SHORTEST_SIDE, round(side * scale)) for side in grey.shape)
        return cv2.resize(grey, (width, height), interpolation=cv2.INTER_AREA)

    def between(self, one: np.ndarray, other: np.ndarray, size: tuple[int, int]) -> np.ndarray:
        """(H, W, 2): how far to the right and down each pixel of `one` lies in `other`."""
        field = self._search.calc(one, other, None)  # type: ignore[call-overload]
        field *= np.array([size[1] / one.shape[1], size[0] / one.shape[0]], np.float32)
        return cv2.resize(field, size[::-1])


def warp(values: np.ndarray, flow: np.ndarray, sharp: bool = False) -> np.ndarray:
    """(H, W, C), with each pixel taken from where `flow` points."""
    height, width = flow.shape[:2]
    columns = flow[..., 0] + np.arange(width, dtype=np.float32)
    rows = flow[..., 1] + np.arange(height, dtype=np.float32)[:, None]
    method = cv2.INTER_CUBIC if sharp else cv2.INTER_LINEAR
    moved = cv2.remap(values, columns, rows, method, borderMode=cv2.BORDER_REPLICATE)
    return moved.reshape(values.shape)
