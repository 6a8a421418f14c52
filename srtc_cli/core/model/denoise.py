"""The model's foreground step on its own: TV denoising by tenPAM's inner solver."""

import numpy as np

from srtc_cli.core.model.admm import Admm
from srtc_cli.core.model.objective import Model
from srtc_cli.core.model.primal_dual import PrimalDual
from srtc_cli.core.model.tv import Variation
from srtc_cli.settings import Settings

# Weight of TV along time, relative to space. Objects move further in a frame than a pixel.
TIME_WEIGHT = 0.5


def tv_denoise(
    target: np.ndarray, missing: np.ndarray, lam: float, steps: int, settings: Settings
) -> np.ndarray:
    """S that minimises ‖target − S‖² + lam·TV(S), counting the first term only where observed.

    `target` is (C, T, H, W) float32, and its values in the (T, H, W) gaps are the start there.
    The primal–dual solver moves a value by about one unit a step, so scale `target` to suit.
    """
    model = Model(
        recovered=target,
        background=np.zeros(target.shape, np.float32),
        foreground=target,
        missing=missing,
        lam=lam,
        rho=float(settings.rho),
        variation=Variation(periodic=False, time_weight=TIME_WEIGHT),
    )
    smooth = target.copy()
    (Admm(model) if settings.solver == "admm" else PrimalDual(model, steps)).improve(smooth)
    return smooth
