"""Conversion between a clip's own values and the 8-bit grey levels that the model works in."""

from array import array
from collections.abc import Iterable
from dataclasses import dataclass

import cv2
import numpy as np
from numpy.typing import DTypeLike

from srtc_cli.core.grid.windows import Series

WHITE = 255.0

# Grey levels beyond black and white at which an outlier is held, so that it cannot swamp a sum.
_MARGIN = 2 * WHITE
# Percentiles between which the bulk of a frame's values lies, and the values that they are
# taken from, at most.
_BULK = 5, 95
_BULK_SAMPLE = 4096
# Observed pixels that a 3 × 3 patch needs to vouch for a value: more than a faulty line has.
_PATCH_PIXELS = 4
# Share of a frame up to which one exact value may be a border, a dropout or a code for no data.
_MOST_ALIKE = 0.75
# Such a code lies this many times the scene's range below it, and is negative, or above it.
_CODE_BELOW, _CODE_ABOVE = 16, 1000
# What reaches this many times the usual frame's range beyond it, in at most so many frames, is a
# cosmic ray or a glitch.
_WILD, _WILD_FRAMES = 32, 2


@dataclass(frozen=True)
class Levels:
    """The affine map `grey = (value − black) / step`. Only far outliers are clipped."""

    black: float = 0.0
    step: float = 1.0

    @classmethod
    def of(cls, frames: Series, missing: Series) -> "Levels":
        """The levels of a clip: the identity for 8 bits, and else from its observed range."""
        return cls.spanning(observed_range(frames, missing), frames[0].dtype)

    @classmethod
    def spanning(cls, limits: tuple[float, float], dtype: DTypeLike) -> "Levels":
        """The levels that put `limits` within 0–255.

        Zero stays black unless the values sit far from it, as exposure scales about zero.
        """
        low, high = limits
        if np.dtype(dtype) == np.uint8 or low > high:
            return cls()
        black = 0.0 if 0 <= low <= high / 2 else low
        return cls(black, high / WHITE - black / WHITE or 1.0)

    def to_grey(self, values: np.ndarray) -> np.ndarray:
        """`values` in grey levels, as a new float32 array."""
        if self == Levels() and values.dtype == np.uint8:
            return values.astype(np.float32)
        with np.errstate(over="ignore"):
            grey = np.divide(values, self.step, dtype=np.float64) - self.black / self.step
        return grey.clip(-_MARGIN, WHITE + _MARGIN).astype(np.float32)

    def from_grey(self, grey: np.ndarray, dtype: DTypeLike) -> np.ndarray:
        """Grey levels as values of `dtype`, kept within that type. Integers are rounded."""
        values, stored = grey, np.dtype(np.dtype(dtype).name)
        if self != Levels():
            with np.errstate(over="ignore"):
                values = (grey.astype(np.float64) + self.black / self.step) * self.step
        if stored.kind in "ui":
            values = np.clip(np.rint(values), np.iinfo(stored).min, np.iinfo(stored).max)
        elif self != Levels():
            values = values.clip(np.finfo(stored).min, np.finfo(stored).max)
        return values.astype(dtype)

    def to_bytes(self, values: np.ndarray) -> np.ndarray:
        """`values` as an 8-bit picture to look at."""
        if values.dtype == np.uint8:
            return values
        return Levels().from_grey(np.nan_to_num(self.to_grey(values)), np.uint8)


def observed_range(frames: Series, missing: Series) -> tuple[float, float]:
    """The robust range of a clip that is in memory."""
    if frames[0].dtype == np.uint8:
        return 0.0, WHITE
    return robust_range(zip(frames, missing, strict=True))


def display_range(frames: Iterable[tuple[np.ndarray, np.ndarray]], dtype: np.dtype) -> list[float]:
    """The values that pictures of these (frame, missing) pairs show as black and as white."""
    low, high = robust_range(frames)
    black = Levels.spanning((low, high), dtype).black
    return [black, high if high > black else black + WHITE]


def robust_range(frames: Iterable[tuple[np.ndarray, np.ndarray]]) -> tuple[float, float]:
    """The least and greatest observed value of (frame, missing) pairs; (inf, −inf) with none.

    Left out are values far from the scene's that no solid patch shares, as faulty pixels and lines
    have, codes for no data, brief glitches, and the flat frames of a camera that is starting.
    """
    rows = array("d")
    with np.errstate(over="ignore", invalid="ignore"):
        for frame, missing in frames:
            if not missing.all():
                rows.extend(_frame_ranges(frame, missing))
        if not rows:
            return np.inf, -np.inf
        ranges = np.reshape(rows, (-1, 2, 2))
        low, high = _across_frames(ranges[:, 0]) or (ranges[:, 1].min(), ranges[:, 1].max())
    return float(low), float(high)


def _frame_ranges(frame: np.ndarray, missing: np.ndarray) -> list[float]:
    """The frame's least and greatest value without outliers, and then with them."""
    values = frame[~missing] if missing.any() else frame
    whole = [float(values.min()), float(values.max())]
    if codes := _codes(values, *whole):
        unknown = missing | np.isin(frame, codes).all(axis=2)
        if np.count_nonzero(unknown & ~missing) < _MOST_ALIKE * np.count_nonzero(~missing):
            missing, values = unknown, frame[~unknown]
    values = values.ravel()
    low, high = np.percentile(_sample(values), _BULK, method="nearest").astype(float)
    if whole[0] < 2 * low - high or whole[1] > 2 * high - low:
        solid = _solid_range(frame, missing)
        low, high = min(low, solid[0]), max(high, solid[1])
    fence = 2 * low - high, 2 * high - low
    if whole[0] < fence[0] or whole[1] > fence[1]:
        values = values[(values >= fence[0]) & (values <= fence[1])]
        near = [float(values.min()), float(values.max())]
        return [0.0 if fence[0] <= 0 == whole[0] else near[0], near[1], *whole]
    return [*whole, *whole]


def _sample(values: np.ndarray) -> np.ndarray:
    """An odd stride does not keep to some columns, or to one channel."""
    return values.ravel()[:: values.size // _BULK_SAMPLE // 6 * 6 + 1]


def _codes(values: np.ndarray, least: float, most: float) -> list[float]:
    """Exact values that may stand for no data: 0, and an extreme as far off as −9999."""
    codes = [0.0] if least <= 0 <= most else []
    sample = _sample(values)
    inner = sample[(sample > least) & (sample < most)].astype(float)
    if inner.size and (span := np.ptp(inner)):
        codes += [least] * bool(least < min(0, inner.min() - _CODE_BELOW * span))
        codes += [most] * bool(most > inner.max() + _CODE_ABOVE * span)
    return codes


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
    reach = _WILD * (high - low)
    wild = (shown[:, 0] < low - reach) | (shown[:, 1] > high + reach)
    if np.count_nonzero(wild) <= _WILD_FRAMES:
        shown = shown[~wild]
    return shown.min(), shown.max()
