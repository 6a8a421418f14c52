"""The published foreground step: ADMM with an exact solve in the Fourier domain."""

import numpy as np

from srtc_cli.core.tenpam.published.objective import Model
from srtc_cli.core.tenpam.published.tv import AXES, Variation

# The paper's constants.
MAX_STEPS = 100
TOLERANCE = 1e-6  # Relative change of S at which the steps end.
PENALTY_SCALE = 10.0  # β starts at this over the clip's mean level.
DUAL_STEP = 1.1  # γ
PENALTY_GROWTH = 1.15  # c₁
EXPECTED_PROGRESS = 0.95  # c₂: β grows unless the gap shrinks to this share of its last value.

# Grey levels. A darker clip counts as this bright: β can only grow, so it must not start so high
# that S is frozen, or be infinite on black frames.
LEAST_MEAN = 32.0


class Admm:
    """Minimises ‖X − S − L‖² + λ·TV(S) + ρ‖S − S_old‖² over S, with X and L held."""

    fills_gaps = False
    momentum = 0.0

    def __init__(self, model: Model, steps: int | None = None) -> None:
        self._model = model
        self._steps = steps or MAX_STEPS

    def improve(self, trial: np.ndarray) -> None:
        """Move `trial` towards the minimiser, in place."""
        model = self._model
        residual = model.recovered - model.background
        target = (residual + model.rho * model.foreground) / (1 + model.rho)
        weight = model.lam / (1 + model.rho)
        mean = float(np.abs(model.recovered).mean(dtype=np.float64))
        penalty = PENALTY_SCALE / max(mean, LEAST_MEAN)
        for channel, start in zip(target, trial, strict=True):
            start[...] = denoise(channel, weight, start, model.variation, penalty, self._steps)


def denoise(
    target: np.ndarray,
    weight: float,
    start: np.ndarray,
    variation: Variation,
    penalty: float,
    steps: int,
) -> np.ndarray:
    """argmin ‖S − target‖² + weight·TV(S) on (T, H, W), in float64, by splitting f = DS.

    In the paper's symbols `target` is E, `weight` μ, `penalty` β, `split` f and `dual` y.
    """
    eigenvalues = variation.eigenvalues(target.shape)
    weights = weight * np.reshape(variation.weights, (3, 1, 1, 1))
    smooth = start.astype(np.float64)
    slopes = variation.differences(smooth)
    dual = np.zeros_like(slopes)
    last_gap = np.inf
    for _ in range(steps):
        split = _soft(slopes + dual / penalty, weights / penalty)
        right_side = 2 * target + variation.adjoint(penalty * split - dual)
        previous, smooth = smooth, _solve(right_side, 2 + penalty * eigenvalues, variation.periodic)
        slopes = variation.differences(smooth)
        mismatch = split - slopes
        dual -= DUAL_STEP * penalty * mismatch
        gap = float(np.linalg.norm(mismatch))
        if gap > EXPECTED_PROGRESS * last_gap:
            penalty *= PENALTY_GROWTH
        last_gap = gap
        if np.linalg.norm(smooth - previous) < TOLERANCE * max(1, float(np.linalg.norm(previous))):
            break
    return smooth


def _soft(values: np.ndarray, threshold: np.ndarray) -> np.ndarray:
    return values - np.clip(values, -threshold, threshold)


def _solve(right_side: np.ndarray, spectrum: np.ndarray, periodic: bool) -> np.ndarray:
    """Invert 2I + βDᵀD, given its eigenvalues."""
    from scipy import fft

    if not periodic:
        return fft.idctn(fft.dctn(right_side, axes=AXES) / spectrum, axes=AXES)
    transform = fft.rfftn(right_side, axes=AXES)
    transform /= spectrum[..., : transform.shape[-1]]
    return fft.irfftn(transform, right_side.shape, axes=AXES)
