"""What a user can choose about the model and the masks."""

import math
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Literal, get_args

from srtc_cli.errors import SettingError

Solver = Literal["primal-dual", "admm"]
Quality = Literal["plain", "standard", "best"]
Fill = Literal["video", "background"]


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The model's and the masks' knobs. Intensities are in 8-bit grey levels at any depth.

    Attributes:
        lam: Weight of the foreground's total variation. Higher gives a smoother foreground.
        rank: Tucker ranks of the background along rows, columns and time. None means
            (⌈0.8H⌉, ⌈0.8W⌉, 1) for `plain`, and no cap otherwise.
        rho: Weight of the proximal terms. Higher takes shorter steps.
        max_iter: Most outer iterations in a stage, and most stages of the alternation.
        tol: A stage stops once an iteration changes X, L and S by less than this, relatively.
        solver: The inner solver of the foreground step.
        quality: `plain` is the published model, `standard` refines it, and `best` also
            follows motion when it fills gaps.
        fill: What goes into the gaps: the best guess of the picture, or the background alone.
        threshold: Level of |S| above which a pixel is foreground. None picks it from the clip.
        min_area: Objects of fewer pixels are dropped. None leaves it to the quality.
    """

    lam: float = 0.5
    rank: tuple[int, int, int] | None = None
    rho: float = 0.001
    max_iter: int = 50
    tol: float = 0.001
    solver: Solver = "primal-dual"
    quality: Quality = "standard"
    fill: Fill = "video"
    threshold: float | None = None
    min_area: int | None = None

    def __post_init__(self) -> None:
        _require(_is_number(self.lam) and self.lam > 0, "lam", self.lam, "a number above 0")
        _require(_is_number(self.rho) and self.rho > 0, "rho", self.rho, "a number above 0")
        _require(_is_number(self.tol) and self.tol >= 0, "tol", self.tol, "a number from 0 up")
        _require(_is_count(self.max_iter, 1), "max_iter", self.max_iter, "a whole number from 1 up")
        if self.rank is not None:
            triple = isinstance(self.rank, tuple | list) and len(self.rank) == 3
            valid = triple and all(_is_count(rank, 1) for rank in self.rank)
            _require(valid, "rank", self.rank, "three whole numbers from 1 up")
            object.__setattr__(self, "rank", tuple(int(rank) for rank in self.rank))
        if self.threshold is not None:
            valid = _is_number(self.threshold) and self.threshold > 0
            _require(valid, "threshold", self.threshold, "a grey level above 0")
        if self.min_area is not None:
            valid = _is_count(self.min_area, 0)
            _require(valid, "min_area", self.min_area, "a whole number from 0 up")
        for name, kind in (("solver", Solver), ("quality", Quality), ("fill", Fill)):
            value, choices = getattr(self, name), get_args(kind)
            _require(value in choices, name, value, "one of " + ", ".join(choices))


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and math.isfinite(value)


def _is_count(value: object, least: int) -> bool:
    return isinstance(value, Integral) and int(value) >= least


def _require(valid: bool, name: str, value: object, wanted: str) -> None:
    if not valid:
        raise SettingError(f"{name} cannot be {value!r}: give {wanted}.")
