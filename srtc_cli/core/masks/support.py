"""The support of S: the cells that hold an object."""

from typing import NamedTuple

import cv2
import numpy as np

from srtc_cli.core.background.illumination import ratio
from srtc_cli.core.grid.cells import boxes_round, grown, opened
from srtc_cli.core.masks.clutter import Shot, objects_only
from srtc_cli.core.masks.evidence import SHADED

# Cells round an object that tell nothing about the scene.
MARGIN = 2
# Cells with this score tell nothing about it either, nor do those in a known shadow.
ODD = 1.3
# Light that spans this many cells belongs to the scene, and L must follow it. A known shadow must
# span more, as it may be a dark object.
WIDE, WIDE_SHADE = 9, 25
# Squared thresholds of texture from which a cell in a patch of light may be an object's.
OPAQUE = 2.0
# A factor by which light seldom changes from one cell to the next.
JUMP = 1.5
# Cells that a small object may move from one frame to the next.
REACH = 4
# Cells and pixels across that it must be if it does not last, beyond the first cell, at λ = 1.
# They grow with √λ.
THICK_CELLS, THICK_PIXELS = 3.0, 5.5
# A hole is camouflage if it is at most this share of the object round it.
LARGEST_HOLE = 0.25


class Regions(NamedTuple):
    """(h, w) cells: of objects, of light or clutter, of shadows, and that show the scene."""

    support: np.ndarray
    light: np.ndarray
    shaded: np.ndarray
    clear: np.ndarray


def regions(changed: np.ndarray, scores: np.ndarray, shot: Shot) -> Regions:
    """Sort one frame's `changed` cells, given the three `scores` of its evidence."""
    score, texture, shadow = scores
    objects = objects_only(changed, shot)
    whole, light, shaded = mended(objects, 1), changed & ~objects, shadow > SHADED
    # An object may stand in a patch of light, or be joined to its shadow.
    inner = light
    if light.any():
        inner = light & (grown(texture > OPAQUE, 1) | _outlined(shot.frame, shot.background))
        inner = objects_only(mended(inner, 1), shot)
    wide = _spanning(light, WIDE) | _spanning(light | shaded, WIDE_SHADE)
    odd = (cv2.blur(score, (3, 3)) > ODD) | shaded
    if wide.any():
        odd &= ~grown(wide, WIDE)
    return Regions(whole | inner, light, shaded, ~grown(whole | odd, MARGIN))


def _spanning(region: np.ndarray, side: int) -> np.ndarray:
    """The squares of `side` that fit in `region`, of which the frame's corner may cut off 3/4."""
    if 4 * np.count_nonzero(region) < side * side:
        return np.zeros_like(region)
    return opened(region, side)


def _outlined(frame: np.ndarray, background: np.ndarray) -> np.ndarray:
    """The cells inside closed lines across which the gain jumps, as round a plain object."""
    square = np.ones((3, 3), np.uint8)
    jumps = [
        cv2.dilate(gain, square) > JUMP * cv2.erode(gain, square)
        for gain in ratio(frame, background)
    ]
    lines = np.any(jumps, axis=0).astype(np.uint8)
    contours, _ = cv2.findContours(lines, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)
    filled = cv2.drawContours(lines.copy(), contours, -1, 1, cv2.FILLED)
    return grown(filled > lines, 1)


def lasting(region: np.ndarray, neighbours: list[np.ndarray], lam: float, side: int) -> np.ndarray:
    """The parts of `region` that are thick, or that go on in `neighbours`.

    Those are the frames before and after. Rain and glints are thin, and gone in the next frame.
    A cell has `side` pixels each way.
    """
    if not region.any():
        return region
    count, labels = cv2.connectedComponents(region.view(np.uint8))
    continued = region.copy()
    for other in neighbours:
        continued &= grown(other, REACH)
    thick = 1 + round(max(THICK_CELLS, THICK_PIXELS / side) * np.sqrt(lam))
    core = cv2.erode(region.view(np.uint8), np.ones((thick, thick), np.uint8)).view(bool)
    area, lasts, cores = (
        np.bincount(labels[part], minlength=count) for part in (region, continued, core)
    )
    return ((2 * lasts > area) | (cores > 0)).take(np.asarray(labels, np.intp))


def mended(region: np.ndarray, crack: int) -> np.ndarray:
    """`region` with cracks up to that radius closed, and its small holes filled."""
    if not region.any():
        return region
    disc = cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (2 * crack + 1,) * 2)
    # Padded, or else the gap between a region and the array's edge is closed as a crack.
    closed = cv2.morphologyEx(np.pad(region.view(np.uint8), 2 * crack), cv2.MORPH_CLOSE, disc)
    contours, family = cv2.findContours(closed, cv2.RETR_CCOMP, cv2.CHAIN_APPROX_SIMPLE)
    areas = [cv2.contourArea(contour) for contour in contours]
    for index, area in enumerate(areas):
        parent = family[0, index, 3]
        if parent >= 0 and area <= LARGEST_HOLE * areas[parent]:
            cv2.drawContours(closed, contours, index, 1, cv2.FILLED)
    return closed[2 * crack : -2 * crack, 2 * crack : -2 * crack] > 0


def drop_small(mask: np.ndarray, min_area: int) -> None:
    """Clear every object of fewer than `min_area` pixels in an (H, W) mask, in place."""
    for box in boxes_round(mask) if min_area > 1 else ():
        part = mask[box]
        _, labels, stats, _ = cv2.connectedComponentsWithStats(part.view(np.uint8))
        small = stats[:, cv2.CC_STAT_AREA] < min_area
        if small.any():
            part[small.take(np.asarray(labels, np.intp))] = False
