"""tenPAM: proximal alternating minimisation of the smooth robust tensor completion model."""

import time
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from srtc_cli.core.model.admm import Admm
from srtc_cli.core.model.alternation import Alternation, Step
from srtc_cli.core.model.objective import Model
from srtc_cli.core.model.primal_dual import PrimalDual
from srtc_cli.core.model.start import filled_residual, first_background, first_clip, sample
from srtc_cli.core.model.tucker import Tucker, clamp_ranks, shifted
from srtc_cli.core.model.tv import Variation
from srtc_cli.history import Iteration, OnIteration
from srtc_cli.settings import Settings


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
        method = Admm if settings.solver == "admm" else PrimalDual
        loop = Alternation(model, tucker, method(model, inner_steps))
        converged = False
        for iteration in range(1, settings.max_iter + 1):
            step = loop.advance()
            if on_iteration is not None:
                on_iteration(_record(stage, iteration, step, time.perf_counter() - began))
            converged = step.change < settings.tol
            if converged:
                break
    return Solution(
        recovered=model.recovered,
        background=model.background,
        foreground=model.foreground,
        tucker=None if loop.tucker is None else _centre(model, loop.tucker),
        converged=converged,
        objective=loop.outcome.objective,
    )


def _begin(
    frames: np.ndarray,
    missing: np.ndarray,
    settings: Settings,
    variation: Variation,
    background: np.ndarray | None,
    start: np.ndarray | None,
) -> tuple[Model, Tucker | None]:
    frames = np.ascontiguousarray(frames, np.float32)
    missing = np.require(missing, bool, ["C", "W"])
    tucker = None
    if background is None:
        tucker, whole = first_background(frames, missing, clamp_ranks(settings.rank, frames.shape))
        background = tucker.expand()
        foreground = np.subtract(whole, background, out=whole)
    else:
        background = np.require(background, np.float32, ["C", "W"])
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


def _record(stage: str, iteration: int, step: Step, seconds: float) -> Iteration:
    outcome, moved = step.outcome, step.moved
    return Iteration(
        stage=stage,
        iteration=iteration,
        objective=outcome.objective,
        fit=outcome.fit,
        tv=outcome.tv,
        rel_change_x=outcome.change_x,
        rel_change_s=outcome.change_s,
        rel_change_l=moved.background,
        rel_change_u1=moved.factors[0],
        rel_change_u2=moved.factors[1],
        rel_change_u3=moved.factors[2],
        seconds=seconds,
    )


def _serial_blas() -> AbstractContextManager[object]:
    """Keep BLAS on one thread: its rounding, and so the factors, would vary with their number."""
    return _thread_pools().limit(limits=1, user_api="blas")


@cache
def _thread_pools() -> Any:
    """The search for loaded libraries takes as long as a small solve, so it is made once."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
