"""A frame with each object's outline, box and id drawn on it."""

from collections.abc import Sequence

import cv2
import numpy as np

from srtc_cli.core.objects.sighting import Sighting

# RGB. All are light, so that they show on a dark rim and black digits show on them.
COLOURS = (
    (255, 225, 25),
    (70, 220, 255),
    (255, 130, 220),
    (120, 240, 100),
    (255, 160, 60),
    (180, 165, 255),
    (255, 120, 110),
    (150, 255, 215),
)
# A picture's shorter side, in pixels, for each pixel of line and for each of a digit's height.
LINE_SPAN, DIGIT_SPAN = 400, 40
SMALLEST_DIGIT = 8

_FONT = cv2.FONT_HERSHEY_SIMPLEX
_BLACK = (0, 0, 0)


def colour_of(id: int) -> tuple[int, int, int]:
    return COLOURS[(id - 1) % len(COLOURS)]


def draw_overlay(frame: np.ndarray, mask: np.ndarray, objects: Sequence[Sighting]) -> np.ndarray:
    """A new (H, W, 3) RGB picture, from an 8-bit grey or RGB frame and the tracker's rows."""
    frame = np.atleast_3d(frame)
    picture = frame.repeat(3, axis=2) if frame.shape[2] == 1 else frame.copy()
    line = max(1, round(min(mask.shape) / LINE_SPAN))
    largest_first = sorted(objects, key=lambda one: -one.area)
    for one in largest_first:
        _outline(picture, mask, one, line)
    for one in largest_first:
        start = one.left - 2 * line, one.top - 2 * line
        stop = one.left + one.width - 1 + 2 * line, one.top + one.height - 1 + 2 * line
        rim = (start[0] - line, start[1] - line), (stop[0] + line, stop[1] + line)
        cv2.rectangle(picture, *rim, _BLACK, 1)
        cv2.rectangle(picture, start, stop, colour_of(one.id), line)
    for one in largest_first:
        _label(picture, one, line)
    return picture


def _outline(picture: np.ndarray, mask: np.ndarray, one: Sighting, line: int) -> None:
    """The mask's own edge within the box: where the box cuts another object, there is none."""
    box = np.s_[
        max(one.top - line, 0) : one.top + one.height + line,
        max(one.left - line, 0) : one.left + one.width + line,
    ]
    inside = mask[box].astype(np.uint8)
    edge = inside > cv2.erode(
        inside, cv2.getStructuringElement(cv2.MORPH_CROSS, (2 * line + 1,) * 2)
    )
    picture[box][edge] = colour_of(one.id)


def _label(picture: np.ndarray, one: Sighting, line: int) -> None:
    """The id on a tag above the box, moved as far as it must be to stay in the picture."""
    digit = max(SMALLEST_DIGIT, round(min(picture.shape[:2]) / DIGIT_SPAN))
    scale = cv2.getFontScaleFromHeight(_FONT, digit, line)
    (width, height), _ = cv2.getTextSize(str(one.id), _FONT, scale, line)
    pad = line + 1
    across, down = width + 2 * pad, height + 2 * pad
    left = max(0, min(one.left - 2 * line, picture.shape[1] - across))
    top = max(0, one.top - 2 * line - down)
    cv2.rectangle(picture, (left, top), (left + across - 1, top + down - 1), colour_of(one.id), -1)
    corner = left + pad, top + pad + height - 1
    cv2.putText(picture, str(one.id), corner, _FONT, scale, _BLACK, line, cv2.LINE_AA)
