"""Say when the default method's result is likely to be wrong."""

import cv2
import numpy as np

from srtc_cli.core.grid.footage import Footage
from srtc_cli.core.methods.alternation import CoarseSolution
from srtc_cli.core.scene.diagnostics import CAMERA_MOVES, camera_moves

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

# Few objects pass a threshold of this many grey levels.
BLIND_THRESHOLD = 50.0
# Water has one above this too, but not with this share of the picture covered as well.
HIGH_THRESHOLD, HIDDEN_SHARE = 20.0, 0.3
# A shift by this share of the frame may be a pan.
FAR_SHIFT = 0.12
# The edge evidence from which L is suspected, and the share of the picture that must have it.
SUSPECT, SUSPECT_SHARE = 0.25, 0.01
# Grey levels by which a patch plainly changes, the share of the picture that must do so unmarked,
# and how many times the marked share that must be.
PLAIN_CHANGE, UNMARKED_SHARE, OUTNUMBERED = 25.0, 0.03, 4.0


def warnings_of(
    footage: Footage, solution: CoarseSolution, roi: np.ndarray, *, automatic: bool
) -> list[str]:
    """At most one warning about the (h, w) `roi`, which names the likeliest cause.

    One that the threshold may explain is given only if that is `automatic`.
    Shake and drift are followed, so a moving camera is named only when something else went wrong.
    """
    labels, background = solution.labels, solution.background
    threshold, covered = solution.models.threshold(roi), 1 - _share(labels.clear, roi)
    hidden = covered > HIDDEN_SHARE
    shifts = [np.hypot(*pose.motion[:, 2]) for pose in background.poses if pose]
    far = max(shifts, default=0) > FAR_SHIFT * min(roi.shape)
    found = []
    if automatic and threshold > (HIGH_THRESHOLD if hidden else BLIND_THRESHOLD):
        found = [SCENE_HIDDEN]
    elif any(np.mean(one.evidence[roi] > SUSPECT) > SUSPECT_SHARE for one in solution.inspections):
        found = [MOVER_IN_BACKGROUND]
    elif automatic and _changes_unmarked(solution, roi):
        found = [CHANGE_UNMARKED]
    suspect = found or far or hidden
    if suspect and camera_moves(footage.frames, footage.missing):
        return [CAMERA_MOVES]
    return found


def _changes_unmarked(solution: CoarseSolution, roi: np.ndarray) -> bool:
    labels, least = solution.labels, PLAIN_CHANGE * solution.cells.unit
    times = range(0, len(labels.clear), 4)
    changed = [np.abs(cv2.blur(labels.changes[t].brightness, (7, 7))) > least for t in times]
    unmarked = _share(changed & labels.clear[::4], roi)
    return bool(unmarked > max(UNMARKED_SHARE, OUTNUMBERED * _share(labels.support[::4], roi)))


def _share(marks: np.ndarray, roi: np.ndarray) -> float:
    """That of the cells in `roi` which are true, over all frames."""
    return int(np.count_nonzero(marks & roi)) / (len(marks) * int(np.count_nonzero(roi)))
