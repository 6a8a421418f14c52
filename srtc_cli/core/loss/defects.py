"""Find faulty sensor pixels, columns and rows from a sample of frames.

A sound pixel flickers with noise, and the lens spreads any point of light over its neighbours.
A faulty one gives itself away by standing still among pixels that flicker, or by standing out
from its surroundings more sharply than anything else in the scene does, or by leaping alone. In a
raw mosaic, pixels are compared with those of their own colour.
Intensities here are 8-bit grey levels.
"""

from collections.abc import Iterable

import cv2
import numpy as np

from srtc_cli.core.grid.fill import fill_planes
from srtc_cli.core.grid.levels import WHITE
from srtc_cli.core.loss import lens, mosaic
from srtc_cli.core.measure.lattice import is_mosaic

# Frames to look at. The noise in their mean is an eighth of a frame's.
SAMPLE = 64
# Observations that a pixel needs to be judged. With fewer, a passing object looks like a fault.
LEAST_SAMPLES = 4
# Chance below which a pixel as noisy as its neighbours would not repeat its value throughout.
STILL_BY_CHANCE = 1e-4
# Pixels across the wider neighbourhood that must flicker too. A codec freezes whole blocks.
FROZEN_SIDE = 25
# Grey levels by which a still pixel must differ from most neighbours. Quiet, flat parts of a
# compressed picture stand still too, and a fault that blends in does no harm.
STILL_CONTRAST = 6.0
# Grey levels from the darkest or brightest value within which clipping explains stillness.
CLIPPING_MARGIN = 4.0
# Pixels in the largest cluster that is stuck together. A wider patch is drawn on, or a border.
CLUSTER_AREA = 16 * 16
# A pixel leaps if it changes this many times as much as any neighbour, and as is usual. One that
# blinks does so this often: a particle's hit makes two leaps.
LEAP, USUAL_LEAP, BLINKS = 3.0, 10.0, 3
# A spot misses its prediction by these grey levels, about the least that the eye picks out ...
SPOT_CONTRAST = 10.0
# ... plus this many times the median miss around it, since fine texture predicts badly ...
SPOT_TEXTURE = 10.0
# ... plus this many standard errors of its mean, since passing objects disturb that.
SPOT_ERRORS = 2.0
# Side in pixels of the square over which that median is taken, and its steps to a grey level.
TEXTURE_SIDE = 7
TEXTURE_STEPS = 8
# A lens leaves a peak's neighbours closer to it than a straight line would be, so a true spot's
# miss exceeds its peak. It counts up to this multiple, which rules out the pixels beside a spot.
MISS_PER_PEAK = 1.5
# A sharp corner is a peak too, but three neighbours stand as high, within this share of it.
CORNER_SLACK = 0.2
# Grey levels of peak from which a pixel is kept out of the predictor's fit and of its inputs.
SUSPECT_PEAK = 16.0
# Pixels on which the predictor's twelve weights are fitted, at most.
FITTED_PIXELS = 50_000
# Grey levels by which a line must stand out from both sides, and the share of its length over
# which it must. The rest may cross edges or overexposed parts.
LINE_CONTRAST = 6.0
LINE_SHARE = 0.6
# A faulty line's height over its shoulders and its unevenness. The image of a pole has both.
LINE_SHARPNESS = 3.0
# Most adjacent lines that are stuck together; wider bands are borders. Then the pixels in the
# shortest line that is judged.
LINE_WIDTH = 4
LINE_LENGTH = 16

_SQUARE = np.ones((3, 3), np.uint8)
_RING = np.array([[1, 1, 1], [1, 0, 1], [1, 1, 1]], np.uint8)
_DIRECTIONS = ((0, 1), (1, 0), (1, 1), (1, -1))
# One of each opposite pair of offsets in a 5 × 5 square.
_REACH = 2
_PAIRS = [(y, x) for y in range(_REACH + 1) for x in range(-_REACH, _REACH + 1) if (y, x) > (0, 0)]


def working_bytes(channels: int) -> int:
    """Peak bytes that `find_defects` takes for each pixel of a frame."""
    return 76 + 20 * channels


class _History:
    """Running statistics of each pixel's observed values, in the clip's own units."""

    def __init__(self, shape: tuple[int, int, int]) -> None:
        self.count = np.zeros(shape[:2], np.float32)
        self.changes, self.leaps = np.zeros((2, *shape[:2]), np.float32)
        planar = shape[2], *shape[:2]
        self.mean, self.scatter, self._last = (np.zeros(planar, np.float32) for _ in range(3))
        self._is_8_bit = True

    def add(self, frame: np.ndarray, missing: np.ndarray) -> None:
        self._is_8_bit = frame.dtype == np.uint8
        seen, known = ~missing, self.count > 0
        self.count += seen
        step = np.zeros_like(self.count)
        for channel, (mean, last) in enumerate(zip(self.mean, self._last, strict=True)):
            values = np.where(seen, frame[..., channel], last).astype(np.float32)
            np.maximum(step, np.abs(values - last) * known, out=step)
            last[:] = values
            offset = (values - mean) * seen
            mean += offset / np.maximum(self.count, 1)
            self.scatter[channel] += offset * (values - mean)
        self.changes += step > 0
        if (compared := seen & known).any():
            usual = max(cv2.mean(step, compared.view(np.uint8))[0], frame.dtype.kind != "f")
            alone = step > np.maximum(LEAP * cv2.dilate(step, _RING), USUAL_LEAP * usual)
            # Beside a gap, the edge of anything that passes may seem to be alone.
            self.leaps += alone & (cv2.erode(compared.view(np.uint8), _RING) > 0)

    def scene(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean picture without holes and its standard error, (C, H, W) in grey levels."""
        planes = fill_planes(self.mean, self.count == 0)
        step = 1.0
        if not self._is_8_bit:
            # One hot pixel can lie far above a 12-bit scene, so the range leaves spots out.
            smooth = np.stack([cv2.medianBlur(plane, 5) for plane in planes])
            step = float(np.ptp(smooth) or np.abs(smooth).max() or WHITE) / WHITE
        error = np.sqrt(np.maximum(self.scatter, 0)) / np.maximum(self.count, 1)
        return planes / step, error / step


def find_defects(
    sample: Iterable[tuple[np.ndarray, np.ndarray]], shape: tuple[int, int, int]
) -> np.ndarray:
    """(H, W), true on the stuck, hot, dead and blinking pixels, clusters, columns and rows.

    `sample` yields about `SAMPLE` pairs of a frame of `shape` and its missing pixels, spread over
    the clip. One frame is held at a time. A spot or a line in any one channel counts.
    """
    history = _History(shape)
    for frame, missing in sample:
        history.add(frame, missing)
    judged = history.count >= LEAST_SAMPLES
    if min(shape[:2]) <= 2 * _REACH or not judged.any():
        return np.zeros(shape[:2], bool)
    scene, error = history.scene()
    usual = scene[0].clip(*np.percentile(scene[0], [1, 99]))  # Hot pixels would drown the rest.
    raw = bool((scene == scene[0]).all()) and is_mosaic(usual, judged)
    found = _stuck(history, scene.mean(axis=0), raw) | (history.leaps >= BLINKS)
    for plane, plane_error in zip(scene, error, strict=True):
        found |= _sharp(plane, plane_error, raw)
    return np.asarray(found & judged)


def _colours(raw: bool) -> list[tuple[slice, slice]]:
    """An index for each set of pixels that can be compared with each other."""
    return mosaic.PLANES if raw else [np.s_[:, :]]


def _stuck(history: _History, brightness: np.ndarray, raw: bool) -> np.ndarray:
    """Pixels, clusters, columns and rows that stand still."""
    still = (history.changes == 0) & (history.count > 1)
    pixels, lines = np.zeros_like(still), np.zeros_like(still)
    for part in _colours(raw):
        own, own_still = brightness[part], still[part]
        flickers = _should_flicker(history.count[part], history.changes[part])
        pixels[part] = own_still & flickers & _out_of_place(own)
        lines[part] = _stuck_columns(own, own_still) | _stuck_columns(own.T, own_still.T).T
        lines[part] |= _stuck_clusters(own, own_still, flickers)
    # The core of a bright star stands still too, since it clips.
    clipped = pixels & (brightness > brightness.max() - CLIPPING_MARGIN)
    return lines | (pixels & ~_real(brightness, clipped, raw))


def _sharp(plane: np.ndarray, error: np.ndarray, raw: bool) -> np.ndarray:
    """Pixels, columns and rows that stand out more sharply than a lens allows."""
    spots = np.zeros(plane.shape, bool)
    for part in _colours(raw):
        spots[part] = _spots(plane[part], error[part])
    # Within one colour, a real line of two pixels would look as sharp as a faulty one.
    even = mosaic.balanced(plane) if raw else plane
    return (spots & ~_real(plane, spots, raw)) | _sharp_columns(even) | _sharp_columns(even.T).T


def _shifted(plane: np.ndarray, offsets: Iterable[tuple[int, int]]) -> list[np.ndarray]:
    """For each (rows, columns) offset, the picture of every pixel's neighbour there."""
    height, width = plane.shape
    padded = np.pad(plane, _REACH, mode="reflect")
    return [padded[_REACH + y :, _REACH + x :][:height, :width] for y, x in offsets]


def _both_sides(offsets: Iterable[tuple[int, int]]) -> list[tuple[int, int]]:
    return [(sign * y, sign * x) for y, x in offsets for sign in (1, -1)]


def _should_flicker(count: np.ndarray, changes: np.ndarray) -> np.ndarray:
    """Where the neighbours change so often that standing still would be no accident."""
    chances = np.maximum(count - 1, 0)
    repeats = 1 - changes / np.maximum(chances, 1)
    wide = cv2.medianBlur((repeats * 255).astype(np.uint8), FROZEN_SIDE) / np.float32(255)
    return np.maximum(cv2.medianBlur(repeats, 3), wide) ** chances < STILL_BY_CHANCE


def _out_of_place(scene: np.ndarray) -> np.ndarray:
    """Pixels unlike their surroundings. At the range's ends, where sound ones clip, unlike all."""
    smooth = cv2.medianBlur(scene, 3)
    clipped = (scene > smooth.max() - CLIPPING_MARGIN) | (scene < smooth.min() + CLIPPING_MARGIN)
    alike = np.zeros(scene.shape, np.uint8)
    for other in _shifted(scene, _both_sides(_DIRECTIONS)):
        alike += np.abs(scene - other) < STILL_CONTRAST
    # One neighbour may be faulty in the same way.
    return alike <= np.where(clipped, 1, len(_DIRECTIONS))


def _corners(plane: np.ndarray, peaks: np.ndarray) -> np.ndarray:
    """Peaks that stand no higher than the other three pixels of some 2 × 2 square."""
    side, slack = np.sign(peaks), CORNER_SLACK * np.abs(peaks)
    found = np.zeros(plane.shape, bool)
    for y, x in _both_sides([(1, 1), (1, -1)]):
        square = _shifted(plane, [(y, 0), (0, x), (y, x)])
        found |= np.all([side * (plane - other) < slack for other in square], axis=0)
    return found


def _peaks(plane: np.ndarray) -> np.ndarray:
    """How far a pixel is above (+) or below (−) its neighbours in every direction; 0 on a line."""
    around = _shifted(plane, _both_sides(_DIRECTIONS))
    low, high = np.full_like(plane, np.inf), np.full_like(plane, -np.inf)
    for one, other in zip(around[::2], around[1::2], strict=True):
        rise = plane - (one + other) / 2
        np.minimum(low, rise, out=low)
        np.maximum(high, rise, out=high)
    return np.maximum(low, 0) + np.minimum(high, 0)


def _prediction(plane: np.ndarray, suspect: np.ndarray) -> np.ndarray:
    """Each pixel from its neighbours, by the weights that suit this scene's own blur best."""
    clean = np.where(suspect, cv2.medianBlur(plane, 3), plane)
    side = 2 * _REACH + 1
    usable = np.flatnonzero(cv2.dilate(suspect.view(np.uint8), np.ones((side, side))) == 0)
    sites = np.unravel_index(usable[:: len(usable) // FITTED_PIXELS + 1], plane.shape)
    around = np.array([near[sites] for near in _shifted(clean, _both_sides(_PAIRS))], np.float64)
    pairs = (around[::2] + around[1::2]) / 2
    # The fit corrects the mean of the four nearest, and leaves it alone in a featureless scene.
    plain = np.array([0.5 * (abs(y) + abs(x) == 1) for y, x in _PAIRS])
    base = plain @ pairs
    pairs -= base
    change = np.linalg.solve(pairs @ pairs.T + np.eye(len(pairs)), pairs @ (clean[sites] - base))
    kernel = np.zeros((side, side), np.float32)
    for (y, x), weight in zip(_PAIRS, plain * (1 - change.sum()) + change, strict=True):
        kernel[_REACH + y, _REACH + x] = kernel[_REACH - y, _REACH - x] = weight / 2
    return cv2.filter2D(clean, -1, kernel)


def _spots(plane: np.ndarray, error: np.ndarray) -> np.ndarray:
    signed = _peaks(plane)
    peaks = np.abs(signed)
    miss = np.abs(plane - _prediction(plane, peaks > SUSPECT_PEAK))
    steps = np.minimum(miss * TEXTURE_STEPS, 255).astype(np.uint8)
    texture = cv2.medianBlur(steps, TEXTURE_SIDE) / np.float32(TEXTURE_STEPS)
    needed = SPOT_CONTRAST + SPOT_TEXTURE * texture + SPOT_ERRORS * error
    return (np.minimum(miss, MISS_PER_PEAK * peaks) > needed) & ~_corners(plane, signed)


def _real(plane: np.ndarray, spots: np.ndarray, raw: bool) -> np.ndarray:
    """Spots that the lens has spread. In a mosaic a narrow one reaches only the other colours."""
    if not raw:
        return lens.spread_spots(lens.fine_detail(plane), spots)
    detail, wide = np.empty_like(plane), np.zeros_like(spots)
    for part in mosaic.PLANES:
        # Each colour's detail is in proportion to the light that its filter passes.
        detail[part] = lens.fine_detail(plane[part]) / (np.abs(plane[part]).mean() or 1)
        wide[part] = lens.spread_spots(detail[part], spots[part], lens.WIDE_SHOULDER_SHARE)
    return wide | lens.spread_spots(detail, spots)


def _stuck_clusters(scene: np.ndarray, still: np.ndarray, flickers: np.ndarray) -> np.ndarray:
    """Patches that never change among pixels that do. An overexposed lamp has shoulders too."""
    count, labels, boxes, _ = cv2.connectedComponentsWithStats(still.view(np.uint8))
    areas, found = boxes[:, cv2.CC_STAT_AREA], np.zeros(count, bool)
    lively = np.bincount(labels[cv2.dilate(flickers.view(np.uint8), _SQUARE) > 0], minlength=count)
    for label in np.flatnonzero((areas > 2) & (areas <= CLUSTER_AREA) & (lively > 0)):
        left, top, width, height, _ = boxes[label]
        box = np.s_[max(0, top - 2) : top + height + 2, max(0, left - 2) : left + width + 2]
        patch, values = labels[box] == label, scene[box]
        steps = cv2.distanceTransform((~patch).view(np.uint8), cv2.DIST_C, 3)
        if label and (steps == 2).any() and flickers[box][steps == 1].mean() > LINE_SHARE:
            beside, beyond = (np.median(values[steps == step]) for step in (1, 2))
            rise = np.median(np.abs(values[patch] - beside))
            found[label] = rise > STILL_CONTRAST + LINE_SHARPNESS * abs(beside - beyond)
    return found[np.asarray(labels, int)]


def _stuck_columns(scene: np.ndarray, still: np.ndarray) -> np.ndarray:
    """(1, W): narrow bands of columns that never change, between columns that do."""
    share = still.mean(axis=0, keepdims=True)
    level = np.median(scene, axis=0)
    stuck = (still & (scene == level)).mean(axis=0, keepdims=True) > 1 - 1 / LINE_LENGTH
    # An opening gives each column the stillness of the wider band that it lies in.
    band = np.ones((1, LINE_WIDTH + 1))
    beside = cv2.morphologyEx(share, cv2.MORPH_OPEN, band)
    return stuck & (beside < LINE_SHARE) & (len(scene) >= LINE_LENGTH)


def _sharp_columns(plane: np.ndarray) -> np.ndarray:
    """(1, W): single columns that are brighter or darker than both sides, most of the way."""
    far_left, left, right, far_right = _shifted(plane, [(0, -2), (0, -1), (0, 1), (0, 2)])
    excess = np.maximum(plane - np.maximum(left, right), np.minimum(left, right) - plane)
    found = ((excess > LINE_CONTRAST).mean(axis=0) > LINE_SHARE) & (len(plane) >= LINE_LENGTH)
    # At the picture's edge there is only one side to compare with.
    found[[0, -1]] = False
    line, sides = plane[:, found], (left[:, found] + right[:, found]) / 2
    shoulders = sides - (far_left[:, found] + far_right[:, found]) / 2
    # A fault holds one value, or adds one offset, all the way.
    wobble = np.minimum(_spread(line), _spread(line - sides))
    flaws = np.abs(np.median(shoulders, axis=0)) + wobble
    found[found] = np.median(excess[:, found], axis=0) > LINE_SHARPNESS * flaws
    return found[None]


def _spread(columns: np.ndarray) -> np.ndarray:
    return np.median(np.abs(columns - np.median(columns, axis=0)), axis=0)
