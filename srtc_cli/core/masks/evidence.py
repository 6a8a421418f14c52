"""How strongly each pixel of S speaks for an object, rather than for noise or a shadow.

The score is |S| over a threshold that varies from pixel to pixel. All levels here are multiples
of the base threshold, so that they hold at any contrast.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from srtc_cli.core.grid.jit import kernel

LUMA = np.array([0.299, 0.587, 0.114], np.float32)
# Deviations of a pixel's own noise that add to the threshold, in quadrature.
NOISE = 2.0
# Any object nearby may take this share of the light from a pixel.
AMBIENT_SHADE = 0.05
# Shadows and reflections lie below an object, with up to this share of its contrast.
SHADE_BELOW = 0.42
# A pixel with an object below it is part of that object; this share is taken off the allowance.
BODY_BELOW = 0.1
# An object's shade fades by e over this share of the frame's height.
SHADE_REACH = 0.25
# Weight of the detail that shading cannot explain, beside |S|.
TEXTURE = 1.25
# A change of hue counts from this many base thresholds, plus the next two terms.
HUE_LEVEL = 0.8
# Colour is noisier than brightness; in deviations of the pixel's noise.
HUE_NOISE = 2.0
# Colour bleeds and reflects round a strong object; as a share of its contrast.
HUE_BLEED = 0.05


@dataclass(frozen=True)
class Limits:
    """What a change is measured against, in grey levels.

    Attributes:
        threshold: The base level of |S|.
        black: The dark end of the clip.
        frame_height: Rows of the whole frame, which set how far a shadow reaches.
    """

    threshold: float
    black: float
    frame_height: int


def luma(planes: np.ndarray) -> np.ndarray:
    """The brightness of (C, H, W) planes."""
    if len(planes) == 1:
        return planes[0]
    return LUMA[0] * planes[0] + LUMA[1] * planes[1] + LUMA[2] * planes[2]


def evidence(
    foreground: np.ndarray, background: np.ndarray, noise: np.ndarray, limits: Limits
) -> np.ndarray:
    """|S| over its threshold for one frame, (C, H, W) each: above 1 speaks for an object."""
    base = np.float32(limits.threshold)
    change = luma(foreground)
    # Sensors have a floor, so even the darkest pixel is taken to hold a little light.
    lit = np.maximum(background - np.float32(limits.black), 0) + np.float32(0.8) * base
    light = luma(lit)
    size = np.abs(change)
    above = _blur(size)
    below = above.copy()
    _trails(above, below, np.float32(np.exp(-1 / (SHADE_REACH * limits.frame_height))))
    texture = _texture(change, light)

    shade = np.maximum(AMBIENT_SHADE * light + SHADE_BELOW * above - BODY_BELOW * below, 0)
    darker = change < 0
    level = np.sqrt(base**2 + (NOISE * noise) ** 2) + darker * shade / (1 + (texture / base) ** 2)
    score = (size + darker * texture * TEXTURE) / level
    if len(foreground) == 1:
        return score
    hue = _hue_change(foreground, lit, change / light)
    hue /= HUE_LEVEL * base + HUE_NOISE * noise + HUE_BLEED * np.maximum(above, below)
    return cv2.magnitude(score, hue)


def _blur(plane: np.ndarray) -> np.ndarray:
    return cv2.blur(plane, (3, 3))


def _inner(plane: np.ndarray) -> np.ndarray:
    """The least value round each pixel, which undoes the spill of a blur across an outline."""
    return cv2.erode(plane, np.ones((3, 3), np.uint8))


def _texture(change: np.ndarray, light: np.ndarray) -> np.ndarray:
    """The local deviation of `change` from the best multiple of the background."""
    shared = _blur(change * light)
    left = _blur(change * change) - shared * shared / _blur(light * light)
    return np.sqrt(np.maximum(_inner(left), 0))


def _hue_change(foreground: np.ndarray, lit: np.ndarray, dimming: np.ndarray) -> np.ndarray:
    """The part of a colour change that dimming all channels alike does not explain."""
    squares = [_blur(plane) ** 2 for plane in foreground - dimming * lit]
    return np.sqrt(_inner(np.mean(squares, axis=0)))


@kernel
def _trails(above: np.ndarray, below: np.ndarray, decay: np.float32) -> None:
    """Raise each value to the largest one above it, or below it, faded by distance."""
    height, width = above.shape
    for y in range(1, height):
        here, last = above[y], above[y - 1]
        for x in range(width):
            here[x] = max(here[x], decay * last[x])
        here, last = below[height - 1 - y], below[height - y]
        for x in range(width):
            here[x] = max(here[x], decay * last[x])
