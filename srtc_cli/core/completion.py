"""The last stage of `standard` and `best`: recover X off Ω, given the background and objects.

The plain model sets a missing pixel to L + S. Here it minimises an energy whose weights are
measured on the clip (see `completion_energy`): first everywhere, then again round the objects
with terms that follow their motion.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import cv2
import numpy as np

from srtc_cli.core.completion_energy import Energy
from srtc_cli.core.completion_evidence import along_time, blur, tall
from srtc_cli.core.completion_pieces import Piece, pieces_of, pieces_round
from srtc_cli.core.completion_plate import mend_plate
from srtc_cli.core.fill import fill_gaps
from srtc_cli.core.threads import parallel_map
from srtc_cli.history import Iteration, OnIteration
from srtc_cli.settings import Settings

# The stages of each quality. Each measures the weights anew, and lists the distances in frames
# over which it links objects along their motion; one with none covers the whole clip.
STANDARD: dict[str, tuple[int, ...]] = {"completion": (), "motion": (1,), "motion-2": (-1,)}
BEST: dict[str, tuple[int, ...]] = {
    "completion": (),
    "completion-2": (),
    "motion": (1, -1),
    "motion-2": (1, -1, 2, -2),
    "motion-3": (1, -1, 2, -2),
}
# Steps of conjugate gradients that make one iteration.
STEPS = 6
# Pixels by which objects are widened, to take in their blurred rim and the masks' own error.
RIM = 4
# In the first guess, what a sample one frame away weighs against a fully observed neighbourhood
# in the same frame: so little that it counts only inside holes. It falls threefold each frame.
TIME_WEIGHT = 0.03
TIME_TAPS = (3 * TIME_WEIGHT / 3.0 ** np.abs(np.arange(-6, 7))).astype(np.float32)
# Radius, in pixels, of that neighbourhood.
NEAR_RADIUS = 1.5
# RGB to brightness and two colour differences. The rows are orthogonal and of equal length.
OPPONENT = (np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[9], [6], [18]])).astype(
    np.float32
)
PW = 1.0


class _Trace(NamedTuple):
    """One piece's energy and squared change at each iteration, and its squared norm."""

    energies: list[float]
    changes: list[float]
    norm: float
    converged: bool


@dataclass(frozen=True)
class _Clip:
    """What every stage reads. `mending` (C, H, W) is added to each frame of the background."""

    frames: np.ndarray
    missing: np.ndarray
    background: np.ndarray
    mending: np.ndarray
    objects: np.ndarray
    power: float
    settings: Settings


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
    """The recovered clip X, and whether every stage met `settings.tol` within `max_iter`.

    Args:
        frames: float32 (C, T, H, W) grey levels. Observed values come back exactly.
        missing: (T, H, W) bool.
        background: L, like `frames`, with a value at every pixel.
        foreground: A first guess at S under the gaps, like `frames`. It is overwritten.
        objects: (T, H, W) bool, where the background is hidden.
    """
    recovered = frames.copy()
    if not missing.any():
        return recovered, True
    mending = _mending(background, missing.all(axis=0))
    clip = _Clip(frames, missing, background, mending, _widen(objects), _power(missing), settings)
    converged = True
    for index, (stage, lags) in enumerate(
        (BEST if settings.quality == "best" else STANDARD).items()
    ):
        pieces = pieces_round(clip.objects) if lags else pieces_of(missing.shape)
        pieces = [piece for piece in pieces if missing[piece.inner].any()]
        if index and pieces:  # Pieces overlap, so they read a copy of what they write.
            np.copyto(foreground, recovered)
        start = _as_it_is if index else _first_guess
        traces = _run_stage(clip, pieces, lags, start, foreground, recovered)
        _report(stage, traces, on_iteration)
        converged &= all(trace.converged for trace in traces)
    return recovered, converged


def _run_stage(
    clip: _Clip,
    pieces: list[Piece],
    lags: Sequence[int],
    start: Callable[[_Clip, Piece, np.ndarray, np.ndarray], np.ndarray],
    source: np.ndarray,
    recovered: np.ndarray,
) -> list[_Trace]:
    """Solve each piece from `start` of its part of `source`, and write it into `recovered`."""

    def solve(piece: Piece) -> _Trace:
        box = piece.outer
        background = clip.background[:, *box] + clip.mending[:, None, *box[1:]]
        picture = _mix(OPPONENT, start(clip, piece, source[:, *box], background))
        background = _mix(OPPONENT, background)
        energy = Energy(picture, background, clip.missing[box], clip.objects[box], clip.power, lags)
        trace = _minimise(energy, picture, clip.settings)
        solved = _mix(3 * OPPONENT.T, picture)[:, *piece.kept]
        _copy_where(recovered[:, *piece.inner], solved, clip.missing[piece.inner] & piece.owned)
        return trace

    return parallel_map(solve, pieces)


def _copy_where(target: np.ndarray, values: np.ndarray, where: np.ndarray) -> None:
    np.copyto(target, values, where=where)


def _minimise(energy: Energy, picture: np.ndarray, settings: Settings) -> _Trace:
    """Iterate on each channel until it settles. Colour differences usually do so at once."""
    norm = _squared_norm(picture)
    enough = settings.tol**2 * max(1.0, norm)
    unsettled = {channel: energy.descend(channel) for channel in range(len(picture))}
    energies: list[float] = []
    changes: list[float] = []
    while unsettled and len(energies) < settings.max_iter:
        changes.append(0.0)
        for channel, steps in list(unsettled.items()):
            before = picture[channel].copy()
            list(islice(steps, STEPS))
            change = _squared_norm(picture[channel] - before)
            changes[-1] += change
            if change <= enough:
                del unsettled[channel]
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


def _first_guess(
    clip: _Clip, piece: Piece, foreground: np.ndarray, background: np.ndarray
) -> np.ndarray:
    """L + S outside objects and the filled picture inside; deep in holes, the nearest frames."""
    frames, missing = clip.frames[:, *piece.outer], clip.missing[piece.outer]
    objects = clip.objects[piece.outer]
    observed = (~missing).astype(np.float32)
    near = blur(tall(observed), NEAR_RADIUS).reshape(missing.shape) + TIME_TAPS[0] / 10
    total = near + along_time(observed, TIME_TAPS)
    guess = np.empty_like(background)
    for out, seen, plate, pilot in zip(guess, frames, background, foreground, strict=True):
        in_time = along_time((seen - plate) * observed, TIME_TAPS)
        out[:] = plate + (near * pilot + in_time) / total
        out[:] = np.where(missing, out, seen)
    return guess


def _as_it_is(clip: _Clip, piece: Piece, picture: np.ndarray, background: np.ndarray) -> np.ndarray:
    return picture.copy()


def _mending(background: np.ndarray, dead: np.ndarray) -> np.ndarray:
    """What the background needs adding at pixels that no frame observes."""
    if not dead.any():
        return np.zeros_like(background[:, 0])
    plate = background.mean(axis=1)
    return mend_plate(plate, dead) - plate


def _widen(objects: np.ndarray) -> np.ndarray:
    square = np.ones((2 * RIM + 1, 2 * RIM + 1), np.uint8)
    return np.stack([cv2.dilate(frame.astype(np.uint8), square) for frame in objects]).view(bool)


def _power(missing: np.ndarray) -> float:
    """1 plus the share of observed pixels among those beside and below a missing one.

    Inverse variances would suit independent terms. These overlap, so the best one should count
    for more than that, but only as far as there are samples near the gaps to tell which it is.
    """
    beside = sum(np.count_nonzero(gaps[:, 1:] > gaps[:, :-1]) for gaps in missing)
    below = sum(np.count_nonzero(gaps[1:] > gaps[:-1]) for gaps in missing)
    return float(1 + PW * (beside + below) / (2 * np.count_nonzero(missing)))


def _mix(matrix: np.ndarray, channels: np.ndarray) -> np.ndarray:
    """A change of colour basis; grey passes through."""
    return channels if len(channels) == 1 else np.einsum("ij,j...->i...", matrix, channels)


def _squared_norm(values: np.ndarray) -> float:
    return float(np.einsum("i,i->", values.ravel(), values.ravel()))
