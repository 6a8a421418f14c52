"""The last stage of `standard` and `best`: recover X off Ω, given the background and objects.

The plain model sets a missing pixel to L + S. Here it minimises an energy whose weights are
measured on the clip (see `energy`): first everywhere, then again round the objects
with terms that follow their motion.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import cv2
import numpy as np

from srtc_cli.core.background.rendering import Rendering
from srtc_cli.core.completion.energy import Energy
from srtc_cli.core.completion.links import Tracking
from srtc_cli.core.completion.pieces import Piece, pieces_of, pieces_round
from srtc_cli.core.completion.start import first_guess, gap_support
from srtc_cli.core.completion.transfer import kept_pixels, load_residual, opponent, paste
from srtc_cli.core.grid.footage import Footage
from srtc_cli.core.grid.levels import Levels
from srtc_cli.core.kernels.threads import parallel_map
from srtc_cli.history import Iteration, OnIteration
from srtc_cli.settings import Settings


@dataclass(frozen=True)
class Schedule:
    """How hard one quality works.

    Attributes:
        stages: Each stage measures the weights anew. One with no tracking covers the whole
            clip, as the first does, and the others only the objects.
        colour_everywhere: Whether to solve for colour as well as brightness, or only on objects
            whose colour is rough. Where it is smooth, its first guess is close.
        tolerance: Multiplies `settings.tol`.
    """

    stages: dict[str, Tracking | None]
    colour_everywhere: bool
    tolerance: float


STANDARD = Schedule(
    {"completion": None, "motion": Tracking((1,))},
    colour_everywhere=False,
    tolerance=1.0,
)
BEST = Schedule(
    {
        "completion": None,
        "completion-2": None,
        "motion": Tracking((1, -1), fine=True),
        "motion-2": Tracking((1, -1, 2, -2), fine=True),
    },
    colour_everywhere=True,
    tolerance=0.25,
)
# A piece takes some 30 MB, so no more than this are solved at once on any number of cores.
MOST_AT_ONCE = 8
# Where neighbouring residuals differ by less, in grey levels, the first guess is kept: it is then
# off by about as much as rounding would make any fill.
QUIET = 1.15
# Colour is rough where its neighbours differ by this share of what those of brightness do.
ROUGH_COLOUR = 0.3


class _Trace(NamedTuple):
    """One piece's energy and squared change at each iteration, and its squared norm."""

    energies: list[float]
    changes: list[float]
    norm: float
    converged: bool


@dataclass(frozen=True, kw_only=True)
class _Volumes:
    """What the pieces of a stage share.

    `source` is (T, H, W, C) in the clip's own type. A piece has settled when the root mean square
    of a step is below `least_step`, in grey levels.
    """

    source: np.ndarray
    levels: Levels
    missing: np.ndarray
    background: Rendering
    objects: np.ndarray
    support: float
    colour_everywhere: bool
    least_step: float
    quiet: float
    max_iter: int


class Completion:
    """Fills the gaps of a window, some frames at a time, and then reports on all of them."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self._schedule = BEST if settings.quality == "best" else STANDARD
        self._traces: dict[str, list[_Trace]] = {stage: [] for stage in self._schedule.stages}

    def fill(self, footage: Footage, background: Rendering, objects: np.ndarray) -> np.ndarray:
        """The recovered frames X, in their own type. `objects`, (T, H, W), is where L is hidden."""
        frames, missing = np.asarray(footage.frames), np.asarray(footage.missing)
        volumes = _Volumes(
            source=frames,
            levels=footage.levels,
            missing=missing,
            background=background,
            objects=objects,
            support=gap_support(missing),
            colour_everywhere=self._schedule.colour_everywhere,
            # Relative to L as a whole: a piece's own level would ask too much of a dark one.
            least_step=self.settings.tol * self._schedule.tolerance * max(1.0, background.level),
            quiet=QUIET * self._schedule.tolerance,
            max_iter=self.settings.max_iter,
        )
        recovered = np.empty(frames.shape, frames.dtype)

        def begin(piece: Piece) -> _Trace:
            pixels, trace = _solve(volumes, None, True, piece)
            paste(pixels, piece, recovered)
            return trace

        (first, _), *later = self._schedule.stages.items()
        self._traces[first] += parallel_map(begin, pieces_of(missing.shape), MOST_AT_ONCE)
        again = replace(volumes, source=recovered)
        for stage, tracking in later:
            pieces = pieces_round(objects) if tracking else pieces_of(missing.shape)
            solved = parallel_map(partial(_solve, again, tracking, False), pieces, MOST_AT_ONCE)
            # The pieces overlap, so none is written until all are solved.
            for piece, (pixels, trace) in zip(pieces, solved, strict=True):
                paste(pixels, piece, recovered)
                self._traces[stage].append(trace)
        return recovered

    def report(self, on_iteration: OnIteration) -> bool:
        """Hand out each stage's records. Returns whether all settled within `max_iter`."""
        for stage, traces in self._traces.items():
            _report(stage, traces, on_iteration)
        return all(trace.converged for traces in self._traces.values() for trace in traces)


def _solve(
    volumes: _Volumes, tracking: Tracking | None, first: bool, piece: Piece
) -> tuple[np.ndarray, _Trace]:
    """The piece's kept part of X."""
    box, levels, trace = piece.outer, volumes.levels, _Trace([], [], 0.0, True)
    missing = np.ascontiguousarray(volumes.missing[box])
    if not missing[piece.kept].any():
        return volumes.source[piece.inner].copy(), trace
    background = volumes.background.piece(*box)
    residual = load_residual(volumes.source, box, background, missing if first else None, levels)
    if first:
        first_guess(residual, missing)
    in_colour = volumes.colour_everywhere or (tracking is not None and _has_rough_colour(residual))
    solved = residual if in_colour else residual[:1]
    if not _quiet(solved, volumes.quiet):
        objects = np.ascontiguousarray(volumes.objects[box])
        plates = opponent(background, len(solved)) if tracking or objects.any() else solved
        energy = Energy(solved, plates, missing, objects, volumes.support, tracking)
        trace = _minimise(energy, solved, volumes)
    return kept_pixels(residual, background, piece, volumes.source, missing, levels), trace


def _quiet(residual: np.ndarray, level: float) -> bool:
    """Whether L leaves so little that one fill can hardly be told from another."""
    return residual.shape[-1] > 1 and _roughness(residual) < level


def _has_rough_colour(residual: np.ndarray) -> bool:
    if len(residual) == 1 or residual.shape[-1] == 1:
        return False
    return _roughness(residual[1:]) > ROUGH_COLOUR * _roughness(residual[0])


def _roughness(planes: np.ndarray) -> float:
    """The root mean square of the difference between neighbours, along every other row."""
    rows = planes.reshape(-1, planes.shape[-1])[::2]
    return cv2.norm(rows[:, 1:], rows[:, :-1], cv2.NORM_L2) / rows[:, 1:].size ** 0.5


def _minimise(energy: Energy, picture: np.ndarray, volumes: _Volumes) -> _Trace:
    """Step each channel until it settles. Colour differences usually do so almost at once."""
    norm = volumes.background.level**2 * picture[0].size
    enough = volumes.least_step**2 * picture[0].size
    unsettled = [energy.descend(channel) for channel in range(len(picture))]
    energies: list[float] = []
    changes: list[float] = []
    while unsettled and len(energies) < volumes.max_iter:
        moved = [(next(steps), steps) for steps in unsettled]
        unsettled = [steps for change, steps in moved if change > enough]
        changes.append(sum(change for change, _ in moved))
        energies.append(energy.value)
    return _Trace(energies, changes, norm, not unsettled)


def _report(stage: str, traces: list[_Trace], on_iteration: OnIteration) -> None:
    """Sum the pieces' traces. A piece that has settled keeps its last energy."""
    norm = max(1.0, sum(trace.norm for trace in traces))
    for index in range(max((len(trace.energies) for trace in traces), default=0)):
        energy = sum(trace.energies[: index + 1][-1] for trace in traces if trace.energies)
        change = sum(trace.changes[index] for trace in traces if index < len(trace.changes))
        record = Iteration(
            stage=stage,
            iteration=index + 1,
            objective=energy,
            fit=0.0,
            tv=energy,
            rel_change_x=(change / norm) ** 0.5,
        )
        on_iteration(record)
