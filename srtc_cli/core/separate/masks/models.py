"""The model of each class that a cell may have: scene, shadow and object."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from srtc_cli.core.grid.levels import WHITE
from srtc_cli.core.separate.masks.appearance import ObjectColours
from srtc_cli.core.separate.masks.shadows import Dimming
from srtc_cli.core.separate.masks.spread import Spread
from srtc_cli.core.tuning import Tuning

# The threshold that is reported or given, in deviations, and the scene's density there times that.
THRESHOLD, AT_THRESHOLD = 3.5, 0.025


@dataclass(frozen=True)
class ClassModels:
    """What a cell is judged against.

    Attributes:
        floor: (h, w), the least variance.
        unknown: The likelihood of an object of which nothing is known.
        depths: How surely each class of dimming is a shadow's. None is until objects are known.
    """

    spread: Spread
    dimming: Dimming
    floor: np.ndarray
    unknown: float
    tuning: Tuning
    depths: np.ndarray
    appearance: ObjectColours | None = None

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
        return cls(spread, dimming, floor, unknown, tuning, 0 * dimming.shade())

    def threshold(self, roi: np.ndarray) -> float:
        """The typical change, in grey levels, from which a place in `roi` speaks for an object."""
        return THRESHOLD * float(np.sqrt(np.median(self.variances[0][roi])))

    @cached_property
    def variances(self) -> np.ndarray:
        return self.spread.variances(self.floor, local=self.tuning.local_spread)
