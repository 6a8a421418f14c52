"""Place the templates so that together they best explain the foreground.

A pixel counts once, for the template that it fits best. So an object that is hidden behind another
has no reason to leave its predicted place, and none gains by covering what another explains. A flow
could not do that: it has one motion for each pixel, and none for what is hidden.
"""

import math
from collections.abc import Sequence

import numpy as np

from srtc_cli.core.kernels.jit import kernel
from srtc_cli.core.objects.tracklets.picture import Picture
from srtc_cli.core.objects.tracklets.template import MIDDLE, OCCUPIED, SIDE, Template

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
# Each template is placed roughly, then finely once all are, and then measured. For each of these
# stages: the longest and the shortest step, in standard deviations, and the most cells tried.
STAGES = (1.6, 0.8, 48.0), (0.4, 0.2, 160.0), (1.0, 1.0, 256.0)
# One that is near no other is not moved while under this share of it lies on the background.
ASTRAY = 0.2
# The cells in an order that spreads any number of them evenly: at steps of the golden section.
_ORDER = np.column_stack(np.divmod(np.arange(SIDE**2) * 989 % SIDE**2, SIDE)).astype(np.uint8)


def fit_together(
    templates: Sequence[Template], spreads: Sequence[float], picture: Picture
) -> np.ndarray:
    """Move the templates. `spreads` has the standard deviation of each one's place.

    Returns a row for each, in shares of its area: first how much it explains that no other does,
    and then how much lies on each region.
    """
    cells = np.array([one.cells for one in templates])
    pairs = zip(templates, spreads, strict=True)
    places = np.array([(t.x, t.y, t.pitch, t.error, spread, *t.box) for t, spread in pairs])
    found = np.zeros((len(templates), 1 + len(picture.regions)), np.float32)
    _fit(cells, places, picture.labels, picture.colours, picture.missing, found)
    for one, place in zip(templates, places.tolist(), strict=True):
        one.x, one.y = place[:2]
    return found


@kernel
def _fit(
    cells: np.ndarray,
    places: np.ndarray,
    labels: np.ndarray,
    colours: np.ndarray,
    missing: np.ndarray,
    found: np.ndarray,
) -> None:
    """Place each template in turn, refine each once the others are placed, and fill `found`.

    A row of `places` has x, y, pitch, error, spread and the predicted box.
    """
    count, (height, width, channels) = len(cells), colours.shape
    samples, near = np.empty((SIDE * SIDE, 2), np.uint8), np.empty(count, np.int64)
    predicted, densities = places.copy(), np.empty(count)
    for at in range(count):
        densities[at] = 1 / places[at, 2]

    def worth(one: int, row: int, column: int, x: int, y: int, tolerance: float) -> float:
        likeness = UNKNOWN_COLOUR
        if not missing[y, x] and cells[one, row, column, 1] > 0:
            apart = tolerance
            for channel in range(channels):
                apart += abs(colours[y, x, channel] - cells[one, row, column, 2 + channel])
            likeness = tolerance / apart
        return cells[one, row, column, 0] * (1 + SAME_COLOUR * likeness)

    for turn in range(3 * count):
        at, stage = turn % count, turn // count
        best_x, best_y, pitch, spread = places[at, 0], places[at, 1], places[at, 2], places[at, 4]
        rivals, errors = 0, places[at, 3]
        for other in range(count):
            across = max(places[other, 5] - places[at, 7], places[at, 5] - places[other, 7])
            down = max(places[other, 6] - places[at, 8], places[at, 6] - places[other, 8])
            if other != at and max(across, down) < STAGES[0][0] * (spread + places[other, 4]):
                near[rivals], rivals, errors = other, rivals + 1, errors + places[other, 3]
        longest, shortest, most = STAGES[stage]
        tolerance, size, mass = COLOUR_TOLERANCE * errors / (1 + rivals) + 1e-30, 0, 1e-9
        for number in range(SIDE * SIDE):
            row, column = _ORDER[number, 0], _ORDER[number, 1]
            if cells[at, row, column, 0] >= OCCUPIED:
                samples[size, 0], samples[size, 1] = row, column
                size, mass = size + 1, mass + cells[at, row, column, 0]
                if size == most:
                    break

        # Its own place, then the eight round that, then steps along each axis that halve.
        best, step, trial, failures = -np.inf, longest * spread, 0, 0
        about_x, about_y = best_x, best_y
        while step >= shortest * spread:
            if trial < 9 and stage == 0:
                x0 = about_x + step * ((trial + 1) % 3 - 1)
                y0 = about_y + step * ((trial // 3 + 1) % 3 - 1)
            else:
                shift = step * (trial > 0) * (1 - trial // 2 % 2 * 2)
                x0, y0 = best_x + shift * (trial % 2), best_y + shift * (1 - trial % 2)
            score = off_mask = 0.0
            for sample in range(size):
                row, column = samples[sample, 0], samples[sample, 1]
                x = math.floor(x0 + pitch * (column - MIDDLE) + 0.5)
                y = math.floor(y0 + pitch * (row - MIDDLE) + 0.5)
                share = cells[at, row, column, 0] / mass
                if not (0 <= x < width and 0 <= y < height):
                    continue
                if not labels[y, x]:
                    off_mask += share
                    continue
                mine, theirs = worth(at, row, column, x, y, tolerance), 0.0
                for rival in range(rivals):
                    one = near[rival]
                    r = math.floor((y - places[one, 1]) * densities[one] + SIDE / 2)
                    c = math.floor((x - places[one, 0]) * densities[one] + SIDE / 2)
                    if 0 <= r < SIDE and 0 <= c < SIDE and cells[one, r, c, 0] >= OCCUPIED:
                        theirs = max(theirs, worth(one, r, c, x, y, tolerance))
                score += max(0.0, mine - theirs)
                if stage == 2:
                    found[at, 0] += max(0.0, 1 - theirs / mine) * share
                    found[at, labels[y, x]] += share
            if stage == 2 or (trial == rivals == 0 and off_mask < ASTRAY):
                break
            off = math.hypot(x0 - predicted[at, 0], y0 - predicted[at, 1]) / spread
            score = score / mass - OFF_MASK * off_mask - INERTIA * (off + off**2 / 2)
            trial, failures = trial + 1, failures + (trial > 8 or stage > 0)
            if score > best:
                best, best_x, best_y, failures = score, x0, y0, 0
            if failures == 4:
                step, failures = step / 2, 0
        places[at, 0], places[at, 1] = best_x, best_y
