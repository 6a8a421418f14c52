"""What one frame shows against its L."""

from typing import NamedTuple

import cv2
import numpy as np

from srtc_cli.core.background.illumination import blocks_over
from srtc_cli.core.background.lowrank import Background
from srtc_cli.core.grid.cells import square
from srtc_cli.core.grid.filters import MEAN, blur, dilate
from srtc_cli.core.kernels.jit import kernel
from srtc_cli.core.masks.change import Change

# What a squared change of hue counts for in an object's contrast.
COLOUR = 8.0
# An object blurs into the cells beside it by this share of its contrast.
BLEED = np.float32(0.06)
# It shades the scene below and beside it. The deviation of that is a share of its contrast, less
# this share of a place's own change, so a place that is nearly as strong is no shade.
OWN = 0.45
# Shade spreads through places that are dimmed by this share of that contrast, and fades by e over
# this share of the frame's side.
DIMS, REACH = 0.03, 0.2
# A shaken frame's deviation: a share of the contrast within two cells, as no pose is exact, and
# grey levels where it looks past the edge of the plate.
SHAKE, UNSEEN = 0.07, 10.0


class Comparison(NamedTuple):
    """Maps are (h, w).

    Attributes:
        contrast: The greatest change within a cell of each.
        error: The variance of L's own error, and of the objects' blur.
        shade: The variance of the soft shade that objects nearby may cast.
        prior: That of L's light, which is 1 where L has not left the plate.
    """

    change: Change
    contrast: np.ndarray
    error: np.ndarray
    shade: np.ndarray
    prior: np.ndarray

    @classmethod
    def of(cls, frame: np.ndarray, background: Background, time: int, cast: float) -> "Comparison":
        change, light = Change.of(frame, background.values[time]), blocks_over(frame.shape[1:])
        contrast, error = np.empty_like(change.light), light.smooth(background.errors[time])
        _contrast(change[:3], contrast, error)
        if pose := background.poses[time]:
            slopes = cv2.morphologyEx(change.light, cv2.MORPH_GRADIENT, square(2))
            error += np.square(np.float32(SHAKE) * slopes)
            error[pose.outside(error.shape)] += UNSEEN**2
        prior = light.smooth(background.priors[time])
        return cls(change, contrast, error, soft_shade(contrast, change, cast), prior)


def soft_shade(contrast: np.ndarray, change: Change, cast: float) -> np.ndarray:
    """The variance of the shade that objects of this `contrast` cast, at a share `cast` of it."""
    shade = np.empty_like(contrast)
    decay = np.float32(np.exp(-1 / (REACH * np.sqrt(contrast.size))))
    _cast(contrast, change.brightness, decay, np.float32(cast), shade)
    return shade


@kernel
def _contrast(change: tuple[np.ndarray, ...], contrast: np.ndarray, error: np.ndarray) -> None:
    """Fill `contrast`, and turn `error` from a share of the light into a variance."""
    light, brightness, hue = change
    height, width = light.shape
    mean = np.empty(light.shape, np.float32)
    for y in range(height):
        for x in range(width):
            contrast[y, x] = np.sqrt(brightness[y, x] ** 2 + np.float32(COLOUR) * hue[y, x])
    blur(contrast, MEAN, mean)
    dilate(mean, contrast)
    for y in range(height):
        for x in range(width):
            error[y, x] = (error[y, x] * light[y, x]) ** 2 + (BLEED * contrast[y, x]) ** 2


@kernel
def _cast(
    contrast: np.ndarray, own: np.ndarray, decay: np.float32, cast: np.float32, shade: np.ndarray
) -> None:
    """`held` is the greatest contrast that reaches each cell of a row, from above or beside.

    A cell passes on no more of it than its own dimming bears out.
    """
    height, width = contrast.shape
    held, most = np.zeros(width, np.float32), np.empty(width, np.float32)
    left, right = np.empty(width, np.float32), np.empty(width, np.float32)
    zero, half = np.float32(0), np.float32(0.5)
    for y in range(height):
        for x in range(width):
            most[x] = own[y, x] * np.float32(-1 / DIMS)
            held[x] = max(contrast[y, x], half * held[x], min(decay * held[x], most[x]))
        onward = backward = zero
        for x in range(width):
            far = np.uint64(width - 1 - x)
            left[x] = onward = max(held[x], min(decay * onward, most[x]))
            right[far] = backward = max(held[far], min(decay * backward, most[far]))
        for x in range(width):
            held[x] = max(left[x], right[x])
            spare = cast * held[x] - np.float32(OWN) * abs(own[y, x])
            shade[y, x] = max(spare, zero) ** 2
