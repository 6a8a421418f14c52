"""The test of which picture is the scene, where two of them differ.

The one that has edges along the outline of the difference holds an object. If that is the plate,
the difference is a ghost: the place that an object has left.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from srtc_cli.core.grid.cells import grown, local_mean, luma, region_sums, square
from srtc_cli.core.grid.footage import Cells
from srtc_cli.core.kernels.threads import parallel_map
from srtc_cli.core.measure.detail import detail_kept, detail_products
from srtc_cli.core.separate.background.lowrank import Background
from srtc_cli.core.tuning import Tuning

# Grey levels of edge that each picture starts with, so that a speck decides nothing.
DOUBT = 40.0
# Outlines are blurred, so their step is taken from this many cells further in.
DEPTH = 2
# Pictures whose detail has this correlation differ only in their light, and neither holds an
# object. A small region must pass it by so many deviations of what chance gives.
RELIT, CHANCE = 0.6, 2.0
# Stretches of a window that are searched, from its first to its last, and the frames in each.
STRETCHES, STRETCH = 4, 4
# A cell is at rest if it drifts within a stretch by under this share of the most change within so
# many cells.
AT_REST, NEAR = 0.35, 3
# A core changes by this share of that. A part is judged if the second share of its outline counts.
CORE, FREE = 0.5, 0.6
# A cell stands still if it is marked in this share of the frames, and a region if the second share
# of its cells do.
STANDING, STEADY = 0.9, 0.7
# An edge has shifted by up to so many cells if under this share of the change is new to the place.
# Regions within twice the third figure are judged as one, since they may be pieces of one object.
SHIFT, NEW, APART = 2, 0.06, 4


def edge_evidence(
    one: np.ndarray,
    other: np.ndarray,
    regions: np.ndarray,
    unit: float = 1.0,
    beside: np.ndarray | bool = False,
) -> np.ndarray:
    """An (h, w) map with one value in each of the `regions` where (C, h, w) pictures differ.

    1 says that `one` holds an object there, −1 that `other` does, and 0 that neither is known to.
    `unit` is the clip's finest grey level. An outline does not count along the cells `beside` it.
    """
    if not regions.any():
        return np.zeros(regions.shape)
    count, labels = cv2.connectedComponents(regions.view(np.uint8))
    rim, outer, inner = _outline(regions, ~(regions | beside))
    first, second = (
        planes.take(inner, axis=1) - planes.take(outer, axis=1)
        for planes in (one.reshape(len(one), -1), other.reshape(len(one), -1))
    )
    # Steps are signed, so that chance edges cancel.
    step = np.abs(first - second)
    lead = 2 * (first * np.sign(first - second)).clip(0, step) - step
    own, total = (np.bincount(labels.take(rim), part.mean(axis=0), count) for part in (lead, step))
    parts, products = labels[regions], detail_products(luma(one), luma(other), regions)
    kept = detail_kept(np.stack([np.bincount(parts, plane[regions], count) for plane in products]))
    relit = kept >= RELIT + CHANCE / np.sqrt(1 + np.bincount(parts, minlength=count))
    return np.asarray(own / (total + 2 * DOUBT * unit) * ~relit).take(np.asarray(labels, np.intp))


def _outline(regions: np.ndarray, free: np.ndarray) -> tuple[np.ndarray, ...]:
    """Flat places: cells of `regions`, a `free` one beside each, and one further in."""
    height, width = regions.shape
    rim = np.flatnonzero(regions & grown(free, 1))
    y, x = np.divmod(rim, width)
    down, across = np.array([[0, 0, 1, -1], [1, -1, 0, 0]])[..., None]
    inner = (y - DEPTH * down).clip(0, height - 1) * width + (x - DEPTH * across).clip(0, width - 1)
    outer = (y + down).clip(0, height - 1) * width + (x + across).clip(0, width - 1)
    chosen = np.flatnonzero(free.take(outer))  # Past the border lies the cell itself.
    return rim.take(chosen % max(len(rim), 1)), outer.take(chosen), inner.take(chosen)


@dataclass(frozen=True)
class Inspection:
    """A few frames of a window, and what they say of the plate. Maps are (h, w).

    Attributes:
        evidence: The edge evidence that L holds an object, in each marked part that is at rest.
        outdated: Where the plate should take these frames' picture.
    """

    times: list[int]
    evidence: np.ndarray
    outdated: np.ndarray


def standing_cells(support: np.ndarray) -> np.ndarray:
    """(h, w), from the (T, h, w) cells of objects."""
    return np.asarray(support.sum(axis=0, dtype=np.int32) > STANDING * len(support))


def inspections(
    cells: Cells, background: Background, support: np.ndarray, tuning: Tuning
) -> list[Inspection]:
    """Of some stretches of a window, the most outdated first."""
    # Shake and blur take edges out of a frame, which would make ghosts of the scene's.
    seen = [t for t, pose in enumerate(background.poses) if not pose and cells.shares[t].any()]
    starts = np.linspace(max(len(seen) - STRETCH, 0), 0, STRETCHES * bool(seen)).astype(int)
    stretches = [seen[start : start + STRETCH] for start in dict.fromkeys(starts)]

    def inspect(times: list[int]) -> Inspection:
        middle, frames = times[len(times) // 2], cells.values[times]
        scene = background.values[middle]
        evidence = _evidence_at_rest(scene, frames, support[times], cells.unit)
        outdated = evidence > tuning.ghost
        if times is stretches[0]:  # The newest shows how far an edge has crept.
            still = region_sums(support[middle], standing_cells(support) - STEADY) > 0
            if still.any():
                outdated |= still & _shifted_edges(scene, frames.mean(axis=0), support[middle])
        return Inspection(times, evidence, outdated)

    return sorted(parallel_map(inspect, stretches), key=lambda one: -np.count_nonzero(one.outdated))


def _evidence_at_rest(
    scene: np.ndarray, frames: np.ndarray, support: np.ndarray, unit: float
) -> np.ndarray:
    """The edge evidence against the `scene`, in the marked parts that rest through some frames."""
    if not (marked := support.min(axis=0)).any():
        return np.zeros(marked.shape)
    frame = frames.mean(axis=0)
    size, drift = (
        np.max([np.abs(local_mean(plane)) for plane in step], axis=0)
        for step in (frame - scene, frames[-1] - frames[0])
    )
    # An object that is stepping out of its place still touches its ghost. Their common border
    # is the object's edge, and so does not count. Nor does one deep inside a mask.
    nearby = cv2.dilate(size, square(NEAR))
    swept = grown(~grown(marked | ~support.max(axis=0), 1), 2)  # By a faint edge too.
    moving = grown(swept | (drift > AT_REST * nearby), 1) & grown(marked, 1)
    beside, evidence = moving | ~grown(~marked, 2), np.zeros(marked.shape)
    # A mask may also bridge the gap between the two, so its strong cores are judged apart too.
    for parts in marked & ~moving, marked & ~moving & (size > CORE * nearby):
        free = np.subtract(~grown(beside, 1), FREE) * grown(~parts, 1)
        judged = region_sums(parts, free) > 0
        evidence = np.maximum(evidence, edge_evidence(scene, frame, judged, unit, beside))
    return evidence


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
