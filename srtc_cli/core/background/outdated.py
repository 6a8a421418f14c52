"""Find the marked regions in which the plate is wrong, and the frames show the scene."""

from dataclasses import dataclass

import cv2
import numpy as np

from srtc_cli.core.background.ghosts import edge_evidence
from srtc_cli.core.background.lowrank import Background
from srtc_cli.core.grid.cells import grown, region_sums, square
from srtc_cli.core.grid.footage import Cells
from srtc_cli.core.kernels.threads import parallel_map

# A cell stands still if it is marked in this share of a window's frames.
STANDING = 0.9
# Frames in a stretch that is searched, and the share of a region's cells that must stay marked.
STRETCH, STEADY = 8, 0.8
# Frames in the short stretch at each end of a window, which may be the only view of a place.
SHORT_STRETCH = 4
# The edge evidence from which a region is a ghost: over 3 to 1.
GHOST = 0.55
# An edge has shifted by up to so many cells if under this share of the change is new to the place.
SHIFT, NEW = 2, 0.06
# Regions within twice so many cells are judged as one, since they may be pieces of one object.
APART = 4
# The core of a region changes by this share of the most that any cell within so many does.
CORE, NEAR = 0.5, 3
# A part at rest changes by so many times what it drifts within a stretch, and one on the rim of its
# region has this share there.
AT_REST, ON_RIM = 4.0, 0.4


@dataclass(frozen=True)
class Inspection:
    """A few frames of a window, and what they say of the plate. Maps are (h, w).

    Attributes:
        evidence: The edge evidence that L holds an object, in each marked region that stays put.
        outdated: Where the plate should take these frames' picture.
    """

    times: list[int]
    evidence: np.ndarray
    outdated: np.ndarray


def standing_cells(support: np.ndarray) -> np.ndarray:
    """(h, w), from the (T, h, w) cells of objects."""
    return support.sum(axis=0, dtype=np.int32) > STANDING * len(support)


def inspections(cells: Cells, background: Background, support: np.ndarray) -> list[Inspection]:
    """Of a window's last, middle and first stretch and its two ends, the most outdated first."""
    # Shake and blur take edges out of a frame, which would make ghosts of the scene's.
    seen = [t for t, pose in enumerate(background.poses) if not pose and cells.shares[t].any()]
    starts = dict.fromkeys(max(len(seen) - STRETCH, 0) * k // 2 for k in (2, 1, 0) if seen)
    standing = standing_cells(support)

    def search(start: int) -> Inspection:
        times = seen[start : start + STRETCH]
        time = times[len(times) // 2]
        scene, frame, marked = background.values[time], cells.values[time], support[time]
        steady = np.subtract(support[times].all(axis=0), STEADY)
        stays = region_sums(marked, steady) > 0
        if not stays.any():
            return Inspection(times, np.zeros(stays.shape), stays)
        ghosts = _attached_ghosts(scene, cells.values[times], stays, cells.unit)
        evidence = np.maximum(edge_evidence(scene, frame, stays, cells.unit), ghosts)
        outdated = evidence > GHOST
        if (still := region_sums(marked, standing - STEADY) > 0).any():
            outdated |= still & _shifted_edges(scene, frame, marked)
        return Inspection(times, evidence, outdated)

    def search_end(times: list[int]) -> Inspection:
        scene, marked = background.values[times[len(times) // 2]], support[times].min(axis=0)
        evidence = _uncovered_ghosts(scene, cells.values[times], marked, cells.unit)
        return Inspection(times, evidence, evidence > GHOST)

    ends = [seen[-SHORT_STRETCH:], seen[:SHORT_STRETCH]] if len(seen) >= STRETCH else []
    found = parallel_map(search, starts) + parallel_map(search_end, ends)
    return sorted(found, key=lambda one: -np.count_nonzero(one.outdated))


def _attached_ghosts(
    scene: np.ndarray, frames: np.ndarray, regions: np.ndarray, unit: float
) -> np.ndarray:
    """The edge evidence in each core of `regions` that is at rest and on their rim.

    The mask of a slow object bridges the gap to its own ghost, so that the two are one region.
    """
    early, late = frames[: -(-len(frames) // 2)].mean(0), frames[len(frames) // 2 :].mean(0)
    frame = (early + late) / 2
    size, drift = np.abs(frame - scene).max(axis=0), np.abs(late - early).max(axis=0)
    cores = regions & (size > CORE * cv2.dilate(size, square(NEAR)))
    cores = region_sums(cores, size - AT_REST * drift) > 0
    cores = region_sums(cores, grown(~regions, 2) - ON_RIM) > 0
    return edge_evidence(scene, frame, cores, unit)


def _uncovered_ghosts(
    scene: np.ndarray, frames: np.ndarray, regions: np.ndarray, unit: float
) -> np.ndarray:
    """The edge evidence in the parts of `regions` that a moving outline cuts off.

    An object that is stepping out of its place still touches its ghost. Their common border is the
    object's edge, and so does not count.
    """
    if not regions.any():
        return np.zeros(regions.shape)
    frame = frames.mean(axis=0)
    size, drift = (
        cv2.blur(np.abs(step).max(axis=0), (3, 3))
        for step in (frame - scene, frames[-1] - frames[0])
    )
    moving = grown(AT_REST * drift > cv2.dilate(size, square(NEAR)), 1) & grown(regions, 1)
    parts = regions & ~moving
    free = np.subtract(~grown(moving, 1), ON_RIM) * grown(~parts, 1)
    return edge_evidence(scene, frame, region_sums(parts, free) > 0, unit, moving)


def _shifted_edges(scene: np.ndarray, frame: np.ndarray, regions: np.ndarray) -> np.ndarray:
    """The `regions` in which a (C, h, w) `frame` shows only what the `scene` has close by.

    An edge has moved there, as that of a building's shadow does, and nothing new has come.
    """
    least, most = (
        np.stack([extreme(plane, square(SHIFT)) for plane in scene])
        for extreme in (cv2.erode, cv2.dilate)
    )
    new = np.abs(frame - frame.clip(least, most)) - np.float32(NEW) * np.abs(frame - scene)
    return regions & (region_sums(grown(regions, APART), regions * new.sum(axis=0)) < 0)
