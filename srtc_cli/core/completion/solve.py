"""The last stage of `standard` and `best`: recover X off Ω, given the background and objects.

The plain model sets a missing pixel to L + S. Here it minimises an energy whose weights are
measured on the clip (see `energy`): first everywhere, then again round the objects
with terms that follow their motion.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from srtc_cli.core.background.rendering import Rendering
from srtc_cli.core.completion.energy import Energy
from srtc_cli.core.completion.motion import Tracking
from srtc_cli.core.completion.pieces import Piece, pieces_of, pieces_round
from srtc_cli.core.completion.start import first_guess, gap_support
from srtc_cli.core.completion.transfer import load_residual, store_piece
from srtc_cli.core.grid.footage import Footage
from srtc_cli.core.grid.levels import Levels
from srtc_cli.core.grid.threads import parallel_map
from srtc_cli.history import Iteration, OnIteration
from srtc_cli.settings import Settings


@dataclass(frozen=True)
class Schedule:
    """How hard one quality works.

    Attributes:
        stages: Each stage measures the weights anew. One with no tracking covers the whole
            clip, and the others only the objects.
        colour_everywhere: Whether stages over the whole clip solve for colour as well as
            brightness. Colour differences are smooth, so their first guess is close.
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
    tolerance=0.5,
)
# A piece takes some 30 MB, so no more than this are solved at once on any number of cores.
MOST_AT_ONCE = 8
# Where neighbouring residuals differ by less, in grey levels, the first guess is kept.
QUIET = 0.4
# RGB to brightness and two colour differences. The rows are orthogonal, each of length 1/√3.
OPPONENT = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]], np.float32)
OPPONENT /= np.sqrt([[9], [6], [18]])


class _Trace(NamedTuple):
    """One piece's energy and squared change at each iteration, and its squared norm."""

    energies: list[float]
    changes: list[float]
    norm: float
    converged: bool


@dataclass(frozen=True, kw_only=True)
class _Volumes:
    """What the pieces of a stage share. They overlap, so they read `source` and write `recovered`.

    Both are (T, H, W, C) in the clip's own type. A piece has settled when the root mean square of
    a step is below `least_step`, in grey levels.
    """

    source: np.ndarray
    recovered: np.ndarray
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
            recovered=frames.copy(),
            levels=footage.levels,
            missing=missing,
            background=background,
            objects=objects,
            support=gap_support(missing),
            colour_everywhere=self._schedule.colour_everywhere,
            # Relative to L as a whole: a piece's own level would ask too much of a dark one.
            least_step=self.settings.tol * self._schedule.tolerance * max(1.0, background.level),
            quiet=QUIET * self._schedule.tolerance**2,
            max_iter=self.settings.max_iter,
        )
        for index, (stage, tracking) in enumerate(self._schedule.stages.items()):
            pieces = pieces_round(objects) if tracking else pieces_of(missing.shape)
            pieces = [piece for piece in pieces if missing[piece.inner].any()]
            if index and pieces:
                volumes = replace(volumes, source=volumes.recovered.copy())
            solve = partial(_solve, volumes, tracking, index == 0)
            self._traces[stage] += parallel_map(solve, pieces, MOST_AT_ONCE)
        return volumes.recovered

    def report(self, on_iteration: OnIteration) -> bool:
        """Hand out each stage's records. Returns whether all settled within `max_iter`."""
        for stage, traces in self._traces.items():
            _report(stage, traces, on_iteration)
        return all(trace.converged for traces in self._traces.values() for trace in traces)


def _solve(volumes: _Volumes, tracking: Tracking | None, first: bool, piece: Piece) -> _Trace:
    box, levels = piece.outer, volumes.levels
    missing = np.ascontiguousarray(volumes.missing[box])
    background = volumes.background.piece(*box)
    residual = load_residual(volumes.source, box, background, missing if first else None, levels)
    if first:
        first_guess(residual, missing)
    basis = OPPONENT if tracking or volumes.colour_everywhere else OPPONENT[:1]
    basis = basis if len(residual) > 1 else np.ones((1, 1), np.float32)
    start, trace = _mix(basis, residual), _Trace([], [], 0.0, True)
    if not _quiet(start, volumes.quiet):
        solved, objects = start.copy(), volumes.objects[box]
        plates = _mix(basis, background)
        energy = Energy(solved, plates, missing, objects, volumes.support, tracking)
        trace = _minimise(energy, solved, volumes)
        solved -= start
        residual += solved if len(basis) == 1 else _mix(3 * basis.T, solved)
    residual += background
    store_piece(residual, piece, missing[piece.kept] & piece.owned, levels, volumes.recovered)
    return trace


def _quiet(residual: np.ndarray, level: float) -> bool:
    """Whether L leaves so little that no fill could be told from another after rounding."""
    steps = np.diff(residual[..., ::2, :]).ravel()
    return bool(steps @ steps < level**2 * steps.size)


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


def _mix(matrix: np.ndarray, channels: np.ndarray) -> np.ndarray:
    """A change of colour basis."""
    return (matrix @ channels.reshape(len(channels), -1)).reshape(-1, *channels.shape[1:])
