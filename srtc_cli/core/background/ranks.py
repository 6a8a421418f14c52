"""A background of the Tucker ranks that the user asks for."""

from dataclasses import replace

import numpy as np

from srtc_cli.core.background.inliers import BOUND, find_inliers
from srtc_cli.core.background.lowrank import Layer, expand, fit_gains, plate_sums
from srtc_cli.core.model.tucker import Ranks, cap_rank
from srtc_cli.core.scene.survey import Survey

# Alternations that find a further layer from a random start, as in the power method.
POWER_STEPS = 8
# Further steps, in each of which the layer can grow by the bound on a residual.
HUBER_STEPS = 6
# Rounds of finding the objects and refitting a further layer without them.
REFITS = 2


def with_ranks(
    frames: np.ndarray,
    missing: np.ndarray,
    layers: list[Layer],
    ranks: Ranks,
    scales: Survey,
    covered: np.ndarray,
) -> list[Layer]:
    """`layers` with one more for each further rank in time, and every picture capped in rank."""
    for _ in range(min(ranks[2], len(missing)) - 1):
        residual = frames - expand(layers)
        layer = _robust_layer(residual, ~(missing | covered), np.float32(BOUND * scales.visible))
        for _ in range(REFITS):
            clear, _ = find_inliers(residual, missing, layer, scales, covered)
            layer = _alternate(residual, clear, layer.gains, 1)
        layers = [*layers, layer]
    return [Layer(cap_rank(layer.plate, min(ranks[:2])), layer.gains) for layer in layers]


def _robust_layer(residual: np.ndarray, chosen: np.ndarray, bound: np.float32) -> Layer:
    """A Huber fit. To the layers so far a change of light is an object, so none is left out."""
    gains = np.random.default_rng(0).standard_normal(residual.shape[:2], np.float32)
    layer = _alternate(residual.clip(-bound, bound), chosen, gains, POWER_STEPS)
    for _ in range(HUBER_STEPS):
        fitted = expand([layer])
        fitted += (residual - fitted).clip(-bound, bound)
        layer = _alternate(fitted, chosen, layer.gains, 1)
    return layer


def _alternate(residual: np.ndarray, chosen: np.ndarray, gains: np.ndarray, steps: int) -> Layer:
    """Fit a picture and its gains in turn to the chosen samples."""
    for _ in range(steps):
        sums = plate_sums(residual, chosen, gains)
        # A pixel with less than one sample's worth of weight takes after its neighbours.
        enough = sums.weights >= np.mean(gains**2, axis=1)[:, None, None]
        plate = replace(sums, weights=sums.weights * enough).plate()
        layer, _ = fit_gains(residual, chosen, Layer(plate, gains))
        gains = layer.gains
    return layer
