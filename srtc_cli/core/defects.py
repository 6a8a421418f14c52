"""Find damage that comes with no mask: faulty sensor pixels, and pixels blanked to 0.

A sound pixel flickers with noise, and the lens spreads any point of light over its neighbours.
A faulty one gives itself away by standing still among pixels that flicker, or by standing out
from all around it more sharply than a lens allows. Intensities here are 8-bit grey levels.
"""

from collections.abc import Iterable

import cv2
import numpy as np

from srtc_cli.core.levels import WHITE

# Frames to look at. The noise in their mean is an eighth of a frame's.
SAMPLE = 64
# Observations of a pixel before its never changing means anything.
LEAST_SAMPLES = 6
# Neighbours, of eight, that must flicker around a still pixel. Two may be faulty too, as they
# are in a stuck column.
LIVELY_NEIGHBOURS = 5
# Chance that a sound pixel, as noisy as its neighbours, repeats its value throughout.
STILL_BY_CHANCE = 1e-4
# Grey levels by which a pixel must stand out to be seen as a spot.
SPOT_CONTRAST = 16.0
# A spot stands out by this many times the spread among its neighbours. A real highlight lifts
# the four nearest more than the corners, and so spreads them.
SPOT_SHARPNESS = 2.0
# Standard errors by which a difference of means must exceed chance.
SIGNIFICANCE = 3.0
# Grey levels by which a line must stand out from both sides, and the share of its length over
# which it must. Nothing in a scene is so thin, straight and long.
LINE_CONTRAST = 6.0
LINE_SHARE = 0.8
# Adjacent lines that may fail together, and pixels in the shortest line that is judged.
LINE_WIDTH = 3
LINE_LENGTH = 16

# Share of a frame that must be 0 to be worth a hint.
BLANK_SHARE = 0.01
# Real black fades in through dark values. Blanked pixels border on the scene itself, which
# is typically brighter than this share of the frame's mean.
BLANK_BORDER = 0.6
# A frame with no more values than this is a mask or a drawing, where black is just a colour.
DRAWING_VALUES = 8


class _History:
    """Running statistics of each pixel's observed values, (C, H, W), in any depth's own units."""

    def __init__(self, shape: tuple[int, int, int]) -> None:
        planar = shape[2], *shape[:2]
        self.count = np.zeros(shape[:2], np.float32)
        self.changes = np.zeros(planar, np.uint16)
        self.mean, self.scatter, self._last = (np.zeros(planar, np.float32) for _ in range(3))
        self.is_8_bit = True

    def add(self, frame: np.ndarray, missing: np.ndarray) -> None:
        self.is_8_bit = frame.dtype == np.uint8
        seen, known = ~missing, self.count > 0
        self.count += seen
        for channel, (mean, last) in enumerate(zip(self.mean, self._last, strict=True)):
            values = np.where(seen, frame[..., channel], last).astype(np.float32)
            self.changes[channel] += (values != last) & known
            last[:] = values
            offset = (values - mean) * seen
            mean += offset / np.maximum(self.count, 1)
            self.scatter[channel] += offset * (values - mean)

    def grey_step(self) -> float:
        """One grey level in the clip's units, from the scene's range without its defects."""
        if self.is_8_bit:
            return 1.0
        scene = np.stack([cv2.medianBlur(mean, 5) for mean in self.mean])[:, self.count > 0]
        return float(np.ptp(scene)) / WHITE or float(np.abs(scene).max()) / WHITE or 1.0


def find_defects(
    sample: Iterable[tuple[np.ndarray, np.ndarray]], shape: tuple[int, int, int]
) -> np.ndarray:
    """(H, W), true at stuck, hot and dead pixels, columns and rows.

    `sample` yields about `SAMPLE` pairs of a frame of `shape` and its missing pixels, spread over
    the clip. One frame is held at a time. A fault in any channel counts.
    """
    history = _History(shape)
    for frame, missing in sample:
        history.add(frame, missing)
    found = np.zeros(shape[:2], bool)
    if min(shape[:2]) < 3 or not history.count.any():
        return found
    step, count = history.grey_step(), history.count
    for mean, scatter, changes in zip(history.mean, history.scatter, history.changes, strict=True):
        scene = np.where(count > 0, mean / step, np.nan)
        error = np.sqrt(np.maximum(scatter, 0)) / np.maximum(count, 1) / step
        stuck = _stuck(scene, changes, count)
        found |= stuck | _spots(scene, error)
        found |= _columns(scene, stuck) | _columns(scene.T, stuck.T).T
    return found & (count > 0)


def _ranked_neighbours(plane: np.ndarray) -> np.ndarray:
    """The eight neighbours of each pixel in rising order, (8, H, W), with NaN last."""
    height, width = plane.shape
    padded = np.pad(plane, 1, mode="reflect")
    shifts = [(row, column) for row in range(3) for column in range(3) if (row, column) != (1, 1)]
    around = np.stack([padded[y : y + height, x : x + width] for y, x in shifts])
    around.sort(axis=0)
    return around


def _stuck(scene: np.ndarray, changes: np.ndarray, count: np.ndarray) -> np.ndarray:
    """Pixels that never change, where their neighbours' flicker makes that no accident."""
    repeats = 1 - changes / np.maximum(count - 1, 1)
    typical = _ranked_neighbours(repeats)[LIVELY_NEIGHBOURS - 1]
    chance = typical ** np.maximum(count - 1, 0)
    still = (changes == 0) & (count >= LEAST_SAMPLES)
    return still & (chance < STILL_BY_CHANCE)


def _spots(scene: np.ndarray, error: np.ndarray) -> np.ndarray:
    """Pixels far above or below their neighbours, one of which may be faulty as well."""
    around = _ranked_neighbours(scene)
    low, high = around[1], around[6]
    excess = np.maximum(scene - high, low - scene)
    needed = np.maximum(SPOT_CONTRAST, SPOT_SHARPNESS * (high - low)) + SIGNIFICANCE * error
    return excess > needed


def _columns(scene: np.ndarray, stuck: np.ndarray) -> np.ndarray:
    """(1, W): columns that are stuck, or brighter or darker than both sides, nearly all along."""
    height, width = scene.shape
    found = stuck.mean(axis=0) > LINE_SHARE
    for size in range(1, min(LINE_WIDTH, width - 2) + 1):
        starts = width - size - 1
        left, *inside, right = (scene[:, shift : shift + starts] for shift in range(size + 2))
        above = np.minimum.reduce(inside) - np.maximum(left, right)
        below = np.minimum(left, right) - np.maximum.reduce(inside)
        faulty = (np.maximum(above, below) > LINE_CONTRAST).mean(axis=0) > LINE_SHARE
        for shift in range(1, size + 1):
            found[shift : shift + starts] |= faulty
    return found[None] & (height >= LINE_LENGTH)


def blanked_share(frame: np.ndarray, missing: np.ndarray) -> float:
    """The share of a frame that seems to have been set to 0; 0.0 if its black looks natural."""
    if frame.size - np.count_nonzero(frame) < BLANK_SHARE * frame.size:
        return 0.0
    light = np.abs(frame.astype(np.float32)).max(axis=2)
    lit = (light > 0) & ~missing
    if not lit.any():
        return 0.0
    # Black bars around the picture are not damage.
    left, top, width, height = cv2.boundingRect(lit.view(np.uint8))
    inside = np.s_[top : top + height, left : left + width]
    blank = ((light == 0) & ~missing)[inside]
    light, lit = light[inside], lit[inside]
    border = light[lit & cv2.dilate(blank.view(np.uint8), np.ones((3, 3), np.uint8)).view(bool)]
    if blank.mean() < BLANK_SHARE or len(np.unique(border)) <= DRAWING_VALUES:
        return 0.0
    abrupt = np.median(border) > BLANK_BORDER * np.median(light[lit])
    return float(blank.sum() / missing.size) if abrupt else 0.0
