"""Say when a result is likely to be wrong. Each warning has fixed words, so repeats are equal."""

from itertools import pairwise

import cv2
import numpy as np

from srtc_cli.core.grid.cells import luma
from srtc_cli.core.grid.footage import Cells
from srtc_cli.core.measure.pose import Pose, register
from srtc_cli.core.separate.alternation import CoarseSolution
from srtc_cli.core.separate.background.bridging import BRIDGED
from srtc_cli.core.separate.request import Request

CAMERA_MOVES = (
    "The camera seems to move (pan, shake or zoom). srtc needs a fixed camera, so the background "
    "and the masks cannot be trusted: stabilise the clip, or choose a still part with --start "
    "and --frames."
)
SCENE_HIDDEN = (
    "Much of the picture never comes to rest, so the masks and the background there "
    "cannot be trusted. The usual causes are leaves or a crowd that hide the scene most of the "
    "time, or heavy noise: give a picture of the empty scene with --background, or leave that "
    "part out with --roi."
)
MOVER_IN_BACKGROUND = (
    "The background seems to hold something that moves, so the masks there may show its ghost "
    "and miss the thing itself. It hid its place for too long: give a picture of the empty scene "
    "with --background, or a longer clip."
)
CHANGE_UNMARKED = (
    "Much of the picture changes and almost nothing is marked, so objects may have been taken for "
    "the scene's own unrest. Give a picture of the empty scene with --background, or a lower "
    "--threshold."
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

# Few objects pass a threshold of this many grey levels.
BLIND_THRESHOLD = 50.0
# Water has one above this too, but not with this share of the picture covered as well.
HIGH_THRESHOLD, HIDDEN_SHARE = 20.0, 0.3
# The camera moves if its poses are so many cells apart, and may pan from this share of the frame.
MOVED, PANNED = 1.0, 0.2
# The edge evidence from which L is suspected, and the share of the picture that must have it.
SUSPECT, SUSPECT_SHARE = 0.25, 0.01
# Grey levels by which a patch plainly changes, the share of the picture that must do so unmarked,
# and how many times the marked share that must be.
PLAIN_CHANGE, UNMARKED_SHARE, OUTNUMBERED = 25.0, 0.03, 4.0
# Share of a window's frames that must be mostly foreground. One lorry passing close is not enough.
CROWDED_FRAMES = 0.25


def warnings_of(solution: CoarseSolution, roi: np.ndarray, request: Request) -> list[str]:
    """At most one warning about the (h, w) `roi`, which names the likeliest cause.

    One that the threshold may explain is given only if that is automatic. Shake and drift are
    followed, so a moving camera is named only when something else went wrong, or under `plain`.
    """
    automatic, threshold = not request.settings.threshold, solution.models.threshold(roi)
    hidden, found = 1 - _share(solution.labels.clear, roi) > HIDDEN_SHARE, []
    if automatic and threshold > (HIGH_THRESHOLD if hidden else BLIND_THRESHOLD):
        found = [SCENE_HIDDEN]
    elif any(np.mean(one.evidence[roi] > SUSPECT) > SUSPECT_SHARE for one in solution.inspections):
        found = [MOVER_IN_BACKGROUND]
    elif automatic and _changes_unmarked(solution, roi):
        found = [CHANGE_UNMARKED]
    shape, doubted = roi.shape, bool(found or hidden)
    strict = doubted or request.settings.quality == "plain"
    travel = np.ptp([_corners(pose, shape) for pose in solution.background.poses], axis=0).max()
    if travel > (MOVED if strict else max(MOVED, PANNED * min(shape))):
        return [CAMERA_MOVES]
    return [CAMERA_MOVES] if doubted and _outruns_plate(solution.cells) else found


def mostly_foreground(masks: np.ndarray) -> bool:
    """Whether foreground covers over half of the picture for a good part of the time."""
    crowded = sum(2 * np.count_nonzero(mask) > mask.size for mask in masks)
    return bool(crowded > CROWDED_FRAMES * len(masks))


def _corners(pose: Pose | None, shape: tuple[int, ...]) -> np.ndarray:
    """(2, 4), how far a pose moves the corners of the picture, in cells."""
    height, width = shape
    corners = np.array([[-width, width] * 2, [-height] * 2 + [height] * 2, [2] * 4]) / 2
    return (pose.motion if pose else np.zeros((2, 3))) @ corners


def _outruns_plate(cells: Cells) -> bool:
    """Whether each frame is moved from the next. A fast pan leaves no plate to take poses from."""

    def view(time: int) -> np.ndarray:
        """Blurred, as gaps copy the detail of the plate, which does not move."""
        return cv2.GaussianBlur(luma(cells.values[time]), (0, 0), 1.5)

    seen = np.flatnonzero(cells.shares.max(axis=(1, 2)) > BRIDGED).tolist()
    pairs = list(pairwise(seen))[:: 1 + len(seen) // 3]
    poses = (register(view(one), view(other), cells.shares[one]) for one, other in pairs)
    moves = (np.abs(_corners(pose, cells.shares.shape[1:])).max() for pose in poses)
    return bool(min(moves, default=0) > MOVED)


def _changes_unmarked(solution: CoarseSolution, roi: np.ndarray) -> bool:
    labels, least = solution.labels, PLAIN_CHANGE * solution.cells.unit
    times = range(0, len(labels.clear), 4)
    changed = [np.abs(cv2.blur(labels.changes[t].brightness, (7, 7))) > least for t in times]
    unmarked = _share(changed & labels.clear[::4], roi)
    return bool(unmarked > max(UNMARKED_SHARE, OUTNUMBERED * _share(labels.support[::4], roi)))


def _share(marks: np.ndarray, roi: np.ndarray) -> float:
    """That of the cells in `roi` which are true, over all frames."""
    return int(np.count_nonzero(marks & roi)) / (len(marks) * int(np.count_nonzero(roi)))
