"""X − L, split into what a change of light can explain and what it cannot."""

from typing import NamedTuple

import cv2
import numpy as np

from srtc_cli.core.grid.cells import LUMA, local_mean, square
from srtc_cli.core.grid.levels import WHITE
from srtc_cli.core.kernels.jit import kernel
from srtc_cli.core.measure.gain import FLARE

# What a squared change of hue counts for in the size of a change.
COLOUR = 8.0
# A clipped channel does not follow the light, so shade changes the hue there. Within the first
# figure of white, in grey levels, a change of hue fades to the second share of itself.
SHOULDER, CLIPPED_HUE = 30.0, 0.2


class Change(NamedTuple):
    """How a frame differs from its background. All are (h, w), in grey levels.

    Attributes:
        light: The background's brightness, with its flare.
        brightness: The signed change of it.
        hue: The squared change of colour that dimming all channels alike does not explain.
        texture: The squared change of fine detail that dimming does not explain.
    """

    light: np.ndarray
    brightness: np.ndarray
    hue: np.ndarray
    texture: np.ndarray

    @classmethod
    def of(cls, frame: np.ndarray, background: np.ndarray) -> "Change":
        """From X and L, each (C, h, w)."""
        maps = np.zeros((4, *frame.shape[1:]), np.float32)
        _split(*(part.reshape(len(part), -1) for part in (frame - background, background, maps)))
        light, brightness, _, texture = maps
        rate = brightness / light
        mean = local_mean(rate)
        unevenness = np.abs(local_mean(rate * rate) - mean * mean) * light * light
        # The least variance undoes the spill of the mean across an outline.
        cv2.erode(unevenness, square(1), texture)
        return cls(*maps)


@kernel
def _split(residual: np.ndarray, background: np.ndarray, maps: np.ndarray) -> None:
    """The first three maps. All are flat."""
    channels, size = residual.shape
    s0, s1, s2 = residual[0], residual[channels // 2], residual[channels - 1]
    l0, l1, l2 = background[0], background[channels // 2], background[channels - 1]
    light, brightness, hue = maps[0], maps[1], maps[2]
    for x in range(size):
        brightness[x] = LUMA[0] * s0[x] + LUMA[1] * s1[x] + LUMA[2] * s2[x]
        light[x] = max(LUMA[0] * l0[x] + LUMA[1] * l1[x] + LUMA[2] * l2[x], np.float32(0)) + FLARE
    for x in range(size if channels > 1 else 0):
        rate = brightness[x] / light[x]
        r0, r1 = s0[x] - rate * (l0[x] + FLARE), s1[x] - rate * (l1[x] + FLARE)
        r2 = s2[x] - rate * (l2[x] + FLARE)
        room = (np.float32(WHITE) - max(max(l0[x], l1[x]), l2[x])) * np.float32(1 / SHOULDER)
        room = min(max(room, np.float32(CLIPPED_HUE)), np.float32(1))
        hue[x] = room * room * (r0 * r0 + r1 * r1 + r2 * r2) * np.float32(1 / 3)
