"""The published model, ‖X − S − L‖² + λ·TV(S) with L of low Tucker rank, from a given start."""

from dataclasses import dataclass

import numpy as np

from srtc_cli.core.tenpam.loop import tenpam
from srtc_cli.core.tenpam.published.admm import Admm
from srtc_cli.core.tenpam.published.objective import Model
from srtc_cli.core.tenpam.published.primal_dual import PrimalDual
from srtc_cli.core.tenpam.published.steps import PublishedBlock
from srtc_cli.core.tenpam.published.tv import Variation
from srtc_cli.core.tenpam.tucker import Tucker, clamp_ranks, decompose, shifted
from srtc_cli.history import OnIteration
from srtc_cli.settings import Settings

# Values that the median of S is taken from. Its error is then under 2% of their spread.
MEDIAN_SAMPLES = 4096
# Weight of TV along time in `denoised`, relative to space. Objects move further than a pixel.
TIME_WEIGHT = 0.5
# Steps of the inner solver in `denoised`, for each grey level of λ, and their least and most.
# A step carries TV one pixel further, and a larger λ flattens larger areas.
DENOISING_STEPS = (16, 8, 256)


@dataclass(frozen=True, kw_only=True)
class Solution:
    """The end of a solve.

    Attributes:
        model: X, L and S. Unless L was held fixed, each channel of S is centred on its median.
        tucker: L as a core and factors; None if it was held fixed.
        converged: Whether the changes fell below `tol` within `max_iter` iterations.
    """

    model: Model
    tucker: Tucker | None
    converged: bool
    objective: float


def solve_published(
    recovered: np.ndarray,
    background: np.ndarray,
    missing: np.ndarray,
    settings: Settings,
    on_iteration: OnIteration,
    *,
    fixed: bool = False,
) -> Solution:
    """Run tenPAM from this X and L, which are (C, T, H, W) float32 grey levels and are overwritten.

    X is held where it is not `missing`. L is first cut to the ranks, unless it is `fixed`.
    """
    tucker = None
    if not fixed:
        tucker = decompose(background, clamp_ranks(settings.rank, background.shape))
        tucker.expand(out=background)
    model = Model(
        recovered=recovered,
        background=background,
        foreground=recovered - background,
        missing=np.require(missing, bool, ["C", "W"]),
        lam=float(settings.lam),
        rho=float(settings.rho),
        variation=Variation(),
    )
    solver = Admm(model) if settings.solver == "admm" else PrimalDual(model)
    block = PublishedBlock(model, tucker, solver)
    converged, objective = tenpam([block], settings, "plain", on_iteration)
    tucker = block.tucker and _centre(model, block.tucker)
    return Solution(model=model, tucker=tucker, converged=converged, objective=objective)


def denoised(residual: np.ndarray, settings: Settings) -> np.ndarray:
    """The foreground step alone: S that minimises ‖residual − S‖² + λ·TV(S), with free ends."""
    model = Model(
        recovered=residual,
        background=np.zeros(residual.shape, np.float32),
        foreground=residual,
        missing=np.zeros(residual.shape[1:], bool),
        lam=settings.lam,
        rho=float(settings.rho),
        variation=Variation(periodic=False, time_weight=TIME_WEIGHT),
    )
    rate, least, most = DENOISING_STEPS
    steps, smooth = int(min(max(rate * settings.lam, least), most)), residual.copy()
    (Admm(model) if settings.solver == "admm" else PrimalDual(model, steps)).improve(smooth)
    return smooth


def _centre(model: Model, tucker: Tucker) -> Tucker:
    """Move each channel's median from S to L, which changes neither term of the objective."""
    values = model.foreground.reshape(len(model.foreground), -1)
    places = np.arange(MEDIAN_SAMPLES) * (np.sqrt(5) - 1) / 2 % 1  # These follow no grid.
    levels = np.median(values[:, (places * values.shape[1]).astype(np.intp)], axis=1)
    model.foreground[...] -= levels[:, None, None, None]
    model.background[...] += levels[:, None, None, None]
    return shifted(tucker, levels)
