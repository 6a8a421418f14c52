"""Notice when a clip breaks the model's assumptions, and say so in plain words.

The camera counts as moving when, for some pair of frames, one shift, turn and zoom of the whole
picture matches them much better than no motion does, across much of the picture. Moving objects
fail that test because they are local; a cut or a change of light, because no motion explains it.
Motion too slight to show, such as a drift over bare asphalt, is let pass.
"""

import math
from dataclasses import dataclass
from itertools import pairwise

import cv2
import numpy as np

from srtc_cli.core.grid.levels import Levels
from srtc_cli.core.grid.windows import Series

CAMERA_MOVES = (
    "The camera seems to move (pan, shake or zoom). srtc needs a fixed camera, so the background "
    "and the masks cannot be trusted: stabilise the clip, or choose a still part with --start "
    "and --frames."
)
MOSTLY_FOREGROUND = (
    "More than half of the picture came out as foreground, so the background and the masks "
    "cannot be trusted. The usual causes are a moving camera, a sudden change of light, a crowd "
    "or a low --threshold; for a crowd, give a picture of the empty scene with --background."
)
NOTHING_OBSERVED = (
    "No pixel is observed for a whole window of frames, so the results there are only "
    "placeholders, and may be black. Leave that stretch out with --start and --frames, or bridge "
    "it with a longer --window."
)

# Share of a window's frames that must be mostly foreground. One lorry passing close is not enough.
CROWDED_FRAMES = 0.25
# Frames are compared with at most this many pixels along their longer side, for speed.
WORKING_SIDE = 240
# Observed pixels averaged into each compared value, so that two random losses look alike.
SAMPLES_AVERAGED = 12
# Tiles along each side. Each one votes for motion, for stillness, or not at all.
TILES = 8
# Reduced pixels along a tile's side, below which its vote would be chance.
SMALLEST_TILE = 4
# A tile votes for the alignment that leaves under this share of the other's squared error.
CLEAR_WIN = 0.6
# Correlation of the aligned tiles that a vote also needs. Unrelated scenes stay below it.
LIKENESS = 0.7
# A tile is bare in a view whose variance there is under this share of the change's. Then an
# object came or went; a moving camera shows texture in both views.
BARE_SHARE = 0.05
# Share of the tiles that must vote for motion: more than one object usually covers.
MOVING_TILES = 0.35
# Votes for motion needed against each vote for stillness. A moving camera leaves nothing still.
MAJORITY = 4
# Input pixels. Smaller motion hides in the blur of edges, and does the masks little harm.
LEAST_SHIFT = 0.75
# The motion must change this share of the picture by this many grey levels of smoothed detail.
# Less than that leaves a few specks in the masks, which is no reason to doubt the whole result.
DISTURBED_SHARE = 0.02
VISIBLE_CHANGE = 5.0


def diagnose(
    frames: Series, missing: Series, masks: np.ndarray, *, camera: bool = True
) -> list[str]:
    """Warnings about one window. Each has fixed words, so repeats can be dropped by equality.

    Args:
        frames: (T, H, W, C), of any depth.
        missing: (T, H, W), true where a pixel is unknown.
        masks: (K, H, W), the foreground found in some or all of those frames.
        camera: Whether any motion of the camera is a reason for doubt.
    """
    if all(gaps.all() for gaps in missing):
        return [NOTHING_OBSERVED]
    found = [CAMERA_MOVES] if camera and camera_moves(frames, missing) else []
    return [*found, MOSTLY_FOREGROUND] if mostly_foreground(masks) else found


def mostly_foreground(masks: np.ndarray) -> bool:
    """Whether foreground covers over half of the picture for a good part of the time."""
    crowded = sum(2 * np.count_nonzero(mask) > mask.size for mask in masks)
    return bool(crowded > CROWDED_FRAMES * len(masks))


def camera_moves(frames: Series, missing: Series) -> bool:
    """Whether the view pans, shakes or zooms within these frames, judged by observed pixels."""
    factor = math.ceil(max(missing[0].shape) / WORKING_SIDE)
    if min(missing[0].shape) // factor < TILES * SMALLEST_TILE:
        return False
    usable = [at for at, gaps in enumerate(missing) if not gaps.all()]
    pairs = [(usable[first], usable[second]) for first, second in _pairs(len(usable))]
    if not pairs:
        return False
    needed = sorted({at for pair in pairs for at in pair})
    levels = Levels.of(*([part[at] for at in needed] for part in (frames, missing)))
    views = {at: _Sight.of(frames[at], missing[at], levels, factor) for at in needed}
    return any(_moved(views[first], views[second], factor) for first, second in pairs)


def _pairs(count: int) -> list[tuple[int, int]]:
    """Far pairs for a slow drift, and near ones for a pan that soon leaves the view behind."""
    if count < 2:
        return []
    last = count - 1
    marks = [last * third // 3 for third in range(4)]
    near = [(mark, min(mark + lag, last)) for mark, lag in zip(marks[1:], (1, 5), strict=False)]
    return sorted({pair for pair in [(0, last), *pairwise(marks), *near] if pair[0] != pair[1]})


@dataclass(frozen=True)
class _Sight:
    """A reduced frame and its detail in grey levels, and 1 where observed pixels back them."""

    picture: np.ndarray
    detail: np.ndarray
    known: np.ndarray

    @classmethod
    def of(cls, frame: np.ndarray, missing: np.ndarray, levels: Levels, factor: int) -> "_Sight":
        size = (missing.shape[1] // factor, missing.shape[0] // factor)
        seen = (~missing).astype(np.float32)
        # Green carries most of the brightness, and taking it alone spares a conversion.
        values = levels.to_grey(np.where(missing, 0, frame[..., frame.shape[2] // 2]))
        values = np.where(missing, np.float32(0), values)
        total, weight = (cv2.resize(a, size, interpolation=cv2.INTER_AREA) for a in (values, seen))
        density = float(weight.mean())
        # A Gaussian of width σ averages about 4πσ² pixels.
        sigma = max(1.0, math.sqrt(SAMPLES_AVERAGED / (4 * math.pi * density)) / factor)
        sigma = min(sigma, min(size) / TILES)
        fine, support = _average(total, weight, sigma)
        # Taking away a wider average takes away changes of light.
        detail = fine - _average(total, weight, 4 * sigma)[0]
        known = (support > density / 4).astype(np.float32)
        return cls(fine, detail * known, known)

    def warped(self, motion: np.ndarray) -> "_Sight":
        size, flags = self.detail.shape[::-1], cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
        parts = self.picture, self.detail, self.known
        return _Sight(*(cv2.warpAffine(part, motion, size, flags=flags) for part in parts))

    def to_bytes(self) -> np.ndarray:
        """The detail at a fixed contrast, so that exposure does not mislead the tracking."""
        contrast = max(float(self.detail.std()), 0.1)
        return np.clip(128 + 32 / contrast * self.detail, 0, 255).astype(np.uint8)


def _average(total: np.ndarray, weight: np.ndarray, sigma: float) -> tuple[np.ndarray, np.ndarray]:
    """The local mean of the observed values, and the weight behind it."""
    support = cv2.GaussianBlur(weight, (0, 0), sigma)
    return cv2.GaussianBlur(total, (0, 0), sigma) / np.maximum(support, 1e-12), support


def _moved(first: _Sight, second: _Sight, factor: int) -> bool:
    motion = _dominant_motion(first, second, LEAST_SHIFT / factor)
    if motion is None:
        return False
    aligned = second.warped(motion)
    known = first.known * second.known * aligned.known
    still, moving = (np.abs(first.detail - other.detail) for other in (second, aligned))
    explained = known * (still - moving)
    disturbed = np.sum(explained > VISIBLE_CHANGE) - np.sum(explained < -VISIBLE_CHANGE)
    if disturbed <= DISTURBED_SHARE * known.sum():
        return False
    return _tiles_agree(first, second, aligned, known)


def _tiles_agree(first: _Sight, second: _Sight, aligned: _Sight, known: np.ndarray) -> bool:
    """Whether `aligned` matches `first` better than `second` does, nearly everywhere."""

    def by_tile(values: np.ndarray) -> np.ndarray:
        return cv2.resize(values * known, (TILES, TILES), interpolation=cv2.INTER_AREA)

    def mismatch(other: np.ndarray) -> np.ndarray:
        """One minus each tile's correlation with the first view."""
        energy = np.sqrt(by_tile(first.detail**2) * by_tile(other**2))
        return 1 - by_tile(first.detail * other) / np.maximum(energy, 1e-12)

    def unevenness(values: np.ndarray) -> np.ndarray:
        """Each tile's variance, which an even change of light leaves alone."""
        return by_tile(values**2) - by_tile(values) ** 2 / np.maximum(cover, 1e-12)

    cover = by_tile(np.ones_like(known))
    moving, still = mismatch(aligned.detail), mismatch(second.detail)
    judged = cover > 0.25
    # An object leaves a halo in the detail around it, which moves along. The picture has none, so
    # a tile speaks for motion only if its own picture changed, and the motion undoes that.
    left, change = (unevenness(first.picture - other.picture) for other in (aligned, second))
    follows = (moving < CLEAR_WIN * still) & (moving < 1 - LIKENESS) & (left < CLEAR_WIN * change)
    textured = np.minimum(unevenness(first.picture), unevenness(second.picture))
    for_motion = np.sum(judged & follows & (textured > BARE_SHARE * change))
    for_stillness = np.sum(judged & (still < CLEAR_WIN * moving) & (still < 1 - LIKENESS))
    needed = MOVING_TILES * max(int(judged.sum()), TILES**2 // 2)
    return bool(for_motion >= max(needed, MAJORITY * for_stillness))


def _dominant_motion(first: _Sight, second: _Sight, least: float) -> np.ndarray | None:
    """The 2×3 similarity that most tiles follow, unless it moves them by under `least` pixels."""
    height, width = first.detail.shape
    centres = (np.arange(TILES) + 0.5) / TILES
    points = np.array([(x * width, y * height) for y in centres for x in centres], np.float32)
    targets, status, _ = cv2.calcOpticalFlowPyrLK(
        first.to_bytes(), second.to_bytes(), points, points.copy(), winSize=(17, 17), maxLevel=2
    )
    tracked = np.flatnonzero(status)
    if len(tracked) < TILES:
        return None
    motion, _ = cv2.estimateAffinePartial2D(
        points[tracked], targets[tracked], ransacReprojThreshold=1.0, maxIters=200
    )
    if motion is None:
        return None
    shifts = points @ motion[:, :2].T + motion[:, 2] - points
    return motion if np.median(np.hypot(*shifts.T)) >= least else None
