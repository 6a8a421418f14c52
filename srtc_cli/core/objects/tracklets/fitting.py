"""Place several templates so that together they best explain the foreground.

A pixel counts once, for the template that it fits best. So an object that is hidden behind another
has no reason to leave its predicted place, and none gains by covering what another explains.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from srtc_cli.core.kernels.jit import kernel
from srtc_cli.core.objects.tracklets.regions import Region, hull, slices
from srtc_cli.core.objects.tracklets.template import MIDDLE, OCCUPIED, SIDE, Picture, Template

# A cell on the foreground scores 1, and up to this much more for having its colour.
SAME_COLOUR = 2.0
# A colour is half the same at this many times the templates' usual error.
COLOUR_TOLERANCE = 0.5
# How much the same a colour is taken to be where it is not known.
UNKNOWN_COLOUR = 0.4
# What a cell on the background costs. Less, as an object may be behind scenery.
OFF_MASK = 0.5
# A place d standard deviations from the prediction costs d + d²/2 times this, in mean score of a
# cell. The first term keeps noise from moving a template at all.
INERTIA = 0.06
# Cells of a template that are tried, at most.
SAMPLES = 96
# The search's longest and shortest steps, in standard deviations.
FIRST_STEP, LAST_STEP = 1.6, 0.2


class Fit(NamedTuple):
    """What a template found, as shares of its area.

    Attributes:
        shown: How much it explains that no other does.
        likeness: How much lies on foreground of its own colours.
        cover: How much lies on each region.
    """

    shown: float
    likeness: float
    cover: list[float]


def fit_together(
    templates: Sequence[Template],
    spreads: Sequence[tuple[float, float]],
    regions: Sequence[Region],
    picture: Picture,
) -> list[Fit]:
    """Move the templates. `spreads` has each one's standard deviations of place and of angle."""
    box = hull([region.box for region in regions])
    labels = np.zeros((box[3] - box[1], box[2] - box[0]), np.int16)
    for label, region in enumerate(regions, 1):
        np.copyto(labels[slices(region.box, box)], label, where=region.pixels)
    cells = np.array([one.cells for one in templates])
    poses = np.array([(one.x, one.y, one.angle, one.pitch) for one in templates])
    tolerance = COLOUR_TOLERANCE * sum(one.error for one in templates) / len(templates) or 1e-30
    found = np.zeros((len(templates), 2 + len(regions)))
    _fit(cells, poses, np.array(spreads), labels, *box[:2], *picture, tolerance, found)
    for one, pose in zip(templates, poses.tolist(), strict=True):
        one.x, one.y, one.angle, _ = pose
    return [Fit(shown, likeness, cover) for shown, likeness, *cover in found.tolist()]


@kernel
def _fit(
    cells: np.ndarray,
    poses: np.ndarray,
    spreads: np.ndarray,
    labels: np.ndarray,
    first_x: int,
    first_y: int,
    frame: np.ndarray,
    missing: np.ndarray,
    tolerance: float,
    found: np.ndarray,
) -> None:
    """Place each template in turn, refine each once the others are placed, and fill `found`."""
    count, (height, width, channels), (rows, columns) = len(cells), frame.shape, labels.shape
    samples, others = np.empty((SIDE * SIDE, 2), np.int64), np.empty((count, 5))
    expected = poses.copy()

    def worth(at: int, row: int, column: int, x: int, y: int) -> float:
        likeness = UNKNOWN_COLOUR
        if not missing[y, x] and cells[at, row, column, 1] > 0:
            apart = tolerance
            for channel in range(channels):
                apart += abs(frame[y, x, channel] - cells[at, row, column, 2 + channel])
            likeness = tolerance / apart
        return cells[at, row, column, 0] * (1 + SAME_COLOUR * likeness)

    for turn in range(3 * count):
        at, stage = turn % count, turn // count
        best_x, best_y, best_angle, pitch = poses[at, 0], poses[at, 1], poses[at, 2], poses[at, 3]
        near = 0
        for other in range(count):
            x0, y0, angle, theirs = (
                poses[other, 0],
                poses[other, 1],
                poses[other, 2],
                poses[other, 3],
            )
            if other != at and math.hypot(x0 - best_x, y0 - best_y) < (pitch + theirs) * SIDE / 2:
                others[near, 0], others[near, 1], others[near, 2] = other, x0, y0
                others[near, 3], others[near, 4] = (
                    math.cos(angle) / theirs,
                    math.sin(angle) / theirs,
                )
                near += 1
        if stage == 1 and not near:
            continue
        size = 0
        for cell in range(SIDE * SIDE):
            if cells[at, cell // SIDE, cell % SIDE, 0] >= OCCUPIED:
                samples[size, 0], samples[size, 1], size = cell // SIDE, cell % SIDE, size + 1
        kept = size if stage == 2 else min(size, SAMPLES)
        for sample in range(kept):  # Jittered, so that they line up in columns at no width.
            chosen = (sample * size + sample * sample * 37 % (size - kept + 1)) // kept
            samples[sample, 0], samples[sample, 1] = samples[chosen, 0], samples[chosen, 1]
        mass = 1e-9
        for sample in range(kept):
            mass += cells[at, samples[sample, 0], samples[sample, 1], 0]

        # Its place, the eight round that, then steps along each axis that halve when none helps.
        spread, swing = spreads[at, 0], spreads[at, 1]
        best, trial, failures, step = -1e9, 0, 0, FIRST_STEP / (1, 2, 1)[stage]
        while step >= LAST_STEP:
            x0, y0, angle = best_x, best_y, best_angle
            if 0 < trial < 9 and stage == 0:
                x0 = expected[at, 0] + ((trial + 1) % 3 - 1) * step * spread
                y0 = expected[at, 1] + ((trial // 3 + 1) % 3 - 1) * step * spread
            elif trial:
                axis, shift = trial % 3, (1 - trial % 2 * 2) * step
                x0, y0 = x0 + (axis == 0) * shift * spread, y0 + (axis == 1) * shift * spread
                angle += (axis == 2) * shift * swing
            cos, sin, score = pitch * math.cos(angle), pitch * math.sin(angle), 0.0
            for sample in range(kept):
                row, column = samples[sample, 0], samples[sample, 1]
                u, v, held = column - MIDDLE, row - MIDDLE, cells[at, row, column, 0]
                x = math.floor(x0 + cos * u - sin * v + 0.5)
                y = math.floor(y0 + sin * u + cos * v + 0.5)
                boxed = 0 <= x - first_x < columns and 0 <= y - first_y < rows
                if not (boxed and labels[y - first_y, x - first_x]):
                    score -= OFF_MASK * held * (0 <= x < width and 0 <= y < height)
                    continue
                mine, theirs = worth(at, row, column, x, y), 0.0
                for which in range(near):
                    other, dx, dy = (
                        int(others[which, 0]),
                        x - others[which, 1],
                        y - others[which, 2],
                    )
                    c = math.floor(others[which, 3] * dx + others[which, 4] * dy + SIDE / 2)
                    r = math.floor(others[which, 3] * dy - others[which, 4] * dx + SIDE / 2)
                    if 0 <= r < SIDE and 0 <= c < SIDE and cells[other, r, c, 0] >= OCCUPIED:
                        theirs = max(theirs, worth(other, r, c, x, y))
                score += max(0.0, mine - theirs)
                if stage == 2:
                    found[at, 0] += max(0.0, 1 - theirs / mine) * held / mass
                    found[at, 1] += (mine - held) / SAME_COLOUR / mass
                    found[at, 1 + labels[y - first_y, x - first_x]] += held / mass
            if stage == 2:
                break
            off = ((x0 - expected[at, 0]) ** 2 + (y0 - expected[at, 1]) ** 2) / spread**2
            off += ((angle - expected[at, 2]) / swing) ** 2
            score = score / mass - INERTIA * (math.sqrt(off) + off / 2)
            if score > best:
                best, best_x, best_y, best_angle, failures = score, x0, y0, angle, 0
            elif trial > 8 or stage:
                failures += 1
                if failures == 6:
                    step, failures = step / 2, 0
            trial += 1
        poses[at, 0], poses[at, 1], poses[at, 2] = best_x, best_y, best_angle
