"""`standard` and `best`: tenPAM from the separation's L, with terms that are measured on the clip.

The first stage covers every gap and fits L again. Samples are then carried into the holes, and the
later stages go over whatever moves, with terms that follow its motion.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import cv2
import numpy as np

from srtc_cli.core.grid.footage import Footage
from srtc_cli.core.kernels.threads import parallel_map
from srtc_cli.core.tenpam.loop import Block
from srtc_cli.core.tenpam.weighted.holes import carry_into, find_holes
from srtc_cli.core.tenpam.weighted.links import Tracking
from srtc_cli.core.tenpam.weighted.parts import Task, in_parts
from srtc_cli.core.tenpam.weighted.penalty import Penalty
from srtc_cli.core.tenpam.weighted.pieces import Piece, pieces_of, pieces_round
from srtc_cli.core.tenpam.weighted.refit import Pieces, Refitted, plan_refit
from srtc_cli.core.tenpam.weighted.start import Support, first_guess
from srtc_cli.core.tenpam.weighted.steps import Freedom, WeightedBlock
from srtc_cli.core.tenpam.weighted.transfer import (
    from_opponent,
    kept_pixels,
    load_residual,
    paste,
)
from srtc_cli.settings import Settings


@dataclass(frozen=True)
class Schedule:
    """How hard one quality works.

    Attributes:
        stages: Those after the first. Each measures the weights anew. One with no tracking
            covers the whole clip, and the others only what moves.
        colour_everywhere: Whether to solve for colour as well as brightness, or only where it is
            rough. Where it is smooth, its first guess is close.
        tolerance: Multiplies `settings.tol`.
    """

    stages: dict[str, Tracking | None]
    colour_everywhere: bool
    tolerance: float


STANDARD = Schedule({"motion": Tracking((1,))}, colour_everywhere=False, tolerance=1.0)
BEST = Schedule(
    {
        "completion-2": None,
        "motion": Tracking((1, -1), fine=True),
        "motion-2": Tracking((1, -1, 2, -2), fine=True),
    },
    colour_everywhere=True,
    tolerance=0.25,
)
# Where neighbouring residuals differ by less, in grey levels, the first guess is kept: it is then
# off by about as much as rounding would make any fill. That guess is the smoother the fewer its
# samples, so their share is added to this.
QUIET = 0.6
# The solver converges sooner the more samples surround the gaps, so a step of a given length leaves
# less to do. Its tolerance is this many times their share, if that is more than 1.
EASE = 2.0
# Colour is rough where its neighbours differ by this share of what those of brightness do.
ROUGH_COLOUR = 0.3


class Repair:
    """Fills the gaps of some frames. Each stage runs when its result is first wanted.

    Args:
        background: The L to start from, which is kept if it is `fixed`.
        hidden: (T, H, W), where objects hide it.
        solve: Runs the loop on some blocks, as a stage of this name.
    """

    def __init__(
        self,
        footage: Footage,
        background: Pieces,
        hidden: np.ndarray,
        settings: Settings,
        solve: Callable[[Sequence[Block], Settings, str], None],
        *,
        fixed: bool,
    ) -> None:
        self._frames, self._missing = np.asarray(footage.frames), np.asarray(footage.missing)
        self._levels, self._hidden, self._solve = footage.levels, hidden, solve
        self._schedule = BEST if settings.quality == "best" else STANDARD
        self._background, self._support = background, Support.of(self._missing)
        ease = max(1.0, EASE * min(self._support))
        self._settings = replace(settings, tol=settings.tol * self._schedule.tolerance * ease)
        first = background.piece(slice(0, 1), slice(None), slice(None))[..., ::4, ::4]
        self._scales = self._settings, max(1.0, float(np.sqrt(np.mean(np.square(first)))))
        self._holes = find_holes(self._missing)
        rank = settings.rank and settings.rank[2]
        self._refit = (
            None
            if fixed
            else plan_refit(footage, background, hidden, rank, holed=self._holes is not None)
        )
        self._carried: np.ndarray | None = None
        self._begun = False

    def refitted(self) -> Pieces:
        """L to deliver. Only the first stage moves it."""
        if not (self._refit and self._refit.delivered):
            return self._background
        self._begin()
        return self._refit

    def recovered(self) -> np.ndarray:
        """X, like the frames. It can be asked for once."""
        self._begin()
        if self._holes is not None:
            clip = Footage(self._recovered, self._holes, self._levels)
            self._carried = carry_into(clip, self._refit or self._background, self._hidden)
            self._moving |= self._holes
        # A frame with no gaps needs nothing more, and one with no samples has nothing to add.
        self._moving[[missing.all() or not missing.any() for missing in self._missing]] = False
        for name, tracking in self._schedule.stages.items():
            kept = self._moving if tracking else None
            self._stage(name, partial(self._again, tracking), kept)
        del self._moving
        return self._recovered

    def _begin(self) -> None:
        if not self._begun:
            self._begun, self._moving = True, self._hidden.copy()
            self._recovered = np.empty(self._frames.shape, self._frames.dtype)
            self._stage("completion", self._first)

    def _stage(
        self, name: str, begin: Callable[[Piece], Task | None], where: np.ndarray | None = None
    ) -> None:
        """Solve everywhere, or only `where`. No piece of a part is written until all are solved."""
        pieces = pieces_of(self._missing.shape) if where is None else pieces_round(where)
        for part in in_parts(pieces, begin):
            self._solve(part, self._settings, name)
            for task, pixels in zip(part, parallel_map(Task.pixels, part), strict=True):
                box = task.piece.inner
                if where is None:
                    self._recovered[box] = pixels
                else:
                    paste(pixels, where[box], self._recovered[box])

    def _first(self, piece: Piece) -> Task | None:
        box, refit = piece.outer, self._refit
        missing, hidden = (
            np.ascontiguousarray(self._missing[box]),
            np.ascontiguousarray(self._hidden[box]),
        )
        scattered = missing if self._holes is None else missing & ~self._holes[box]
        if not ((refit and refit.delivered) or scattered[piece.kept].any()):
            self._recovered[piece.inner] = self._frames[piece.inner]
            return None
        scene = (refit.start if refit else self._background).piece(*box)
        residual = load_residual(self._frames, box, scene, missing, self._levels)
        solved, plates = residual if self._schedule.colour_everywhere else residual[:1], None
        if refit and refit.delivered:  # Its start is far off, and the weights need a near one.
            plates = refit.factors.regress(residual, ~(hidden | missing))
            gained = refit.factors.expand(plates)
            residual -= gained
            scene += from_opponent(gained, len(residual))
            _keep(refit, piece, plates)
        first_guess(residual, missing)
        if self._quiet(solved):
            self._recovered[piece.inner] = self._pixels(piece, residual, scene)
            return None

        def build() -> WeightedBlock:
            penalty = Penalty(solved, missing, self._support)
            self._moving[piece.inner] |= penalty.restless()[piece.kept]
            held = None if plates is None else plates[: len(solved)]
            free = Freedom(refit.factors, ~hidden, held) if refit else None
            return WeightedBlock(solved, missing, penalty, *self._scales, freedom=free)

        def pixels(block: WeightedBlock) -> np.ndarray:
            if refit:
                np.add(solved, refit.factors.expand(block.gained) * ~hidden, out=solved)
                _keep(refit, piece, block.gained)
            return self._pixels(piece, residual, scene)

        return Task(piece, (build, pixels), self._settings.tol)

    def _again(self, tracking: Tracking | None, piece: Piece) -> Task | None:
        box, missing = piece.outer, np.ascontiguousarray(self._missing[piece.outer])
        if not missing[piece.kept].any():
            return None
        moving = self._moving[box]
        unseen = False if self._holes is None else self._holes[box] & ~self._hidden[box]
        if tracking and 2 * np.count_nonzero(unseen) < np.count_nonzero(moving):
            # What moves hides L, and X − L would have the edges of both. So S is the picture
            # itself, unless most of it is holes in the scene, where L has the only detail.
            scene = np.zeros((self._frames.shape[3], *missing.shape), np.float32)
        else:
            scene = (self._refit or self._background).piece(*box)
        residual = load_residual(self._recovered, box, scene, None, self._levels)
        in_colour = self._schedule.colour_everywhere or _has_rough_colour(residual)
        solved = residual if in_colour else residual[:1]
        if self._quiet(solved):
            return None
        carried = None if self._carried is None else np.ascontiguousarray(self._carried[box])

        def build() -> WeightedBlock:
            penalty = Penalty(solved, missing, self._support, tracking, moving)
            return WeightedBlock(solved, missing, penalty, *self._scales, carried=carried)

        work = build, lambda _: self._pixels(piece, residual, scene)
        return Task(piece, work, self._settings.tol)

    def _pixels(self, piece: Piece, residual: np.ndarray, scene: np.ndarray) -> np.ndarray:
        missing = self._missing[piece.outer]
        return kept_pixels(residual, scene, piece, self._frames, missing, self._levels)

    def _quiet(self, residual: np.ndarray) -> bool:
        """Whether L leaves so little that one fill can hardly be told from another."""
        level = (QUIET + self._support.mean) * self._schedule.tolerance
        return residual.shape[-1] > 1 and _roughness(residual) < level


def _keep(refit: Refitted, piece: Piece, plates: np.ndarray) -> None:
    """Add a piece's `plates`, in the residual's basis, to the whole L."""
    gained = from_opponent(plates, len(refit.plates))
    refit.plates[:, :, *piece.inner[1:]] += gained[:, :, *piece.kept[1:]]


def _has_rough_colour(residual: np.ndarray) -> bool:
    if len(residual) == 1 or residual.shape[-1] == 1:
        return False
    return _roughness(residual[1:]) > ROUGH_COLOUR * _roughness(residual[0])


def _roughness(planes: np.ndarray) -> float:
    """The root mean square of the difference between neighbours, along every other row."""
    rows = planes.reshape(-1, planes.shape[-1])[::2]
    return cv2.norm(rows[:, 1:], rows[:, :-1], cv2.NORM_L2) / rows[:, 1:].size ** 0.5
