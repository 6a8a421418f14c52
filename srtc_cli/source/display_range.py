"""The values that pictures of a deep clip show as black and as white."""

from array import array
from collections.abc import Iterable

import cv2
import numpy as np

from srtc_cli.core.grid.levels import WHITE, Levels

# Percentiles between which the bulk of a frame's values lies, and the values that they are
# taken from, at most.
_BULK = 5, 95
_BULK_SAMPLE = 4096
# Observed pixels that a 3 × 3 patch needs to vouch for a value: more than a faulty line has.
_PATCH_PIXELS = 4
# Share of a frame up to which exact zeros are taken for borders, dropouts or dead pixels.
_MOST_ZEROS = 0.75


def robust_range(frames: Iterable[tuple[np.ndarray, np.ndarray]], dtype: np.dtype) -> list[float]:
    """Black and white for (frame, missing) pairs: their observed range, less far outliers.

    Left out are values far from the scene's that no solid patch shares, as faulty pixels and lines
    have, and flat frames far from the usual ones, as a camera gives while it starts.
    """
    rows = array("d")
    for frame, missing in frames:
        if not missing.all():
            rows.extend(_frame_ranges(frame, missing))
    if not rows:
        return [0.0, WHITE]
    ranges = np.reshape(rows, (-1, 2, 2))
    low, high = _across_frames(ranges[:, 0]) or (ranges[:, 1].min(), ranges[:, 1].max())
    black = Levels.spanning((float(low), float(high)), dtype).black
    return [black, float(high) if high > black else black + WHITE]


def _frame_ranges(frame: np.ndarray, missing: np.ndarray) -> list[float]:
    """The frame's least and greatest value without outliers, and then with them."""
    values = frame[~missing] if missing.any() else frame
    whole = [float(values.min()), float(values.max())]
    if whole[0] <= 0 <= whole[1]:
        unknown = missing | ~frame.any(axis=2)
        if np.count_nonzero(unknown & ~missing) < _MOST_ZEROS * np.count_nonzero(~missing):
            missing, values = unknown, frame[~unknown]
    values = values.ravel()
    # An odd stride does not keep to some columns, or to one channel.
    bulk = np.percentile(values[:: values.size // _BULK_SAMPLE // 6 * 6 + 1], _BULK)
    solid = _solid_range(frame, missing)
    low, high = min(bulk[0], solid[0]), max(bulk[1], solid[1])
    fence = 2 * low - high, 2 * high - low
    if whole[0] < fence[0] or whole[1] > fence[1]:
        values = values[(values >= fence[0]) & (values <= fence[1])]
        near = [float(values.min()), float(values.max())]
        return [0.0 if fence[0] <= 0 == whole[0] else near[0], near[1], *whole]
    return [*whole, *whole]


def _solid_range(frame: np.ndarray, missing: np.ndarray) -> tuple[float, float]:
    """The lowest value that a whole patch stays at or below, and the highest at or above."""
    patch = np.ones((3, 3), np.uint8)
    seen = (~missing).view(np.uint8)
    counts = cv2.boxFilter(seen, -1, (3, 3), normalize=False, borderType=cv2.BORDER_CONSTANT)
    vouched = (counts >= _PATCH_PIXELS) & ~missing
    if not vouched.any():
        return np.inf, -np.inf
    values = frame.astype(np.promote_types(frame.dtype, np.float32))
    np.copyto(values, -np.inf, where=missing[..., None])
    low = cv2.dilate(values, patch)[vouched].min()
    np.copyto(values, np.inf, where=missing[..., None])
    return float(low), float(cv2.erode(values, patch)[vouched].max())


def _across_frames(ranges: np.ndarray) -> tuple[float, float] | None:
    """The range of the frames that show the scene, from each one's (low, high)."""
    ranges = ranges[ranges[:, 1] > ranges[:, 0]]
    if not len(ranges):
        return None
    spans = ranges[:, 1] - ranges[:, 0]
    # Blank frames have the least contrast, so this one is of the scene even if most are blank.
    low, high = ranges[np.argsort(spans)[len(spans) * 3 // 4]]
    far = (ranges[:, 1] < 2 * low - high) | (ranges[:, 0] > 2 * high - low)
    shown = ranges[~far | (2 * spans > high - low)]
    return shown.min(), shown.max()
