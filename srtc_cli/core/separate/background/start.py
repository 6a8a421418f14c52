"""The start: a picture of the empty scene, from frames in which it may never be empty.

It is the temporal median, except where `candidates` finds strong evidence for another picture.
"""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from srtc_cli.core.grid.cells import Grid, median, quantile
from srtc_cli.core.grid.fill import fill_planes
from srtc_cli.core.grid.footage import Cells
from srtc_cli.core.grid.levels import WHITE
from srtc_cli.core.kernels.threads import parallel_map
from srtc_cli.core.measure.gain import SATURATED, exposure, lit
from srtc_cli.core.measure.pose import Pose
from srtc_cli.core.separate.background.candidates import Candidates
from srtc_cli.core.separate.background.lowrank import Camera
from srtc_cli.core.tuning import Tuning

# Frames with under this share of the light show too little of the scene to learn it from.
DIM = 0.4
# Frames share a light if they differ by under so many times what a quarter of them do, plus so many
# grey levels.
SAME_LIGHT = (3.0, 3.0)
# Frames are from a camera that moves if aligning them leaves under this share of their scatter.
ALIGNED = 0.6


@dataclass(frozen=True)
class FirstGuess:
    """The scene on the coarse grid, and how each frame relates to it.

    Attributes:
        plate: (C, h, w).
        gains: (T, C, 1, 1), each frame's exposure.
        inliers: (T, h, w), where a frame shows the plate.
        poses: Each frame's motion.
        unseen: (h, w), where no frame shows anything, so that the plate is a guess.
    """

    plate: np.ndarray
    gains: np.ndarray
    inliers: np.ndarray
    poses: list[Pose | None]
    unseen: np.ndarray


def first_guess(cells: Cells, tuning: Tuning, earlier: np.ndarray | None = None) -> FirstGuess:
    """The start from frames in order of time. `earlier` is the scene in another light."""
    rough = Camera.of(cells, _reference(cells, tuning), tuning)
    poses = [pose and replace(pose, blur=np.zeros((2, 2))) for pose in rough.poses]
    cells = replace(
        cells, values=np.stack(parallel_map(_steadied, zip(cells.values, poses, strict=True)))
    )
    usable, level = _in_one_light(cells.values, rough.exposures)
    frames = lit(cells.values[usable], level / rough.exposures[usable])
    holes = cells.holes()
    seen = cells.shares[usable] > 0
    plate, tolerance = likeliest_scene(frames, seen, holes[usable], cells.unit, earlier, tuning)
    # A place that is white at any exposure is brighter than it shows.
    white = ((cells.values >= SATURATED) | (cells.shares[:, None] == 0)).all(axis=0)
    plate = np.where(white & cells.shares.any(axis=0), np.maximum(plate, WHITE), plate)
    gains = exposures(cells, plate)

    def misfit_of(time: int) -> np.ndarray:
        return cv2.blur(np.abs(lit(cells.values[time], 1 / gains[time]) - plate).max(0), (3, 3))

    misfit = np.stack(parallel_map(misfit_of, range(len(gains))))
    inliers = usable[:, None, None] & (misfit <= 2 * misfit[usable].min(axis=0) + tolerance)
    return FirstGuess(plate, gains, inliers, poses, holes[usable].all(axis=0))


def _reference(cells: Cells, tuning: Tuning) -> np.ndarray:
    """The median of a few frames, which are aligned first if that makes them agree far better."""
    few = cells.every(1 + len(cells.values) // 9)
    rough = Camera.of(few, few.values[few.shares.mean(axis=(1, 2)).argmax()], tuning)
    aligned = np.stack(list(map(_steadied, zip(few.values, rough.poses, strict=True))))

    def misfit(frames: np.ndarray) -> float:
        level = lit(frames[..., ::3, ::3], 1 / rough.exposures)
        return float(np.median(np.abs(level - level.mean(axis=0))))

    return median(aligned if misfit(aligned) < ALIGNED * misfit(few.values) else few.values)


def likeliest_scene(
    frames: np.ndarray,
    seen: np.ndarray,
    holes: np.ndarray,
    unit: float,
    earlier: np.ndarray | None,
    tuning: Tuning,
) -> tuple[np.ndarray, np.ndarray]:
    """The scene in (T, C, h, w) frames of one exposure, and the tolerance of each place."""
    shown = ~holes | holes.all(axis=0)
    halves, white = Grid(frames.shape[2:], 2), np.float32(SATURATED)  # At any exposure.
    small = np.stack(parallel_map(lambda frame: halves.means(np.minimum(frame, white)), frames))
    candidates = Candidates.of(small, halves.means(shown.astype(np.float32)) > 0, unit)
    plate = _observed_median(frames, seen, shown, candidates, halves)
    under = np.minimum(plate, white)

    def apart(time: int) -> np.ndarray:
        """Only what is observed counts, as a guess lacks the scene's detail."""
        change, shares = halves.observed_means(np.minimum(frames[time], white), ~seen[time], under)
        return np.square(fill_planes(change, shares == 0)).mean(axis=0)

    replaced, chosen = candidates.select(
        np.stack(parallel_map(apart, range(len(frames)))), earlier, tuning
    )
    if replaced.any():
        place = halves.blocky(replaced)
        chosen = halves.blocky(chosen)[:, place]
        plate[:, place] = quantile(
            frames[:, :, place], _preferring(chosen, shown[:, place])[:, None]
        )
    return plate, halves.smooth(candidates.tolerance)


def exposures(cells: Cells, plate: np.ndarray) -> np.ndarray:
    """Each frame's gain over `plate`, (T, C, 1, 1)."""

    def measure(time: int) -> np.ndarray:
        return exposure(cells.values[time], plate, cells.shares[time] > 0)

    return np.stack(parallel_map(measure, range(len(cells.values))))


def _in_one_light(frames: np.ndarray, gains: np.ndarray) -> tuple[np.ndarray, np.float32]:
    """The frames that share the commonest light that is not dim, and the gain to show it at.

    A median over day and night would be a patchwork of both.
    """
    light = gains.max(axis=(1, 2, 3))
    brightest = np.sort(light)[-1 - len(light) // 8]
    usable, level = light > DIM * brightest, np.float32(1 if DIM * brightest < 1 else brightest)
    step = 1 + int(np.sqrt(frames[0, 0].size / 400))
    probes = lit(frames[usable, :, ::step, ::step], level / gains[usable])
    probes = probes.reshape(*probes.shape[:2], -1)
    # The lower quartile over the picture, so that objects may cover the rest.
    apart = np.sort(np.abs(probes[:, None] - probes).max(axis=2))[..., probes.shape[2] // 4]
    nearest = np.sort(apart)[:, len(apart) // 4]
    usable[usable] = apart[nearest.argmin()] <= SAME_LIGHT[0] * nearest.min() + SAME_LIGHT[1]
    return usable, level


def _observed_median(
    frames: np.ndarray, seen: np.ndarray, shown: np.ndarray, small: Candidates, halves: Grid
) -> np.ndarray:
    """The median of what is `seen`, as guesses lack the scene's detail.

    The samples of a cell with gaps may be mostly an object's by chance. So only those count there
    that are in the more usual half of the `small` frames, which have none.
    """
    away = np.abs(small.values - small.median).sum(axis=1)
    usual = halves.blocky(away <= quantile(away, small.shown, 0.5)) | seen.all(axis=0)
    return quantile(frames, _preferring(_preferring(shown, usual), seen)[:, None])


def _preferring(chosen: np.ndarray, better: np.ndarray) -> np.ndarray:
    """The `chosen` samples that are `better` too, or all of them at a place where none is."""
    return chosen & (better | ~(chosen & better).any(axis=0))


def _steadied(pair: tuple[np.ndarray, Pose | None]) -> np.ndarray:
    frame, pose = pair
    return (
        frame if pose is None else np.stack([pose.undone(plane, 1, extend=True) for plane in frame])
    )
