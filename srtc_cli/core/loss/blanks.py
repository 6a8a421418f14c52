"""Tell pixels that were blanked to 0 from the black of a dark scene."""

import cv2
import numpy as np

# Share of a frame that must be 0 to be worth a hint.
BLANK_SHARE = 0.01
# Real black fades in through dark values, while blanked pixels border on the scene itself. So
# the typical pixel beside them must have this share of the frame's typical brightness ...
BORDER_SHARE = 0.5
# ... and this share of its highlights', which a night's noise, clipped at 0, does not reach.
HIGHLIGHT_SHARE = 0.1
# The dimmest border in an integer clip. Below it, a 0 next door is ordinary noise.
NOISE_FLOOR = 12
# A frame with no more values than this is a mask or a drawing, where black is just a colour.
DRAWING_VALUES = 8


def blanked_share(frame: np.ndarray, missing: np.ndarray) -> float:
    """The share of a frame that seems to have been set to 0; 0.0 if its black looks natural."""
    if frame.size - np.count_nonzero(frame) < BLANK_SHARE * frame.size:
        return 0.0
    light = np.maximum.reduce(
        [np.abs(plane, dtype=np.float32) for plane in frame.transpose(2, 0, 1)]
    )
    lit = (light > 0) & ~missing
    if not lit.any():
        return 0.0
    # Black bars around the picture are not damage.
    left, top, width, height = cv2.boundingRect(lit.view(np.uint8))
    inside = np.s_[top : top + height, left : left + width]
    blank = ((light == 0) & ~missing)[inside]
    light, lit = light[inside], lit[inside]
    border = light[lit & cv2.dilate(blank.view(np.uint8), np.ones((3, 3), np.uint8)).view(bool)]
    if blank.mean() < BLANK_SHARE or len(np.unique(border)) <= DRAWING_VALUES:
        return 0.0
    typical, highlight = np.percentile(light[lit], [50, 99])
    floor = 0 if frame.dtype.kind == "f" else NOISE_FLOOR
    abrupt = np.median(border) > max(BORDER_SHARE * typical, HIGHLIGHT_SHARE * highlight, floor)
    return float(blank.sum() / missing.size) if abrupt else 0.0
