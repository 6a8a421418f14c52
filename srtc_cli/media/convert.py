"""Change a frame's size or colour, such that no missing pixel's value reaches an observed one."""

import cv2
import numpy as np

from srtc_cli.core.grid.levels import Levels

# Weights of red and blue in luma (BT.601), as OpenCV has them.
_RED, _BLUE = 0.299, 0.114


def has_colour(frame: np.ndarray, missing: np.ndarray) -> bool:
    """Whether the channels of any observed pixel differ."""
    differ = (frame[..., 0] != frame[..., 1]) | (frame[..., 1] != frame[..., 2])
    return bool((differ & ~missing).any())


def to_grey(frame: np.ndarray) -> np.ndarray:
    """Luma, (H, W, 1), in the frame's type. Three equal channels give exactly their value."""
    if frame.shape[2] == 1:
        return frame
    if frame.dtype in (np.uint8, np.uint16):
        return cv2.cvtColor(frame, cv2.COLOR_RGB2GRAY)[..., None]
    red, green, blue = np.split(frame.astype(np.float64), 3, axis=2)
    return Levels().from_grey(green + _RED * (red - green) + _BLUE * (blue - green), frame.dtype)


def _resample(values: np.ndarray, size: tuple[int, int]) -> np.ndarray:
    shrinks = size[0] * size[1] < values.shape[0] * values.shape[1]
    method = cv2.INTER_AREA if shrinks else cv2.INTER_LINEAR
    return cv2.resize(values, size[::-1], interpolation=method).reshape(*size, *values.shape[2:])


def resize_observed(
    frame: np.ndarray, missing: np.ndarray, size: tuple[int, int]
) -> tuple[np.ndarray, np.ndarray]:
    """The frame and its missing pixels at `size`, each pixel a mean of observed ones only.

    A new pixel is missing when less than half of an observed pixel lies behind it.
    """
    if size == missing.shape:
        return frame, missing
    exact = np.promote_types(frame.dtype, np.float32)
    values = frame.astype(exact)
    if not missing.any():
        return Levels().from_grey(_resample(values, size), frame.dtype), np.zeros(size, bool)
    np.copyto(values, 0, where=missing[..., None])
    weight = _resample((~missing).astype(exact), size)
    lost = weight < 0.5 * min(1.0, weight.size / missing.size)
    mean = _resample(values, size) / np.where(lost, np.inf, weight)[..., None]
    return Levels().from_grey(mean, frame.dtype), lost


def resize_region(region: np.ndarray, size: tuple[int, int], share: float = 0.5) -> np.ndarray:
    """(H, W) bool at `size`: true where more than `share` of the new pixel was."""
    if size == region.shape:
        return region
    return _resample(region.astype(np.float32), size) > share
