"""Notice when part of the scene has slipped, as a dish does when it is nudged.

No pose of the camera follows that, so the scene is another one from then on.
"""

from collections.abc import Sequence

import cv2
import numpy as np

from srtc_cli.core.grid.cells import luma, median
from srtc_cli.core.measure.gain import exposure, lit

# A jolt changes at least this share of the picture, by so many grey levels.
LEAST_SHARE, LEAST_CHANGE = 0.02, 12.0
# The furthest slip, in cells, and about how many cells are tried at each.
REACH, TRIED = 12, 300
# A slip explains a cell if it leaves under the first share of its change. It must explain the
# second share of all the change.
LEFT, EXPLAINED = 1 / 3, 0.6


def has_slipped(before: Sequence[np.ndarray], after: Sequence[np.ndarray]) -> bool:
    """Whether one shift explains what differs between two sets of (C, h, w) pictures.

    That part must be at rest within each set, and the remainder must not have shifted with it.
    """
    sets = [np.stack([cv2.blur(luma(one), (3, 3)) for one in side]) for side in (before, after)]
    old, new = map(median, sets)
    gain = exposure(new[None], old[None], np.ones(old.shape, bool))[0]
    old = lit(old, gain)
    change = np.abs(new - old)
    changed = change > LEAST_CHANGE
    if changed.mean() < LEAST_SHARE:
        return False
    y, x = (axis[:: 1 + len(axis) // TRIED] for axis in np.nonzero(changed))
    allowed, weights = LEFT * change[y, x], change[y, x] / change[y, x].sum()
    resting = np.maximum(*(np.ptp(side[:, y, x], axis=0) for side in sets)) < allowed
    if resting @ weights < EXPLAINED:
        return False
    down, across = np.mgrid[-REACH : REACH + 1, -REACH : REACH + 1].reshape(2, -1, 1)

    def explained(one: np.ndarray, other: np.ndarray, sign: int) -> np.ndarray:
        wide = np.pad(other, REACH, "edge")
        there = wide.take(
            (y + REACH) * wide.shape[1] + x + REACH + sign * (down * wide.shape[1] + across)
        )
        return (resting & (np.abs(one[y, x] - there) < allowed)) @ weights

    # Both ways, as any shift explains the place that a small object has left.
    shares = np.minimum(explained(new, old, 1), explained(old, new, -1))
    best = int(shares.argmax())
    shifted = np.roll(old, (-down[best, 0], -across[best, 0]), (0, 1))
    stayed = (~changed & (np.abs(new - shifted) > LEAST_CHANGE))[REACH:-REACH, REACH:-REACH]
    return bool(shares[best] > EXPLAINED and stayed.sum() > LEAST_SHARE * changed.size)
