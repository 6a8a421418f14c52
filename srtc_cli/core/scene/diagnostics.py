"""Notice when a clip breaks the model's assumptions, and say so in plain words.

The camera counts as moving when, for some pair of frames, one pose of the whole
picture matches them much better than no motion does, across much of the picture. Moving objects
fail that test because they are local; a cut or a change of light, because no motion explains it.
Motion too slight to show, such as a drift over bare asphalt, is let pass.
"""

import math
from dataclasses import replace
from itertools import pairwise

import cv2
import numpy as np

from srtc_cli.core.background.illumination import lit
from srtc_cli.core.grid.cells import Grid, luma
from srtc_cli.core.grid.footage import Footage
from srtc_cli.core.grid.levels import Levels
from srtc_cli.core.grid.windows import Series
from srtc_cli.core.measure.gain import exposure
from srtc_cli.core.measure.pose import register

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
# Observed pixels averaged into each compared value, so that two random losses look alike.
SAMPLES_AVERAGED = 12
# Tiles along each side. Each one votes for motion, for stillness, or not at all.
TILES = 8
# Cells along a tile's side, below which its vote would be chance.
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
    grid = Grid.over(*missing[0].shape)
    if min(grid.shape) < TILES * SMALLEST_TILE:
        return False
    usable = [at for at, gaps in enumerate(missing) if not gaps.all()]
    pairs = [(usable[first], usable[second]) for first, second in _pairs(len(usable))]
    if not pairs:
        return False
    needed = sorted({at for pair in pairs for at in pair})
    chosen = [frames[at] for at in needed], [missing[at] for at in needed]
    cells = Footage(*chosen, Levels.of(*chosen)).cells()
    views = {at: _view(luma(cells.values[n]), cells.shares[n], grid) for n, at in enumerate(needed)}
    return any(_moved(views[first], views[second], grid) for first, second in pairs)


def _pairs(count: int) -> list[tuple[int, int]]:
    """Far pairs for a slow drift, and near ones for a pan that soon leaves the view behind."""
    if count < 2:
        return []
    last = count - 1
    marks = [last * third // 3 for third in range(4)]
    near = [(mark, min(mark + lag, last)) for mark, lag in zip(marks[1:], (1, 5), strict=False)]
    return sorted({pair for pair in [(0, last), *pairwise(marks), *near] if pair[0] != pair[1]})


def _view(frame: np.ndarray, shares: np.ndarray, grid: Grid) -> np.ndarray:
    """(3, h, w): the frame smoothed, its detail, and 1 where observed pixels back them."""
    density = float(shares.mean())
    # A Gaussian of width σ averages about 4πσ² pixels.
    sigma = max(1.0, math.sqrt(SAMPLES_AVERAGED / (4 * math.pi * density)) / grid.side)
    sigma = min(sigma, min(grid.shape) / TILES)
    picture, wide = (cv2.GaussianBlur(frame, (0, 0), size) for size in (sigma, 4 * sigma))
    known = cv2.GaussianBlur(shares, (0, 0), sigma) > density / 4
    return np.stack([picture, picture - wide, known], dtype=np.float32)


def _moved(first: np.ndarray, second: np.ndarray, grid: Grid) -> bool:
    known = first[2] * second[2]
    plate = lit(second[:1], exposure(first[:1], second[:1], known > 0))[0]
    if (pose := register(first[0], plate, known)) is None:
        return False
    aligned = replace(pose, blur=np.zeros((2, 2))).seen(second)
    known *= aligned[2] * ~pose.outside(grid.shape)
    still, moving = (np.abs(first[1] - other[1]) for other in (second, aligned))
    explained = known * (still - moving)
    disturbed = np.sum(explained > VISIBLE_CHANGE) - np.sum(explained < -VISIBLE_CHANGE)
    if disturbed <= DISTURBED_SHARE * known.sum():
        return False
    return _tiles_agree(first, second, aligned, known)


def _tiles_agree(
    first: np.ndarray, second: np.ndarray, aligned: np.ndarray, known: np.ndarray
) -> bool:
    """Whether the view `aligned` matches `first` better than `second` does, nearly everywhere."""

    def by_tile(values: np.ndarray) -> np.ndarray:
        return cv2.resize(values * known, (TILES, TILES), interpolation=cv2.INTER_AREA)

    def mismatch(other: np.ndarray) -> np.ndarray:
        """One minus each tile's correlation with the first view."""
        energy = np.sqrt(by_tile(first[1] ** 2) * by_tile(other**2))
        return 1 - by_tile(first[1] * other) / np.maximum(energy, 1e-12)

    def unevenness(values: np.ndarray) -> np.ndarray:
        """Each tile's variance, which an even change of light leaves alone."""
        return by_tile(values**2) - by_tile(values) ** 2 / np.maximum(cover, 1e-12)

    cover = by_tile(np.ones_like(known))
    moving, still = mismatch(aligned[1]), mismatch(second[1])
    judged = cover > 0.25
    # An object leaves a halo in the detail around it, which moves along. The picture has none, so
    # a tile speaks for motion only if its own picture changed, and the motion undoes that.
    left, change = (unevenness(first[0] - other[0]) for other in (aligned, second))
    follows = (moving < CLEAR_WIN * still) & (moving < 1 - LIKENESS) & (left < CLEAR_WIN * change)
    textured = np.minimum(unevenness(first[0]), unevenness(second[0]))
    for_motion = np.sum(judged & follows & (textured > BARE_SHARE * change))
    for_stillness = np.sum(judged & (still < CLEAR_WIN * moving) & (still < 1 - LIKENESS))
    needed = MOVING_TILES * max(int(judged.sum()), TILES**2 // 2)
    return bool(for_motion >= max(needed, MAJORITY * for_stillness))
