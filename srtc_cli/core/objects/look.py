"""An object's shape and colours in one frame."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from srtc_cli.core.objects.regions import Region, slices

# Pixels of an object whose colours are compared.
SAMPLES = 256

# One place in each equal step of 0–1, jittered so that samples line up in columns at no width.
_SPREAD = (np.arange(SAMPLES) + np.arange(SAMPLES) ** 2 * math.sqrt(2) % 1) / SAMPLES


class Look:
    """Few looks are ever compared, so `colours_at` rows and columns is called only when one is."""

    def __init__(
        self, shape: np.ndarray, area: int, colours_at: Callable[..., np.ndarray | list]
    ) -> None:
        self.shape, self.area, self._colours_at = shape, area, colours_at

    @classmethod
    def of(cls, region: Region, frame: np.ndarray) -> "Look":
        patch = frame[slices(region.box)].copy()
        return cls(region.pixels, region.area, lambda rows, columns: patch[rows, columns])

    @cached_property
    def samples(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The rows and columns of some pixels of `shape`, and their (N, C) colours."""
        places = np.flatnonzero(self.shape)
        if len(places) > SAMPLES:
            places = places[(_SPREAD * len(places)).astype(np.intp)]
        rows, columns = np.divmod(places, self.shape.shape[1])
        return rows, columns, np.array(self._colours_at(rows, columns), np.float32)

    def resembles(self, other: "Look") -> bool:
        """Whether the two mean colours lie within their spreads of each other."""
        mine, theirs = self.samples[2], other.samples[2]
        apart = np.abs(mine.mean(axis=0) - theirs.mean(axis=0))
        return bool(apart.sum() <= (mine.std(axis=0) + theirs.std(axis=0)).sum())

    def to_json(self) -> dict[str, Any]:
        """The shape is stored as the lengths of its runs, false first."""
        flips = np.flatnonzero(np.diff(self.shape.ravel(), prepend=False, append=False))
        runs = np.diff(flips, prepend=0, append=self.shape.size)
        colours = self.samples[2].tolist()
        return {"width": self.shape.shape[1], "runs": runs.tolist(), "colours": colours}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Look":
        runs, colours = stored["runs"], stored["colours"]
        shape = np.repeat(np.arange(len(runs)) % 2 == 1, runs).reshape(-1, stored["width"])
        return cls(shape, sum(runs[1::2]), lambda rows, columns: colours)
