"""The support of S: the cells that hold an object."""

from typing import NamedTuple

import cv2
import numpy as np

from srtc_cli.core.background.illumination import FLARE, ratio
from srtc_cli.core.grid.cells import boxes_round, grown, luma
from srtc_cli.core.grid.jit import kernel

# Cells round an object that tell nothing about the scene.
MARGIN = 2
# Cells with this score tell nothing about it either, nor those with this score of shadow.
ODD, SHADED = 1.3, 2.0
# Light and shade that span this many cells belong to the scene, and L must follow them.
WIDE = 9
# Squared thresholds of texture from which a cell in a patch of light may be an object's.
OPAQUE = 2.0
# A factor by which light seldom changes from one cell to the next.
JUMP = 1.5
# Cells that a small object may move from one frame to the next.
REACH = 2
# A hole is camouflage if it is at most this share of the object round it.
LARGEST_HOLE = 0.25
# A region's sharpness is the step across its outline over its mean change. It is light below the
# first figure, or below the second if it is like a wave: a change of under `STRONG` thresholds,
# with an outline longer than `LONG_OUTLINE` sides of the frame.
SOFTEST, SOFTEST_WAVE = 0.25, 0.85
STRONG, LONG_OUTLINE = 4.5, 1.0
# It is also light if it keeps this correlation with the scene's detail, times 1 + its sharpness.
DETAIL_KEPT = 0.25
# Squared detail, in grey levels², that a region needs before its correlation is half believed.
ENOUGH_DETAIL = 500.0
# Cells over which focus and motion may spread an outline.
OUTLINE_WIDTH = 3


class Regions(NamedTuple):
    """(h, w) cells: of objects, changed only in their light, and fit to learn the scene from."""

    support: np.ndarray
    light: np.ndarray
    clear: np.ndarray


def regions(
    changed: np.ndarray,
    scores: np.ndarray,
    frame: np.ndarray,
    background: np.ndarray,
    threshold: np.ndarray,
    observed: np.ndarray,
) -> Regions:
    """Sort one frame's `changed` cells, given the three `scores` of its evidence."""
    score, texture, shadow = scores
    objects = objects_only(changed, frame, background, threshold, observed)
    whole, light, shaded = mended(objects, 1), changed & ~objects, shadow > SHADED
    # An object may stand in a patch of light, or be joined to its shadow.
    inner = light
    if light.any():
        inner = light & (grown(texture > OPAQUE, 1) | _outlined(frame, background))
        inner = objects_only(mended(inner, 1), frame, background, threshold, observed)
    square = np.ones((WIDE, WIDE), np.uint8)
    wide = cv2.morphologyEx((light | shaded).view(np.uint8), cv2.MORPH_OPEN, square)
    odd = ((cv2.blur(score, (3, 3)) > ODD) | shaded) & ~grown(wide, WIDE)
    return Regions(whole | inner, light, ~grown(whole | odd, MARGIN))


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


def objects_only(
    region: np.ndarray,
    frame: np.ndarray,
    background: np.ndarray,
    threshold: np.ndarray,
    observed: np.ndarray,
) -> np.ndarray:
    """`region` less its parts that are a change of light. The pictures are (C, h, w).

    An object has an outline and hides the scene. Light fades out, or lets the scene show through.
    """
    count, labels = cv2.connectedComponents(region.view(np.uint8))
    if count == 1:
        return region
    sums = _region_sums(
        frame - background, luma(frame), luma(background), threshold, observed, labels, count
    )
    area, change, rim, step, level, shared, scene, shown = np.maximum(sums, 1e-9)
    sharpness = step / rim / (change / area)
    faint = change / area < STRONG * level / rim
    wide = rim > LONG_OUTLINE * np.sqrt(region.size)
    soft = sharpness < np.where(faint & wide, SOFTEST_WAVE, SOFTEST)
    kept = shared / (np.sqrt(scene * shown) + ENOUGH_DETAIL)
    transparent = kept > DETAIL_KEPT * (1 + sharpness)
    keep = ~(soft | transparent)
    keep[0] = False
    return keep.take(labels)


def lasting(region: np.ndarray, neighbours: list[np.ndarray], thick: int) -> np.ndarray:
    """The parts of `region` that hold a square of `thick` cells, or that go on in `neighbours`.

    Those are the frames before and after. Rain and glints are thin, and gone in the next frame.
    """
    count, labels = cv2.connectedComponents(region.view(np.uint8))
    continued = region.copy()
    for other in neighbours:
        continued &= grown(other, REACH)
    core = cv2.erode(region.view(np.uint8), np.ones((thick, thick), np.uint8)).view(bool)
    area, lasts, cores = (
        np.bincount(labels[part], minlength=count) for part in (region, continued, core)
    )
    return ((2 * lasts > area) | (cores > 0)).take(np.asarray(labels, np.intp))


def mended(region: np.ndarray, crack: int) -> np.ndarray:
    """`region` with cracks up to that radius closed, and its small holes filled."""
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


@kernel
def _region_sums(
    change: np.ndarray,
    frame: np.ndarray,
    background: np.ndarray,
    threshold: np.ndarray,
    observed: np.ndarray,
    labels: np.ndarray,
    count: int,
) -> np.ndarray:
    """For each region: its area and |change|; its outline's length, step and threshold; and three
    moments of the detail inside it. `change` has channels, and the pictures have not."""
    channels, height, width = change.shape
    sums = np.zeros((8, count))
    for y in range(height):
        for x in range(width):
            label = labels[y, x]
            if label == 0:
                continue
            sums[0, label] += 1
            for c in range(channels):
                sums[1, label] += abs(change[c, y, x]) / channels
            for dy, dx in ((0, 1), (1, 0), (0, -1), (-1, 0)):
                v, u = y + dy, x + dx
                if not (0 <= v < height and 0 <= u < width):
                    continue
                if labels[v, u] == 0:
                    step = 0.0
                    for depth in range(OUTLINE_WIDTH):
                        iy = min(max(y - depth * dy, 0), height - 1)
                        ix = min(max(x - depth * dx, 0), width - 1)
                        across = 0.0
                        for c in range(channels):
                            across += abs(change[c, iy, ix] - change[c, v, u]) / channels
                        step = max(step, across)
                    sums[2, label] += 1
                    sums[3, label] += step
                    sums[4, label] += threshold[y, x]
                elif dy + dx > 0 and observed[y, x] and observed[v, u]:  # Gaps copy L's detail.
                    lit = abs(frame[y, x] + frame[v, u]) + 2 * FLARE
                    gain = lit / (abs(background[y, x] + background[v, u]) + 2 * FLARE)
                    shown = frame[v, u] - frame[y, x]
                    scene = gain * (background[v, u] - background[y, x])
                    sums[5, label] += shown * scene
                    sums[6, label] += scene * scene
                    sums[7, label] += shown * shown
    return sums
