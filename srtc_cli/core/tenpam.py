"""tenPAM: proximal alternating minimisation of the smooth robust tensor completion model."""

import time
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from srtc_cli.core.admm import Admm
from srtc_cli.core.objective import Model, Outcome, accept, assess
from srtc_cli.core.primal_dual import PrimalDual
from srtc_cli.core.start import filled_residual, first_background, first_clip, sample
from srtc_cli.core.tucker import Tucker, changes, clamp_ranks, project, shifted, update_factors
from srtc_cli.core.tv import Variation
from srtc_cli.history import Iteration, OnIteration
from srtc_cli.settings import Settings


class InnerSolver(Protocol):
    """A method for the foreground step."""

    # Whether its S is meant for gaps that move along with it, and not for the present X.
    fills_gaps: bool

    def improve(self, trial: np.ndarray) -> None:
        """Move `trial` towards the next S, in place."""


@dataclass(frozen=True, kw_only=True)
class Solution:
    """The end of a solve. Clips are (C, T, H, W) float32, in grey levels.

    Attributes:
        recovered: X; observed pixels are the input's.
        background: L; the caller's own array if it was held fixed.
        foreground: S. Unless L was held fixed, each channel is centred on its median.
        tucker: L as a core and factors; None if it was held fixed.
        converged: Whether the changes fell below `tol` within `max_iter` iterations.
    """

    recovered: np.ndarray
    background: np.ndarray
    foreground: np.ndarray
    tucker: Tucker | None
    converged: bool
    objective: float


def tenpam(
    frames: np.ndarray,
    missing: np.ndarray,
    settings: Settings,
    *,
    stage: str = "plain",
    periodic: bool = True,
    time_weight: float = 1.0,
    background: np.ndarray | None = None,
    start: np.ndarray | None = None,
    inner_steps: int | None = None,
    on_iteration: OnIteration | None = None,
) -> Solution:
    """Minimise ‖X − S − L‖² + λ·TV(S), with X = `frames` where observed and L of low Tucker rank.

    The objective never rises. The solve ends once an iteration changes X, L and S by less than
    `settings.tol`, relatively, or after `settings.max_iter` iterations. No argument is changed.

    Args:
        frames: (C, T, H, W) grey levels. Values in the gaps must be finite, and have no effect.
        missing: (T, H, W), true in the gaps.
        stage: The name that the records carry.
        periodic: Whether TV joins the two ends of each axis.
        time_weight: Weight of TV along time, relative to space.
        background: An L to hold fixed, so that only S and X move.
        start: The first S. By default it is the residual, interpolated across the gaps.
        inner_steps: Steps of the inner solver in each iteration, in place of its own number.
        on_iteration: Called with the record of each iteration.
    """
    began = time.perf_counter()
    variation = Variation(periodic, time_weight)
    with _serial_blas() if background is None else nullcontext():
        model, tucker = _begin(frames, missing, settings, variation, background, start)
        steps = _Steps(model, tucker, settings, inner_steps)
        converged = False
        for iteration in range(1, settings.max_iter + 1):
            outcome, moved, largest_change = steps.advance()
            if on_iteration is not None:
                on_iteration(_record(stage, iteration, outcome, moved, time.perf_counter() - began))
            converged = largest_change < settings.tol
            if converged:
                break
        tucker, objective = steps.tucker, steps.outcome.objective
        if tucker is not None:
            tucker = _centre(model, tucker)
    return Solution(
        recovered=model.recovered,
        background=model.background,
        foreground=model.foreground,
        tucker=tucker,
        converged=converged,
        objective=objective,
    )


_Moved = tuple[float, float, float, float]
_UNMOVED: _Moved = (0.0, 0.0, 0.0, 0.0)


class _Steps:
    """The outer iteration, with what it keeps from one to the next."""

    def __init__(
        self, model: Model, tucker: Tucker | None, settings: Settings, inner_steps: int | None
    ) -> None:
        self.model = model
        self.tucker = tucker
        self.outcome = assess(model, model.foreground, complete=False)
        method = Admm if settings.solver == "admm" else PrimalDual
        self._solver: InnerSolver = method(model, inner_steps)
        # The inner solver's own S. When it is refused, the next iteration goes on from it.
        self._trial = model.foreground.copy()

    def advance(self) -> tuple[Outcome, _Moved, float]:
        """One iteration: its outcome, the changes of L and the factors, and the largest change."""
        model, trial, tucker = self.model, self._trial, self.tucker

        # 1. Factors, and with them L = P(X − S).
        if tucker is not None:
            tucker = update_factors(tucker, _unexplained(model, model.foreground), model.rho)
            tucker.expand(out=model.background)

        # 2. Foreground.
        self._solver.improve(trial)
        fitted = tucker
        if tucker is not None and not self._solver.fills_gaps:
            fitted = project(tucker, _unexplained(model, trial))
            fitted.expand(out=model.background)

        # 3. Completion. An inexact S, or rounding, may raise the objective: then do without it.
        proposed = outcome = assess(model, trial)
        if outcome.objective > self.outcome.objective:
            if tucker is not None and fitted is not tucker:
                tucker.expand(out=model.background)
            trial, fitted = model.foreground, tucker
            outcome = assess(model, trial)
        if outcome.objective > self.outcome.objective:
            if self.tucker is not None:
                self.tucker.expand(out=model.background)
            still = Outcome(fit=self.outcome.fit, tv=self.outcome.tv, change_x=0.0, change_s=0.0)
            return still, _UNMOVED, max(proposed.change_x, proposed.change_s)
        accept(model, trial)
        moved = changes(self.tucker, fitted) if self.tucker and fitted else _UNMOVED
        self.tucker, self.outcome = fitted, outcome
        return outcome, moved, max(proposed.change_x, proposed.change_s, moved[0])


def _unexplained(model: Model, foreground: np.ndarray) -> np.ndarray:
    """X − S, in the memory of the L that is about to be fitted to it."""
    return np.subtract(model.recovered, foreground, out=model.background)


def _begin(
    frames: np.ndarray,
    missing: np.ndarray,
    settings: Settings,
    variation: Variation,
    background: np.ndarray | None,
    start: np.ndarray | None,
) -> tuple[Model, Tucker | None]:
    frames = np.ascontiguousarray(frames, np.float32)
    missing = np.require(missing, bool, "CW")
    tucker = None
    if background is None:
        tucker, whole = first_background(frames, missing, clamp_ranks(settings.rank, frames.shape))
        background = tucker.expand()
        foreground = np.subtract(whole, background, out=whole)
    else:
        background = np.require(background, np.float32, "CW")
        if start is None:
            foreground = filled_residual(frames, missing, background)
    if start is not None:
        foreground = np.array(start, np.float32, order="C")
    model = Model(
        recovered=first_clip(frames, missing, background, foreground),
        background=background,
        foreground=foreground,
        missing=missing,
        lam=float(settings.lam),
        rho=float(settings.rho),
        variation=variation,
    )
    return model, tucker


def _centre(model: Model, tucker: Tucker) -> Tucker:
    """Move each channel's median from S to L, which changes neither term of the objective."""
    levels = np.array([np.median(sample(channel)) for channel in model.foreground], np.float32)
    model.foreground[...] -= levels[:, None, None, None]
    model.background[...] += levels[:, None, None, None]
    return shifted(tucker, levels)


def _record(
    stage: str, iteration: int, outcome: Outcome, moved: _Moved, seconds: float
) -> Iteration:
    return Iteration(
        stage=stage,
        iteration=iteration,
        objective=outcome.objective,
        fit=outcome.fit,
        tv=outcome.tv,
        rel_change_x=outcome.change_x,
        rel_change_s=outcome.change_s,
        rel_change_l=moved[0],
        rel_change_u1=moved[1],
        rel_change_u2=moved[2],
        rel_change_u3=moved[3],
        seconds=seconds,
    )


def _serial_blas() -> AbstractContextManager[object]:
    """Keep BLAS on one thread: its rounding, and so the factors, would vary with their number."""
    from threadpoolctl import threadpool_limits

    return threadpool_limits(1, user_api="blas")
