"""What is believed of the scene, its shadows and the objects, when cells are labelled."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from srtc_cli.core.masks.appearance import ObjectColours
from srtc_cli.core.masks.likelihood import UNKNOWN_OBJECT
from srtc_cli.core.masks.shadows import Dimming
from srtc_cli.core.masks.spread import Spread

# The threshold that is reported or given, in deviations, and the scene's density there times that.
THRESHOLD, AT_THRESHOLD = 3.5, 0.025


@dataclass(frozen=True)
class Beliefs:
    """What a cell is judged against.

    Attributes:
        floor: (h, w), the least variance.
        unknown: The likelihood of an object of which nothing is known.
        casters: How surely there are objects that could cast the known shadows, from 0 to 1.
    """

    spread: Spread
    dimming: Dimming
    floor: np.ndarray
    unknown: float = UNKNOWN_OBJECT
    appearance: ObjectColours | None = None
    casters: float = 0.0

    @classmethod
    def with_threshold(cls, spread: Spread, dimming: Dimming, threshold: float) -> "Beliefs":
        """Under which a quiet place turns to an object at about `threshold` grey levels."""
        floor = np.full(spread.squares.shape[1:], (threshold / THRESHOLD) ** 2, np.float32)
        return cls(spread, dimming, floor, min(UNKNOWN_OBJECT, AT_THRESHOLD / threshold))

    def threshold(self, roi: np.ndarray) -> float:
        """The typical change, in grey levels, from which a place in `roi` speaks for an object."""
        return THRESHOLD * float(np.sqrt(np.median(self.variance[roi])))

    @cached_property
    def variances(self) -> np.ndarray:
        return self.spread.variances(self.floor)

    @cached_property
    def variance(self) -> np.ndarray:
        """That of brightness, either way."""
        return (self.variances[0] + self.variances[1]) / 2
