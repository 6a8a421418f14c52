"""How far each place strays from L with nothing on it, and the thresholds that follow."""

from dataclasses import dataclass

import cv2
import numpy as np

from srtc_cli.core.grid.cells import luma

# Deviations of S at which brightness, hue and texture count as changed, and deviations of the raw
# residual. TV has removed most of the latter, and the rest comes in rare patches.
DEVIATIONS, RAW_DEVIATIONS = 3.6, 1.0
# No threshold is lower than this many grey levels.
FLOOR = 1.5
# Share of the scene's local contrast that adds to the threshold. Where there is much to see,
# compression and the smallest shifts change much.
CONTRAST_SHARE = 0.33
# Thresholds for hue and texture, as shares of the one for brightness before noise.
HUE_SHARE, TEXTURE_SHARE = 0.8, 0.5
# Radius, in cells, over which a variance is pooled.
POOLING = 2.0
# What the last measurement weighs against a window's frames.
MEMORY_FRAMES = 20.0
# A place's first variance is its lower quartile in time. As that may be an object's, it is at most
# this many times the place's calmest, and this many times its surroundings'.
CALMEST, AROUND = 8.0, 2.0
# Share of the cells below which edges are too few to judge a frame by.
FEW_EDGES = 0.02
# Under so many frames cannot tell a restless spot from an object that lingers. A variance is then
# at most its surroundings', and as much again for every `BELIEF` frames.
FEW_FRAMES, BELIEF = 64, 10.0


@dataclass(frozen=True)
class Spread:
    """Mean squares, (5, h, w): of S's darkening, hue, texture and brightening, and X − L.

    Brightening has its own, as foam and glints stray one way only.

    `frames` is how many frames they rest on.
    """

    squares: np.ndarray
    frames: float

    @classmethod
    def first(cls, residual: np.ndarray) -> "Spread":
        """From a (T, C, h, w) residual with its objects still in it."""
        grey, lag = luma(residual), max(1, len(residual) // 8)
        ranked = np.sort(_local_squares(grey), axis=0)
        calmest = ranked[0]
        if len(grey) > lag:  # What is always off but never changes is an object, or a ghost.
            calmest = np.minimum(calmest, _local_squares(grey[lag:] - grey[:-lag]).min(axis=0))
        quartile = np.minimum(ranked[len(ranked) // 4], CALMEST * calmest)
        return cls.guessed(np.minimum(quartile, AROUND * _wide_median(quartile)))

    @classmethod
    def guessed(cls, raw: np.ndarray) -> "Spread":
        """From the mean square of X − L alone. It gives way to the first measurement."""
        return cls(np.array([0.5, 0.1, 0.1, 0.5, 1], np.float32)[:, None, None] * raw, 1.0)

    def updated(self, sums: np.ndarray, counts: np.ndarray) -> "Spread":
        """With (5, h, w) `sums` of squares over `counts` samples of the empty scene."""
        weight = np.float32(min(self.frames, MEMORY_FRAMES))
        total = _pooled(counts) + weight
        squares = np.stack([_pooled(part) for part in sums]) + weight * self.squares
        squares /= total
        frames = self.frames + float(counts.mean())
        if frames < FEW_FRAMES:
            most = 1 + frames / BELIEF
            squares = np.stack([np.minimum(part, most * _wide_median(part)) for part in squares])
        return Spread(squares, frames)

    @property
    def measured(self) -> bool:
        return self.frames > 1

    @property
    def noise(self) -> np.ndarray:
        """The deviation of X − L, and at least that of rounding."""
        return np.sqrt(self.squares[4] + np.float32(0.1))

    def limits(self, base: np.ndarray | float) -> np.ndarray:
        """The squared thresholds for S's four measures, (4, h, w), from a squared `base`."""
        shares = np.array([1, HUE_SHARE**2, TEXTURE_SHARE**2, 1], np.float32)[:, None, None]
        limits = DEVIATIONS**2 * self.squares[:4] + shares * base
        limits[[0, 3]] += RAW_DEVIATIONS**2 * self.squares[4]
        return limits


def edge_error(
    residual: np.ndarray, slopes: np.ndarray, variance: np.ndarray, observed: np.ndarray
) -> float:
    """The squared share of the scene's `slopes` by which one frame is off, beyond `variance`.

    Shake, focus and compression all show at edges, and differ from frame to frame.
    """
    residual, slopes, variance = (part[::2, ::3] for part in (residual, slopes, variance))
    edges = observed[::2, ::3] & (slopes > max(8.0, 2 * float(slopes.mean())))
    # The median of a squared normal is 0.45 of its variance.
    excess = (np.square(residual[edges]) / 0.45 - variance[edges]) / np.square(slopes[edges])
    # A scene with hardly any edges may have them all under an object, so some count as exact.
    middle = (len(excess) - int(FEW_EDGES * edges.size)) // 2
    return float(np.clip(np.partition(excess, middle)[middle], 0, 0.25)) if middle > 0 else 0.0


def _local_squares(frames: np.ndarray) -> np.ndarray:
    return np.stack([np.maximum(cv2.blur(np.square(frame), (7, 7)), 0) for frame in frames])


def _wide_median(squares: np.ndarray) -> np.ndarray:
    side = 2 * round(np.sqrt(squares.size) / 6) + 1
    logs = cv2.convertScaleAbs(np.log1p(64 * squares), alpha=16)
    return np.expm1(cv2.medianBlur(logs, side).astype(np.float32) / 16) / 64


def least_change(plate: np.ndarray) -> np.ndarray:
    """The squared threshold before noise.

    Local contrast is a median, so that a white wall does not hide what is beside it.
    """
    side = 2 * round(np.sqrt(plate.size) / 8) + 1
    picture = cv2.convertScaleAbs(plate)
    contrast = cv2.medianBlur(cv2.absdiff(picture, cv2.medianBlur(picture, side)), side)
    return FLOOR**2 + np.square(np.float32(CONTRAST_SHARE) * contrast)


def _pooled(plane: np.ndarray) -> np.ndarray:
    return cv2.GaussianBlur(plane, (0, 0), POOLING)
