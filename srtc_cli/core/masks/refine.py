"""Masks at full size: outlines along the picture's edges, and objects too small for a cell."""

from collections.abc import Callable

import cv2
import numpy as np

from srtc_cli.core.grid.cells import Grid, boxes_round, grown
from srtc_cli.core.masks.evidence import Change, evidence, with_penumbras
from srtc_cli.core.masks.foreground import Foreground, beside
from srtc_cli.core.masks.outline import best_region, outline_costs
from srtc_cli.core.masks.support import lasting, mended

Box = tuple[slice, slice]
# X − L and L in a box of pixels, each (C, h, w) float32.
Pictures = Callable[[Box], tuple[np.ndarray, np.ndarray]]

# Deviations of a pixel's own noise that add to its threshold, in quadrature.
PIXEL_DEVIATIONS = 2.0
# What an interpolated pixel's evidence weighs beside an observed one's.
INTERPOLATED = 0.05
# Thresholds by which the coarse decision counts for a pixel well inside it, or against one outside.
PRIOR = 0.5
# Cost of a pixel's length of outline across a flat area, in thresholds, at λ = 1. It grows with √λ.
OUTLINE_COST = 2.2
# Cells with this score may hold a small object.
SEED_SCORE = 1.3
# Cells that are searched round the objects, and the gap at which a search is split in two.
MARGIN, GAP = 2, 8
# Cracks up to this radius are closed, in pixels.
CRACK = 2


def seeds(foreground: Foreground, time: int, lam: float, side: int) -> np.ndarray:
    """The cells outside the support that may hold a small object. Rain and glints do not last."""
    strong = foreground.score[time] > SEED_SCORE
    found = strong & ~foreground.light[time] & ~grown(foreground.support[time], MARGIN)
    neighbours = [score > SEED_SCORE for score in beside(foreground.score, time)]
    return lasting(found, neighbours, lam, side)


def refined_mask(
    foreground: Foreground,
    time: int,
    pictures: Pictures,
    missing: np.ndarray,
    noise: np.ndarray,
    grid: Grid,
    lam: float,
) -> np.ndarray:
    """One frame's mask. `missing` and each pixel's `noise` are (H, W)."""
    mask = np.zeros(grid.size, bool)
    support, small = foreground.support[time], seeds(foreground, time, lam, grid.side)
    searched = grown(support | small, MARGIN)
    belief = 2 * cv2.GaussianBlur(support.astype(np.float32), (0, 0), 0.8) - 1
    belief[grown(small, 1)] = 0
    belief[~searched] = -4
    for cells in boxes_round(searched, GAP):
        part, box = grid.part(*cells)
        change, scene = pictures(box)
        limits = np.stack([part.smooth(limit[cells]) for limit in foreground.limits])
        # Objects that were missed inflate a pixel's own noise, and its cell's less.
        most = max(grid.side, PIXEL_DEVIATIONS) * part.smooth(foreground.noise[cells])
        limits += np.square(np.minimum(PIXEL_DEVIATIONS * noise[box], most))
        allowed = part.smooth(foreground.allowed[time][cells])
        changed = Change.of(change, scene)
        gain = with_penumbras(evidence(changed, limits, allowed, foreground.shade), changed) - 1
        weights = 1 - missing[box] * np.float32(1 - INTERPOLATED)
        # The samples that there are speak for their neighbourhood, however few they are.
        gain *= weights / cv2.blur(weights, (9, 9))
        gain += PRIOR * part.smooth(belief[cells])
        across, down = outline_costs(change, scene, limits[0], OUTLINE_COST * np.sqrt(lam))
        start = np.clip(2 * cv2.blur(gain, (5, 5)) + 0.5, 0, 1)
        mask[box] = mended(best_region(gain, across, down, start), CRACK)
    return mask
