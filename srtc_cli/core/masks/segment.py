"""Foreground masks: a threshold on |S|, bare for the plain model and cleaned up otherwise."""

from collections.abc import Iterator

import cv2
import numpy as np

from srtc_cli.core.grid.cells import CELL, cell_means, grown, spread
from srtc_cli.core.grid.threads import parallel_map
from srtc_cli.core.masks.evidence import Limits, evidence, luma
from srtc_cli.core.masks.outline import best_region

# The most that one pixel can speak for an object; it speaks against by at most 1. A bound lets
# dark clothing count like bright, and keeps one wild pixel from becoming an object.
STRONGEST = 1.5
# What an interpolated pixel's evidence weighs beside an observed one's.
INTERPOLATED = 0.05
# Cost of a pixel's length of outline across a flat area, in pixels of evidence, at λ = 1.
OUTLINE_COST = 3.0
# It grows with this power of λ: gently, so that small objects last over λ's useful range.
OUTLINE_POWER = 0.25
# The share of that cost which is left along the sharpest edge.
EDGE_COST = 0.12
# The step between neighbours that halves the cost, in base thresholds.
EDGE_STEP = 2.0
# Cells that are searched beyond those whose mean |S| reaches half of the threshold.
SEARCH_MARGIN = 2
# With no clean-up but the mean over a cell, a threshold must be this many times higher.
ROUGH_MARGIN = 1.5
# Cracks up to this radius are closed, in pixels.
CRACK = 2
# A hole is camouflage if it is at most this share of the object round it.
LARGEST_HOLE = 0.2
# Default least area of an object, in pixels. Smaller specks are mostly leaves and glints.
MIN_AREA = 6


def bare_masks(foreground: np.ndarray, threshold: float) -> np.ndarray:
    """Where |S|, (C, T, H, W), exceeds `threshold` in any channel."""
    frames = foreground.swapaxes(0, 1)
    return np.stack(parallel_map(lambda frame: np.abs(frame).max(axis=0) > threshold, frames))


def rough_masks(foreground: np.ndarray, noise: np.ndarray, threshold: float) -> np.ndarray:
    """The cells whose mean |S| is well above the threshold: objects, with their deep shadows."""
    level = ROUGH_MARGIN * threshold + cell_means(noise)

    def find(change: np.ndarray) -> np.ndarray:
        return spread(cell_means(np.abs(luma(change))) > level, noise.shape)

    return np.stack(parallel_map(find, foreground.swapaxes(0, 1)))


def clean_masks(
    foreground: np.ndarray,
    background: np.ndarray,
    missing: np.ndarray,
    noise: np.ndarray,
    limits: Limits,
    lam: float,
) -> np.ndarray:
    """Where S shows an object: whole, outlined along its edges, and without its shadow."""
    masks = np.zeros(missing.shape, bool)
    quiet = limits.threshold / 2 + cell_means(noise)

    cost = OUTLINE_COST * lam**OUTLINE_POWER

    def segment(time: int) -> None:
        change, scene = foreground[:, time], background[:, time]
        busy = cell_means(np.abs(change).max(axis=0)) > quiet
        for box in _boxes(grown(busy, SEARCH_MARGIN)):
            planes = (slice(None), *box)
            region = _segment(
                change[planes], scene[planes], missing[time][box], noise[box], limits, cost
            )
            masks[time][box] = _mended(region)

    parallel_map(segment, range(len(masks)))
    return masks


def drop_small(masks: np.ndarray, min_area: int) -> None:
    """Clear every object of fewer than `min_area` pixels, in place."""

    def clear(mask: np.ndarray) -> None:
        left, top, width, height = cv2.boundingRect(mask.view(np.uint8))
        if width:
            part = mask[top : top + height, left : left + width]
            _, labels, stats, _ = cv2.connectedComponentsWithStats(part.view(np.uint8))
            small = stats[:, cv2.CC_STAT_AREA] < min_area
            if small.any():
                part[small.take(np.asarray(labels, np.intp))] = False

    if min_area > 1:
        parallel_map(clear, masks)


def _runs(flags: np.ndarray) -> Iterator[tuple[int, int]]:
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return zip(edges[::2], edges[1::2], strict=True)


def _boxes(cells: np.ndarray) -> Iterator[tuple[slice, slice]]:
    """Rectangles of pixels that cover the true cells: one for each band of rows."""
    for top, bottom in _runs(np.count_nonzero(cells, axis=1) > 0):
        columns = np.flatnonzero(cells[top:bottom].any(axis=0))
        yield slice(top * CELL, bottom * CELL), slice(columns[0] * CELL, (columns[-1] + 1) * CELL)


def _segment(
    change: np.ndarray,
    scene: np.ndarray,
    missing: np.ndarray,
    noise: np.ndarray,
    limits: Limits,
    cost: float,
) -> np.ndarray:
    gain = np.minimum(evidence(change, scene, noise, limits) - 1, STRONGEST)
    weights = 1 - missing * np.float32(1 - INTERPOLATED)
    # The samples that there are speak for their neighbourhood, however few they are.
    gain *= weights / cv2.blur(weights, (9, 9))
    start = np.clip(2 * cv2.blur(gain, (5, 5)) + 0.5, 0, 1)
    picture = change + scene
    across, down = (
        cost * _outline_costs(picture, change, axis, limits.threshold) for axis in (2, 1)
    )
    return best_region(gain, across, down, start)


def _outline_costs(
    picture: np.ndarray, change: np.ndarray, axis: int, threshold: float
) -> np.ndarray:
    """Low where both X and S have an edge: the scene's own edges show in only one of them."""
    steps = np.zeros(picture.shape[1:], np.float32)
    inner = steps[:-1] if axis == 1 else steps[:, :-1]
    in_picture, in_change = ((np.diff(p, axis=axis) ** 2).sum(axis=0) for p in (picture, change))
    np.minimum(in_picture, in_change, out=inner)
    flatness = 1 / (1 + steps / np.float32(len(picture) * (EDGE_STEP * threshold) ** 2))
    return EDGE_COST + (1 - EDGE_COST) * flatness


def _mended(region: np.ndarray) -> np.ndarray:
    """`region` with its cracks closed and its small holes filled."""
    disc = cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (2 * CRACK + 1,) * 2)
    closed = cv2.morphologyEx(region.view(np.uint8), cv2.MORPH_CLOSE, disc)
    contours, family = cv2.findContours(closed, cv2.RETR_CCOMP, cv2.CHAIN_APPROX_SIMPLE)
    areas = [cv2.contourArea(contour) for contour in contours]
    for index, area in enumerate(areas):
        parent = family[0, index, 3]
        if parent >= 0 and area <= LARGEST_HOLE * areas[parent]:
            cv2.drawContours(closed, contours, index, 1, cv2.FILLED)
    return closed.view(bool)
