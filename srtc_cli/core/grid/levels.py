"""Conversion between a clip's own values and the 8-bit grey levels that the model works in."""

import math
from array import array
from collections.abc import Iterable
from dataclasses import dataclass

import cv2
import numpy as np
from numpy.typing import DTypeLike

from srtc_cli.core.grid.windows import Series

WHITE = 255.0

# Percentiles between which the bulk of a frame's values lies, and the values that they are
# taken from, at most.
_BULK = 5, 95
_BULK_SAMPLE = 4096
# Observed pixels that a 3 × 3 patch needs to vouch for a value: more than a faulty line has.
_PATCH_PIXELS = 4
# Share of a frame up to which one exact value may be a border, a dropout or a code for no data.
_MOST_ALIKE = 0.75
# Such a code lies this many times the scene's range below it, and is negative, or above it.
_CODE_BELOW, _CODE_ABOVE = 16, 64
# What reaches this many times the usual frame's range beyond it, in at most so many frames, is a
# cosmic ray or a glitch.
_WILD, _WILD_FRAMES = 32, 2
# Side of the square within which a small object is looked for in the next frame.
_STRIDE = 9


@dataclass(frozen=True)
class Levels:
    """The affine map `grey = (value − black) / step`. Outliers are held at 0 and 255."""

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
        return grey.clip(0, WHITE).astype(np.float32)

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
    """The robust range of a clip that is in memory, with any outliers that move as objects do."""
    if frames[0].dtype == np.uint8:
        return 0.0, WHITE
    low, high = robust_range(zip(frames, missing, strict=True))
    if low > high:
        return low, high
    return -_reach(frames, missing, -low, -1), _reach(frames, missing, high, 1)


def _reach(frames: Series, missing: Series, bound: float, sign: int) -> float:
    """How far `sign` times the values goes beyond `bound`, in particles and other tiny objects.

    A fault stays in its place, and a cosmic ray has nothing near it in the next frame.
    """

    def beyond(time: int) -> np.ndarray:
        frame, limit = frames[time], sign * bound
        return np.asarray((frame > limit if sign > 0 else frame < limit).any(2) & ~missing[time])

    times = range(len(frames))
    if not (count := np.asarray(sum(beyond(time).astype(np.int32) for time in times))).any():
        return bound
    fixed = 2 * count > sum((~missing[time]).astype(np.int32) for time in times)
    before, total, followed, peaks = np.zeros(fixed.shape, bool), 0, 0, []
    for time in times:
        now = beyond(time) & ~fixed
        near = cv2.dilate(before.view(np.uint8), np.ones((_STRIDE, _STRIDE), np.uint8)).view(bool)
        if (moved := now & near & ~before).any():
            peaks.append(float((sign * frames[time][moved].astype(float)).max()))
        total += int(np.count_nonzero(now & ~before))
        followed, before = followed + int(np.count_nonzero(moved)), now
    return max(peaks) if 2 * followed > total else bound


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
    values = frame.astype(np.promote_types(frame.dtype, np.float32), order="C")
    least, most = whole = _extremes(values, ~missing)
    if codes := _codes(_sample(values, missing), least, most):
        unknown = missing | np.logical_or.reduce([(values == code).all(axis=2) for code in codes])
        if np.count_nonzero(unknown & ~missing) < _MOST_ALIKE * np.count_nonzero(~missing):
            missing = unknown
    low, high = np.percentile(_sample(values, missing), _BULK, method="nearest").tolist()
    if least < 2 * low - high or most > 2 * high - low:
        solid = _solid_range(values, ~missing)
        low, high = min(low, solid[0]), max(high, solid[1])
    fence = np.array([2 * low - high, 2 * high - low])
    if least < fence[0] or most > fence[1]:
        within = ((values >= fence[0]) & (values <= fence[1])).all(axis=2) & ~missing
        low, high = _extremes(values, within) if within.any() else (low, high)
        return [0.0 if fence[0] <= 0 == least else low, high, *whole]
    return [*whole, *whole]


def _filled(values: np.ndarray, kept: np.ndarray, filler: float) -> np.ndarray:
    """`np.where`, which is several times slower on a scattered mask."""
    return cv2.copyTo(values, kept.view(np.uint8), np.full(values.shape, filler, values.dtype))


def _extremes(values: np.ndarray, among: np.ndarray) -> tuple[float, float]:
    return float(_filled(values, among, np.inf).min()), float(_filled(values, among, -np.inf).max())


def _sample(values: np.ndarray, missing: np.ndarray) -> np.ndarray:
    """Some observed values. A stride prime to the width does not keep to some columns."""
    stride = np.count_nonzero(~missing) // _BULK_SAMPLE + 1
    while math.gcd(stride, missing.shape[1]) > 1:
        stride += 1
    sample = values.reshape(missing.size, -1)[::stride][~missing.ravel()[::stride]]
    return (sample if sample.size else values[~missing]).ravel().astype(float)


def _codes(sample: np.ndarray, least: float, most: float) -> list[float]:
    """Exact values that may stand for no data: 0, and an extreme as far off as −9999."""
    codes = [0.0] if least <= 0 <= most else []
    inner = sample[(sample > least) & (sample < most)]
    if inner.size and (span := np.ptp(inner)):
        codes += [least] * bool(least < min(0, inner.min() - _CODE_BELOW * span))
        codes += [most] * bool(most > inner.max() + _CODE_ABOVE * span)
    return codes


def _solid_range(values: np.ndarray, seen: np.ndarray) -> tuple[float, float]:
    """The lowest value that a whole patch stays at or below, and the highest at or above."""
    patch, flags = np.ones((3, 3), np.uint8), seen.view(np.uint8)
    counts = cv2.boxFilter(flags, -1, (3, 3), normalize=False, borderType=cv2.BORDER_CONSTANT)
    vouched = (counts >= _PATCH_PIXELS) & seen
    ceilings = cv2.dilate(_filled(values, seen, -np.inf), patch)
    floors = cv2.erode(_filled(values, seen, np.inf), patch)
    return (
        float(_filled(ceilings, vouched, np.inf).min()),
        float(_filled(floors, vouched, -np.inf).max()),
    )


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
