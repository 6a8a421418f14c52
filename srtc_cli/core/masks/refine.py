"""Masks at full size: the outline that the cells gave is cut again, to within a pixel."""

from collections.abc import Callable

import cv2
import numpy as np

from srtc_cli.core.grid.cells import boxes_round, grown
from srtc_cli.core.grid.fill import fill_planes
from srtc_cli.core.grid.footage import Footage
from srtc_cli.core.kernels.jit import kernel
from srtc_cli.core.masks.cut import denoise_frame, outline_costs, strength
from srtc_cli.core.masks.labelling import EDGE_DEVIATIONS, EDGE_SHARE, OUTLINE_COST, Labels

# An outline lies this share of the way from the change outside an object to that inside it. That is
# over a half, as the cells on the rim are part scene and lower the mean inside.
HALF_WAY = 0.55
# A pixel's log-odds change by the first figure over that way, and reach the second at most.
SLOPE, STRONGEST = 10.0, 3.0
# The log-odds that the cells' labels add on either side of the outline.
PRIOR = 1.8
# What a filled pixel's evidence weighs beside an observed one's.
FILLED = 0.1
# Sweeps of the cut, and the cells between objects at which they are cut apart.
SWEEPS, GAP = 4, 3


def refined_mask(
    labels: Labels,
    variance: np.ndarray,
    footage: Footage,
    time: int,
    background: Callable[[slice, slice], np.ndarray],
    lam: float,
) -> np.ndarray:
    """One frame's mask. `background` draws (C, h, w) pixels of its L, and `variance` is (h, w)."""
    grid, support, change = footage.grid, labels.support[time], labels.changes[time]
    if grid.side == 1 and not footage.missing[time].any():
        return support
    mask, outer = np.zeros(grid.size, bool), grown(support, 1)
    for cells in boxes_round(outer, GAP):
        part, box = grid.part(*cells)
        size = np.sqrt(np.square(change.brightness[cells]) + change.hue[cells])
        inside, outside = _mean_over(size, support[cells]), _mean_over(size, ~support[cells])
        way, noise = inside - outside, EDGE_DEVIATIONS**2 * variance[cells]
        slope = np.float32(SLOPE) * way / (np.square(way) + np.square(outside) + noise)
        level = outside + np.float32(HALF_WAY) * way
        edge = noise + np.square(np.float32(EDGE_SHARE) * inside)

        scene, missing = background(*box), footage.missing[time][box]
        residual = footage.planes(time, box) - scene
        if gaps := missing.any():
            residual = fill_planes(residual, missing)
        odds = np.empty(part.size, np.float32)
        _pixel_odds(residual, part.smooth(level), part.smooth(slope), odds)
        if gaps:  # The samples that there are speak for their neighbourhood, however few they are.
            weights = 1 - missing * np.float32(1 - FILLED)
            odds *= weights / cv2.blur(weights, (9, 9)) * grown(~missing, 3)
        odds += part.smooth(_prior(support[cells]))
        costs = outline_costs(residual, scene, part.smooth(edge), OUTLINE_COST * strength(lam))
        denoise_frame(odds, costs, SWEEPS)
        mask[box] = (odds > 0) & part.blocky(outer[cells])
    return mask


def drop_small(mask: np.ndarray, min_area: int) -> None:
    """Clear every object of fewer than `min_area` pixels in an (H, W) mask, in place."""
    pixels = mask.view(np.uint8)
    if min_area < 2 or not pixels.any():
        return
    contours, family = cv2.findContours(pixels, cv2.RETR_CCOMP, cv2.CHAIN_APPROX_SIMPLE)
    # An outline passes through a pixel at most four times.
    short = np.fromiter(map(len, contours), int) < 4 * min_area
    specks = []
    for at in np.flatnonzero(short & (family[0, :, 3] < 0)).tolist():
        left, top, width, height = cv2.boundingRect(contours[at])
        if width * height < min_area:
            specks.append(contours[at])
        elif max(width, height) < min_area:
            part, (x, y) = pixels[top : top + height, left : left + width], contours[at][0, 0]
            parts = cv2.connectedComponents(part)[1]
            own = parts == parts[y - top, x - left]
            part[own] = np.count_nonzero(own) >= min_area
    cv2.drawContours(pixels, specks, -1, 0, cv2.FILLED)


@kernel
def _pixel_odds(
    residual: np.ndarray, level: np.ndarray, slope: np.ndarray, odds: np.ndarray
) -> None:
    """The log-odds of each pixel, by how far its change is beyond `level`."""
    channels, height, width = residual.shape
    r, g, b, most = 0, channels // 2, channels - 1, np.float32(STRONGEST)
    for y in range(height):
        for x in range(width):
            squares = residual[r, y, x] ** 2 + residual[g, y, x] ** 2 + residual[b, y, x] ** 2
            beyond = np.sqrt(squares * np.float32(1 / 3)) - level[y, x]
            odds[y, x] = min(max(beyond * slope[y, x], -most), most)


def _mean_over(values: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """The mean of the `chosen` cells within two of each."""
    weights = chosen.astype(np.float32)
    return cv2.blur(values * weights, (5, 5)) / np.maximum(cv2.blur(weights, (5, 5)), 1e-3)


def _prior(support: np.ndarray) -> np.ndarray:
    """It never speaks against a marked cell, and it settles those inside an object."""
    belief = 2 * cv2.GaussianBlur(support.astype(np.float32), (0, 0), 0.8) - 1
    return PRIOR * np.maximum(belief, support - np.float32(1)) + np.float32(9) * ~grown(~support, 1)
