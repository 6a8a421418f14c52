"""Choose the samples that the background is fitted to: those clear of objects and shadows."""

from typing import NamedTuple

import cv2
import numpy as np

from srtc_cli.core.background.lowrank import Layer
from srtc_cli.core.grid.cells import cell_means, grown, pooled, spread
from srtc_cli.core.grid.levels import WHITE
from srtc_cli.core.grid.threads import parallel_map
from srtc_cli.core.masks.evidence import luma
from srtc_cli.core.scene.survey import Survey

# A cell is disturbed when its mean residual, or the excess of its size over twice the usual one,
# reaches this share of a visible change. It is low so that shadows are left out too.
DISTURBED = 0.5
# Residuals count up to this many visible changes, so that a strong object is not taken to reach
# further than a faint one.
BOUND = 2.5
# A sample beyond the bound by this many usual residuals is an object too small to disturb a cell.
STRAY = 4.0


class Inliers(NamedTuple):
    """`samples` is (T, H, W) bool. `spread_at_rest`, (H, W), is calm frames' mean |residual|."""

    samples: np.ndarray
    spread_at_rest: np.ndarray


def find_inliers(
    frames: np.ndarray, missing: np.ndarray, layer: Layer, scales: Survey, covered: np.ndarray
) -> Inliers:
    """The observed samples that fit `layer`, and are a cell or more from any that do not.

    Where the scene is `covered`, (H, W), a residual that is always there is still an object's.
    """
    shape = missing.shape[1:]
    level = max(DISTURBED * scales.visible, scales.noise)
    bound = np.float32(BOUND * scales.visible)
    unit = float(bound) / 32
    sizes = np.empty(missing.shape, np.uint8)

    def measure(time: int) -> tuple[np.ndarray, np.ndarray]:
        observed = (~missing[time]).astype(np.float32)
        residual = frames[:, time] - np.minimum(layer.frame(time), np.float32(WHITE))
        residual *= observed
        size = np.abs(residual).max(axis=0)
        sizes[time] = cv2.convertScaleAbs(size, alpha=1 / unit)
        counts = cell_means(observed)
        parts = np.minimum(size, bound), np.clip(luma(residual), -bound, bound)
        mean_size, mean = (pooled(cell_means(part), counts, 1.0) for part in parts)
        return mean_size, np.abs(mean)

    means, shifts = map(np.stack, zip(*parallel_map(measure, range(len(missing))), strict=True))
    # Leaves and water are restless in every frame, but as often brighter as darker.
    calmest, usual = np.sort(means, axis=0)[[len(means) // 20, len(means) // 4]]
    usual[grown(cell_means(covered.astype(np.float32)) > 0, 1)] = scales.noise / 2
    disturbed = (means > 2 * usual + level) | (shifts > level)
    limit = spread(cv2.convertScaleAbs(bound + STRAY * usual, alpha=1 / unit), shape)
    clear = np.empty(missing.shape, bool)

    def choose(time: int) -> None:
        near = spread(grown(disturbed[time], 1), shape)
        np.logical_not(near | missing[time] | (sizes[time] > limit), out=clear[time])

    parallel_map(choose, range(len(missing)))
    return Inliers(clear, spread(calmest, shape))
