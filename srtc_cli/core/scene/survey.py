"""A window's range and noise, from which the least visible change follows."""

from dataclasses import dataclass

import numpy as np

from srtc_cli.core.background.illumination import lit
from srtc_cli.core.grid.cells import observed_median
from srtc_cli.core.measure.gain import exposure
from srtc_cli.core.scene.probes import Probes

# Percent of the samples left out at each end of the range, so that hot pixels do not set it.
RANGE_TAIL = 0.2
# A change is visible from this share of the clip's range: 10 grey levels in a full picture.
VISIBLE_SHARE = 1 / 24
# Noise passes this many deviations in one sample of twenty, too few and too scattered to outline.
VISIBLE_DEVIATIONS = 2.0


@dataclass(frozen=True)
class Survey:
    """In grey levels: the range of the observed values, and a typical pixel's deviation."""

    contrast: float
    noise: float

    @property
    def visible(self) -> float:
        """The least change that stands out, which is the automatic threshold."""
        return max(VISIBLE_SHARE * self.contrast, VISIBLE_DEVIATIONS * self.noise)


def survey(probes: Probes) -> Survey:
    """Measure a window on its observed samples."""
    values, observed = probes.values.mean(axis=0), probes.observed
    if not observed.any():
        return Survey(1.0, 1.0)
    gains = np.ones((len(values), 1), np.float32)
    for _ in range(2):  # The typical frame and each frame's exposure, in turn.
        picture = observed_median(lit(values, 1 / gains), observed, axis=0)
        gains = np.stack([gain_of(picture, *pair) for pair in zip(values, observed, strict=True)])
    noise = max(_noise(values - lit(picture, gains), observed), probes.rounding)
    return Survey(max(float(np.ptp(value_range(probes))), noise), noise)


def value_range(probes: Probes) -> np.ndarray:
    """The dark and the bright end of the observed values, of which there must be some."""
    seen = probes.values.reshape(len(probes.values), -1).compress(probes.observed.ravel(), axis=1)
    return np.percentile(seen, [RANGE_TAIL, 100 - RANGE_TAIL])


def gain_of(old: np.ndarray, new: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """The `exposure`, (1,), that takes one row of samples to another."""
    return exposure(new[None, None], old[None, None], usable[None]).reshape(1)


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
