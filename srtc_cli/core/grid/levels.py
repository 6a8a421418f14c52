"""Conversion between a clip's own values and the 8-bit grey levels that the model works in."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from srtc_cli.core.grid.windows import Series

WHITE = 255.0


@dataclass(frozen=True)
class Levels:
    """The affine map `grey = (value − black) / step`. It never clips."""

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
        return cls(black, (high - black) / WHITE if high > black else 1.0)

    def to_grey(self, values: np.ndarray) -> np.ndarray:
        """`values` in grey levels, as a new float32 array."""
        if self == Levels():
            return values.astype(np.float32)
        return ((values.astype(np.float64) - self.black) / self.step).astype(np.float32)

    def from_grey(self, grey: np.ndarray, dtype: DTypeLike) -> np.ndarray:
        """Grey levels as values of `dtype`; integers are rounded and kept within their type."""
        values = grey if self == Levels() else grey.astype(np.float64) * self.step + self.black
        if np.issubdtype(dtype, np.integer):
            limits = np.iinfo(np.dtype(dtype).name)
            values = np.clip(np.rint(values), limits.min, limits.max)
        return values.astype(dtype)

    def to_bytes(self, values: np.ndarray) -> np.ndarray:
        """`values` as an 8-bit picture to look at."""
        if values.dtype == np.uint8:
            return values
        return Levels().from_grey(np.nan_to_num(self.to_grey(values)), np.uint8)


def observed_range(frames: Series, missing: Series) -> tuple[float, float]:
    """The least and the greatest observed value; (inf, −inf) if there is none."""
    if frames[0].dtype == np.uint8:
        return 0.0, WHITE
    seen = (frame[~gaps] for frame, gaps in zip(frames, missing, strict=True))
    ranges = [(float(values.min()), float(values.max())) for values in seen if values.size]
    lows, highs = zip((np.inf, -np.inf), *ranges, strict=True)
    return min(lows), max(highs)
