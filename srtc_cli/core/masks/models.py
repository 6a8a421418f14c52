"""The model of each class that a cell may have: scene, shadow and object."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from srtc_cli.core.grid.levels import WHITE
from srtc_cli.core.masks.appearance import ObjectColours
from srtc_cli.core.masks.shadows import Dimming
from srtc_cli.core.masks.spread import Spread
from srtc_cli.core.tuning import Tuning

# The threshold that is reported or given, in deviations, and the scene's density there times that.
THRESHOLD, AT_THRESHOLD = 3.5, 0.025


@dataclass(frozen=True)
class ClassModels:
    """What a cell is judged against.

    Attributes:
        floor: (h, w), the least variance.
        unknown: The likelihood of an object of which nothing is known.
        shadow_prior: How surely there are objects to cast the known shadows, from 0 to 1.
    """

    spread: Spread
    dimming: Dimming
    floor: np.ndarray
    unknown: float
    tuning: Tuning
    appearance: ObjectColours | None = None
    shadow_prior: float = 0.0

    @classmethod
    def first(
        cls,
        spread: Spread,
        dimming: Dimming,
        floor: np.ndarray,
        threshold: float | None,
        tuning: Tuning,
    ) -> "ClassModels":
        """With a `threshold`, a quiet place turns to an object at about so many grey levels."""
        unknown = tuning.unknown_object / WHITE  # It may have any brightness.
        if threshold:
            floor = np.full_like(floor, (threshold / THRESHOLD) ** 2)
            unknown = min(unknown, AT_THRESHOLD / threshold)
        return cls(spread, dimming, floor, unknown, tuning)

    def threshold(self, roi: np.ndarray) -> float:
        """The typical change, in grey levels, from which a place in `roi` speaks for an object."""
        return THRESHOLD * float(np.sqrt(np.median(self.variance[roi])))

    @cached_property
    def variances(self) -> np.ndarray:
        return self.spread.variances(self.floor, local=self.tuning.local_spread)

    @cached_property
    def variance(self) -> np.ndarray:
        """That of brightness, either way."""
        return (self.variances[0] + self.variances[1]) / 2
