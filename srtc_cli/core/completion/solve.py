"""The last stage of `standard` and `best`: recover X off Ω, given the background and objects.

The plain model sets a missing pixel to L + S. Here it minimises an energy whose weights are
measured on the clip (see `energy`): first everywhere, then again round the objects
with terms that follow their motion.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from srtc_cli.core.completion.energy import Energy
from srtc_cli.core.completion.motion import Tracking
from srtc_cli.core.completion.pieces import Piece, pieces_of, pieces_round
from srtc_cli.core.completion.start import first_guess, gap_support, widen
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
# A piece takes some 50 MB. On many cores, no more are solved at once than the block's own memory
# allowance covers, which is one for this many voxels, or than the interpreter's covers.
VOXELS_A_THREAD = 2_000_000
LEAST_AT_ONCE = 4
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
    """What the stages share. Pieces overlap, so they read `source` and write `recovered`.

    `source` holds S for the first stage and X for the rest. A piece has settled when the root mean
    square of a step is below `least_step`, in grey levels.
    """

    frames: np.ndarray
    missing: np.ndarray
    background: np.ndarray
    objects: np.ndarray
    source: np.ndarray
    recovered: np.ndarray
    support: float
    colour_everywhere: bool
    least_step: float
    max_iter: int


def complete(
    frames: np.ndarray,
    missing: np.ndarray,
    background: np.ndarray,
    foreground: np.ndarray,
    objects: np.ndarray,
    settings: Settings,
    *,
    on_iteration: OnIteration,
) -> tuple[np.ndarray, bool]:
    """The recovered clip X, and whether every stage settled within `settings.max_iter`.

    Args:
        frames: float32 (C, T, H, W) grey levels, 0 where missing. The rest come back exactly.
        missing: (T, H, W) bool.
        background: L, like `frames`, with a value at every pixel.
        foreground: A first guess at S under the gaps, like `frames`. It is overwritten.
        objects: (T, H, W) bool, where the background is hidden.
    """
    if not missing.any():
        return frames.copy(), True
    schedule = BEST if settings.quality == "best" else STANDARD
    volumes = _Volumes(
        frames=frames,
        missing=missing,
        background=background,
        objects=widen(objects),
        source=foreground,
        recovered=frames.copy(),
        support=gap_support(missing),
        colour_everywhere=schedule.colour_everywhere,
        least_step=settings.tol * schedule.tolerance * _typical_level(background),
        max_iter=settings.max_iter,
    )
    at_once = max(LEAST_AT_ONCE, missing.size // VOXELS_A_THREAD)
    converged = True
    for index, (stage, tracking) in enumerate(schedule.stages.items()):
        pieces = pieces_round(volumes.objects) if tracking else pieces_of(missing.shape)
        pieces = [piece for piece in pieces if missing[piece.inner].any()]
        if index and pieces:
            np.copyto(volumes.source, volumes.recovered)
        traces = parallel_map(partial(_solve, volumes, tracking, index == 0), pieces, at_once)
        _report(stage, traces, on_iteration)
        converged &= all(trace.converged for trace in traces)
    return volumes.recovered, converged


def _typical_level(background: np.ndarray) -> float:
    """What changes are relative to. A piece's own level would ask too much of a dark one."""
    return max(1.0, float(np.sqrt(np.mean(background[:, ::8, ::4, ::4] ** 2))))


def _solve(volumes: _Volumes, tracking: Tracking | None, first: bool, piece: Piece) -> _Trace:
    box = piece.outer
    missing = np.ascontiguousarray(volumes.missing[box])
    background = np.ascontiguousarray(volumes.background[:, *box])
    picture = volumes.source[:, *box]
    if first:
        picture = first_guess(volumes.frames[:, *box], missing, background, picture)
    basis = OPPONENT if tracking or volumes.colour_everywhere else OPPONENT[:1]
    start, background = _mix(basis, picture), _mix(basis, background)
    solved = start.copy()
    energy = Energy(solved, background, missing, volumes.objects[box], volumes.support, tracking)
    trace = _minimise(energy, solved, volumes.least_step, volumes.max_iter)
    solved -= start  # Exactly 0 at observed pixels, so the change of basis cannot round them.
    change = _mix(3 * basis.T, solved[:, *piece.kept])
    np.add(
        picture[:, *piece.kept], change, out=volumes.recovered[:, *piece.inner], where=piece.owned
    )
    return trace


def _minimise(energy: Energy, picture: np.ndarray, least_step: float, max_iter: int) -> _Trace:
    """Step each channel until it settles. Colour differences usually do so almost at once."""
    norm = float(np.einsum("i,i->", picture.ravel(), picture.ravel()))
    enough = least_step**2 * picture[0].size
    unsettled = [energy.descend(channel) for channel in range(len(picture))]
    energies: list[float] = []
    changes: list[float] = []
    while unsettled and len(energies) < max_iter:
        moved = [(next(steps), steps) for steps in unsettled]
        unsettled = [steps for change, steps in moved if change > enough]
        changes.append(sum(change for change, _ in moved))
        energies.append(energy.value)
    return _Trace(energies, changes, norm, not unsettled)


def _report(stage: str, traces: list[_Trace], on_iteration: OnIteration) -> None:
    """Sum the pieces' traces. A piece that has settled keeps its last energy."""
    norm = max(1.0, sum(trace.norm for trace in traces))
    for index in range(max((len(trace.energies) for trace in traces), default=0)):
        energy = sum(trace.energies[: index + 1][-1] for trace in traces)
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
    """A change of colour basis. One channel passes through: it is brightness in any basis."""
    if len(channels) == 1:
        return channels
    # Given order="C" in place of `out`, einsum loops over the channels innermost, ten times slower.
    mixed = np.empty((len(matrix), *channels.shape[1:]), np.float32)
    return np.einsum("ij,j...->i...", matrix, channels, out=mixed)
