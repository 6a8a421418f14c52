"""A few thousand pixels followed through time: enough to judge a whole window cheaply."""

from dataclasses import dataclass

import numpy as np

from srtc_cli.core.grid.levels import Levels
from srtc_cli.core.grid.windows import Series

# Pixels followed. At 90% missing a frame still has 400 of them.
PROBES = 4096


@dataclass(frozen=True)
class Probes:
    """Samples of N pixels, each of which is observed in some frame of the window.

    Attributes:
        rows, columns: (N,), where the pixels are.
        values: (C, T, N) grey levels, which mean nothing where not observed.
        observed: (T, N).
        rounding: The noise of rounding to the clip's type, in grey levels.
    """

    rows: np.ndarray
    columns: np.ndarray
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
        rows, columns = np.unravel_index(places, unseen.shape)
        observed = ~np.stack([gaps.take(places) for gaps in missing])
        samples = np.stack(
            [frame.reshape(unseen.size, -1).take(places, axis=0) for frame in frames]
        )
        values = levels.to_grey(np.where(observed[..., None], samples, 0))
        rounding = 0.5 / levels.step if np.issubdtype(samples.dtype, np.integer) else 1e-3
        return cls(rows, columns, np.moveaxis(values, -1, 0), observed, rounding)
