"""The clip's own scales, from which every threshold derives: range, noise and exposure."""

from dataclasses import dataclass

import numpy as np

from srtc_cli.core.grid.cells import observed_median
from srtc_cli.core.grid.levels import WHITE
from srtc_cli.core.scene.probes import Probes

# Percent of the samples left out at each end of the range, so that hot pixels do not set it.
RANGE_TAIL = 0.2
# Pixels darker than this share of the bright end say little about exposure.
TOO_DARK = 0.1
# Grey levels from which a sample counts as saturated; compression leaves white a little uneven.
SATURATED = WHITE - 2
# The gain of a black frame; small, but safe to divide by.
LEAST_GAIN = 0.01
# A change is visible from this share of the clip's range: 10 grey levels in a full picture.
VISIBLE_SHARE = 1 / 24
# Noise passes this many deviations in one sample of twenty, too few and too scattered to outline.
VISIBLE_DEVIATIONS = 2.0


@dataclass(frozen=True)
class Survey:
    """Scales in grey levels.

    Attributes:
        black: The dark end of the observed values.
        contrast: Their range.
        noise: The standard deviation of a typical background pixel.
        gains: (C, T), each frame's exposure relative to the typical frame.
        picture: (C, N), the probes' values in the typical frame.
    """

    black: float
    contrast: float
    noise: float
    gains: np.ndarray
    picture: np.ndarray

    @property
    def visible(self) -> float:
        """The least change that stands out, which is the automatic threshold."""
        return max(VISIBLE_SHARE * self.contrast, VISIBLE_DEVIATIONS * self.noise)


def survey(probes: Probes) -> Survey:
    """Measure a window on its observed samples."""
    values, observed = probes.values, probes.observed
    if not observed.any():
        return Survey(0.0, 1.0, 1.0, np.ones(values.shape[:2], np.float32), values[:, 0])
    black, white = value_range(probes)
    gains, picture = map(np.stack, zip(*(_exposure(v, observed) for v in values), strict=True))
    residual = (values - gains[..., None] * picture[:, None]).mean(axis=0)
    noise = max(_noise(residual, observed), probes.rounding)
    return Survey(float(black), max(float(white - black), noise), noise, gains, picture)


def value_range(probes: Probes) -> np.ndarray:
    """The dark and the bright end of the observed values, of which there must be some."""
    seen = probes.values.reshape(len(probes.values), -1).compress(probes.observed.ravel(), axis=1)
    return np.percentile(seen, [RANGE_TAIL, 100 - RANGE_TAIL])


def gain_between(picture: np.ndarray, values: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """The median ratio of each row of `values` to `picture`, or NaN; objects are outvoted."""
    bright = picture > max(TOO_DARK * float(np.percentile(picture, 95)), 1e-6)
    bright &= picture < SATURATED
    ratios = observed_median(values / np.where(bright, picture, 1), observed & bright, axis=-1)
    return np.maximum(ratios, np.float32(LEAST_GAIN))


def _exposure(values: np.ndarray, observed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One channel's gains and typical frame, by alternating medians."""
    gains = np.ones(len(values), np.float32)
    for _ in range(2):
        picture = observed_median(values / gains[:, None], observed, axis=0)
        ratios = gain_between(picture, values, observed)
        known = np.flatnonzero(~np.isnan(ratios))
        if known.size:
            gains = np.interp(np.arange(len(values)), known, ratios[known]).astype(np.float32)
    return gains, picture


def _noise(residual: np.ndarray, observed: np.ndarray) -> float:
    """From pairs of samples of one pixel, most far apart in time as compression ties close ones."""
    count = len(residual)
    differences = np.concatenate(
        [
            np.abs(residual[lag:] - residual[:-lag])[observed[lag:] & observed[:-lag]]
            for lag in sorted({1, count // 8, count // 5, count // 3} - {0})
        ]
    )
    if not differences.size:
        return 0.0
    # The mean of the smaller ones, unlike a median, is not rounded to a whole level.
    typical = differences[differences <= 4 * np.percentile(differences, 60)]
    return float(typical.mean() * np.sqrt(np.pi) / 2)
