"""The model's unknowns, and the compiled passes that measure and move them."""

from dataclasses import dataclass

import numpy as np

from srtc_cli.core.kernels.jit import kernel, plus
from srtc_cli.core.kernels.threads import parallel_spans
from srtc_cli.core.tenpam.loop import Move, Step
from srtc_cli.core.tenpam.published.tv import Variation


@dataclass(frozen=True, kw_only=True)
class Model:
    """‖X − S − L‖² + lam·TV(S), and the point reached so far. The arrays change in place.

    Attributes:
        recovered: X, (C, T, H, W) float32. Only its missing pixels ever change.
        background: L, likewise.
        foreground: S, likewise.
        missing: (T, H, W) bool.
    """

    recovered: np.ndarray
    background: np.ndarray
    foreground: np.ndarray
    missing: np.ndarray
    lam: float
    rho: float
    variation: Variation


def assess(model: Model, foreground: np.ndarray, *, complete: bool = True) -> Step:
    """What `accept(model, foreground)` would lead to; without `complete`, X stays as it is."""
    channels, count = foreground.shape[:2]
    # One row of sums a frame, so that the totals do not depend on how the frames are shared out.
    sums = np.zeros((count, channels, 7))
    pull = np.float32(1 / (1 + model.rho) if complete else 0)
    periodic = bool(model.variation.periodic)

    def work(first: int, last: int) -> None:
        for t in range(first, last):
            following = (t + 1) % count if periodic else min(t + 1, count - 1)
            for c in range(channels):
                new = foreground[c, t]
                sums[t, c, :2] = _variation(new, foreground[c, following], periodic)
                sums[t, c, 2:] = _fit(
                    model.recovered[c, t],
                    model.background[c, t],
                    model.foreground[c, t],
                    new,
                    model.missing[t].view(np.uint8),
                    pull,
                )

    parallel_spans(work, count)
    space, time, fit, step_x, norm_x, step_s, norm_s = sums.sum((0, 1)).tolist()
    return Step(
        fit=fit,
        penalty=model.lam * (space + model.variation.time_weight * time),
        recovered=Move(step_x, norm_x),
        foreground=Move(step_s, norm_s),
    )


def accept(model: Model, foreground: np.ndarray) -> None:
    """Take `foreground` as S, and complete the gaps: X ← (S + L + ρX) / (1 + ρ)."""
    pull = np.float32(1 / (1 + model.rho))

    def work(first: int, last: int) -> None:
        for t in range(first, last):
            gaps = model.missing[t].view(np.uint8)
            for c, new in enumerate(foreground[:, t]):
                model.foreground[c, t] = new
                _complete(model.recovered[c, t], model.background[c, t], new, gaps, pull)

    parallel_spans(work, len(model.missing))


# Sums run in float32 along a row, where they vectorise, and in float64 across rows.


@kernel
def _variation(frame: np.ndarray, following: np.ndarray, periodic: bool) -> tuple[float, float]:
    height, width = frame.shape
    space = time = 0.0
    for y in range(height):
        below = (y + 1) % height if periodic else min(y + 1, height - 1)
        across = down = onward = np.float32(0)
        for x in range(width):
            down = plus(down, abs(frame[below, x] - frame[y, x]))
            onward = plus(onward, abs(following[y, x] - frame[y, x]))
        for x in range(width - 1):
            across = plus(across, abs(frame[y, x + 1] - frame[y, x]))
        if periodic:
            across += abs(frame[y, 0] - frame[y, width - 1])
        space += float(across + down)
        time += float(onward)
    return space, time


@kernel
def _fit(
    recovered: np.ndarray,
    background: np.ndarray,
    old: np.ndarray,
    new: np.ndarray,
    missing: np.ndarray,
    pull: np.float32,
) -> tuple[float, float, float, float, float]:
    height, width = new.shape
    fit = step_x = norm_x = step_s = norm_s = 0.0
    for y in range(height):
        row_fit = row_step_x = row_norm_x = row_step_s = row_norm_s = np.float32(0)
        for x in range(width):
            excess = recovered[y, x] - background[y, x] - new[y, x]
            step = pull * excess if missing[y, x] else np.float32(0)
            row_fit = plus(row_fit, (excess - step) ** 2)
            row_step_x = plus(row_step_x, step**2)
            row_norm_x = plus(row_norm_x, recovered[y, x] ** 2)
            row_step_s = plus(row_step_s, (new[y, x] - old[y, x]) ** 2)
            row_norm_s = plus(row_norm_s, old[y, x] ** 2)
        fit += float(row_fit)
        step_x += float(row_step_x)
        norm_x += float(row_norm_x)
        step_s += float(row_step_s)
        norm_s += float(row_norm_s)
    return fit, step_x, norm_x, step_s, norm_s


@kernel
def _complete(
    recovered: np.ndarray,
    background: np.ndarray,
    foreground: np.ndarray,
    missing: np.ndarray,
    pull: np.float32,
) -> None:
    height, width = recovered.shape
    for y in range(height):
        for x in range(width):
            excess = recovered[y, x] - background[y, x] - foreground[y, x]
            # A product with 0 keeps an observed pixel exact, and avoids a slow masked store.
            recovered[y, x] -= pull * np.float32(min(missing[y, x], 1)) * excess
