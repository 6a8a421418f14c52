"""What a user can choose about the model and the masks."""

from dataclasses import dataclass
from numbers import Integral
from typing import Literal, get_args

from srtc_cli.errors import require, within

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
        require(within(self.lam, 0) and self.lam > 0, "lam", self.lam, "a number above 0")
        require(within(self.rho, 0) and self.rho > 0, "rho", self.rho, "a number above 0")
        require(within(self.tol, 0), "tol", self.tol, "a number from 0 up")
        require(
            within(self.max_iter, 1, kind=Integral),
            "max_iter",
            self.max_iter,
            "a whole number from 1 up",
        )
        if self.rank is not None:
            triple = isinstance(self.rank, tuple | list) and len(self.rank) == 3
            valid = triple and all(within(rank, 1, kind=Integral) for rank in self.rank)
            require(valid, "rank", self.rank, "three whole numbers from 1 up")
            object.__setattr__(self, "rank", tuple(int(rank) for rank in self.rank))
        if self.threshold is not None:
            valid = within(self.threshold, 0) and self.threshold > 0
            require(valid, "threshold", self.threshold, "a grey level above 0")
        if self.min_area is not None:
            valid = within(self.min_area, 0, kind=Integral)
            require(valid, "min_area", self.min_area, "a whole number from 0 up")
        for name, kind in (("solver", Solver), ("quality", Quality), ("fill", Fill)):
            value, choices = getattr(self, name), get_args(kind)
            require(value in choices, name, value, "one of " + ", ".join(choices))
