"""A few thousand pixels followed through time: enough to judge a whole window cheaply."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from srtc_cli.core.grid.levels import Levels
from srtc_cli.core.grid.windows import Series
from srtc_cli.core.measure.noise import noise_of

# Pixels followed. At 90% missing a frame still has 400 of them.
PROBES = 4096
# A change is visible from this share of the clip's range: 10 grey levels in a full picture.
VISIBLE_SHARE = 1 / 24
# Noise passes this many deviations in one sample of twenty, too few and too scattered to outline.
VISIBLE_DEVIATIONS = 2.0
# Percent of the samples left out at each end of the range, so that hot pixels do not set it.
RANGE_TAIL = 0.2


@dataclass(frozen=True)
class Probes:
    """Samples of N pixels, each of which is observed in some frame of the window.

    Attributes:
        values: (T, N) grey levels, which mean nothing where not observed.
        observed: (T, N).
        rounding: The noise of rounding to the clip's type, in grey levels.
    """

    values: np.ndarray
    observed: np.ndarray
    rounding: float

    @classmethod
    def of(cls, frames: Series, missing: Series, levels: Levels) -> "Probes":
        """Probe `frames`, (T, H, W, C) in the clip's own type."""
        unseen = np.all(missing, axis=0) if missing[0].any() else missing[0]
        count = unseen.size - int(np.count_nonzero(unseen))
        places = np.random.default_rng(0).choice(count, min(PROBES, count), replace=False)
        if count < unseen.size:
            places = np.flatnonzero(~unseen)[places]
        places.sort()
        observed = ~np.stack([gaps.take(places) for gaps in missing])
        samples = np.stack(
            [frame.reshape(unseen.size, -1).take(places, axis=0) for frame in frames]
        )
        values = levels.to_grey(np.where(observed[..., None], samples, 0))
        rounding = 0.5 / levels.step if np.issubdtype(samples.dtype, np.integer) else 1e-3
        return cls(values.mean(axis=2), observed, rounding)

    @cached_property
    def around_steps(self) -> tuple[np.ndarray, np.ndarray]:
        """(T − 1, N) each: the last sample before each step in time and the first after, or NaN."""
        before, after = np.where([self.observed] * 2, self.values, np.float32(np.nan))
        for time in range(1, len(before)):
            np.copyto(before[time], before[time - 1], where=~self.observed[time])
            np.copyto(after[-1 - time], after[-time], where=~self.observed[-1 - time])
        return before[:-1], after[1:]

    @cached_property
    def visible(self) -> float:
        """The least change that stands out from the window's range and noise, in grey levels."""
        steps = np.subtract(*self.around_steps)[:: 1 + len(self.values) // 16, None]
        if not (known := ~np.isnan(steps)).any():
            return VISIBLE_DEVIATIONS
        noise = np.median(noise_of(np.nan_to_num(steps), known)) / np.sqrt(2)
        contrast = np.ptp(np.percentile(self.values[self.observed], [RANGE_TAIL, 100 - RANGE_TAIL]))
        return float(max(VISIBLE_SHARE * contrast, VISIBLE_DEVIATIONS * max(noise, self.rounding)))
