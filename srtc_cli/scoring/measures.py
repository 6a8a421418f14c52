"""The measures by their short names, bounds on them, and the truths they need. Cheap to import."""

import operator
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

Scores = Mapping[str, Mapping[str, Any]]

# Each measure's section of the scores, and its name there.
MEASURES = {
    **{name: ("masks", name) for name in ("f", "precision", "recall")},
    **{name: ("video", name) for name in ("psnr", "ssim")},
    **{f"background_{name}": ("background", name) for name in ("psnr", "ssim")},
    **{name: ("tracks", name) for name in ("idf1", "mota", "switches")},
}
_COMPARISONS = {
    **{">=": operator.ge, "≥": operator.ge, "<=": operator.le, "≤": operator.le},
    **{"==": operator.eq, "=": operator.eq, ">": operator.gt, "<": operator.lt},
}


@dataclass(frozen=True, kw_only=True)
class Truths:
    """The truth for each section of the scores, by absolute paths.

    Attributes:
        start: The truth frame that goes with the input's first frame, where names do not tell.
        own_input: Whether the run's input stands for `video`, as it can when loss is simulated.
    """

    masks: Path | None = None
    background: Path | None = None
    video: Path | None = None
    tracks: Path | None = None
    start: int | None = None
    own_input: bool = False

    @property
    def sections(self) -> list[str]:
        """Those that have truth."""
        given = self.masks, self.background, self.video or self.own_input, self.tracks
        names = "masks", "background", "video", "tracks"
        return [name for name, truth in zip(names, given, strict=True) if truth]


def pooled(scores: Scores) -> dict[str, float | None]:
    """The measures that were scored, over all frames."""
    return {
        short: scores[section]["pooled"][name]
        for short, (section, name) in MEASURES.items()
        if section in scores
    }


@dataclass(frozen=True)
class Requirement:
    """A bound on one measure."""

    measure: str
    comparison: str
    bound: float

    @classmethod
    def parse(cls, text: str) -> "Requirement":
        """Raises ValueError with what it wants instead."""
        signs, names = "|".join(_COMPARISONS), [*MEASURES, "seconds"]
        found = re.fullmatch(rf"\s*([\w-]+)\s*({signs})\s*(-?(?:\d+\.?\d*|\.\d+))\s*", text)
        if not found:
            raise ValueError("a bound such as 'f>=0.9', in quotes so that the shell leaves > alone")
        if (measure := found[1].lower().replace("-", "_")) not in names:
            raise ValueError(f"a bound on a known measure: give one of {', '.join(names)}")
        return cls(measure, found[2], float(found[3]))

    def failure(self, values: Mapping[str, float | None]) -> str | None:
        """Why it does not hold, if it does not."""
        value = values.get(self.measure)
        if value is not None and _COMPARISONS[self.comparison](value, self.bound):
            return None
        found = "has no value" if value is None else f"is {value:.6g}"
        return f"{self} does not hold: {self.measure} {found}."

    def __str__(self) -> str:
        return f"{self.measure}{self.comparison}{self.bound:g}"
