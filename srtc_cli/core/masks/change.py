"""X − L, split into what a change of light can explain and what it cannot."""

from typing import NamedTuple

import numpy as np

from srtc_cli.core.grid.cells import LUMA
from srtc_cli.core.grid.filters import MEAN, blur, dilate
from srtc_cli.core.grid.levels import WHITE
from srtc_cli.core.kernels.jit import kernel
from srtc_cli.core.measure.gain import FLARE

# The outer taps of a slight blur. It takes a quarter off the noise, and little off a thin object.
SMOOTHING = np.float32(0.07)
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
        maps = np.empty((4, *frame.shape[1:]), np.float32)
        _split(frame, background, maps)
        _texture(maps)
        return cls(*maps)


@kernel
def _split(frame: np.ndarray, background: np.ndarray, maps: np.ndarray) -> None:
    """The first three maps."""
    channels, height, width = frame.shape
    residual, sharp = np.empty(frame.shape, np.float32), maps[3]
    for c in range(channels):
        for y in range(height):
            for x in range(width):
                sharp[y, x] = frame[c, y, x] - background[c, y, x]
        blur(sharp, SMOOTHING, residual[c])
    r, g, b = 0, channels // 2, channels - 1
    for y in range(height):
        s0, s1, s2 = residual[r, y], residual[g, y], residual[b, y]
        l0, l1, l2 = background[r, y], background[g, y], background[b, y]
        light, brightness, hue = maps[0, y], maps[1, y], maps[2, y]
        for x in range(width):
            brightness[x] = LUMA[0] * s0[x] + LUMA[1] * s1[x] + LUMA[2] * s2[x]
        for x in range(width):
            grey = LUMA[0] * l0[x] + LUMA[1] * l1[x] + LUMA[2] * l2[x]
            light[x] = max(grey, np.float32(0)) + FLARE
        hue[:] = 0
        for x in range(width if channels > 1 else 0):
            rate = brightness[x] / light[x]
            r0, r1 = s0[x] - rate * (l0[x] + FLARE), s1[x] - rate * (l1[x] + FLARE)
            r2 = s2[x] - rate * (l2[x] + FLARE)
            room = (np.float32(WHITE) - max(l0[x], l1[x], l2[x])) * np.float32(1 / SHOULDER)
            room = min(max(room, np.float32(CLIPPED_HUE)), np.float32(1))
            hue[x] = room * room * (r0 * r0 + r1 * r1 + r2 * r2) * np.float32(1 / 3)


@kernel
def _texture(maps: np.ndarray) -> None:
    """The last map: the variance of the rate of change round each cell, in grey levels."""
    _, height, width = maps.shape
    light, brightness, texture = maps[0], maps[1], maps[3]
    moments = np.empty((2, height, width), np.float32)
    for power in range(2):
        for y in range(height):
            for x in range(width):
                rate = brightness[y, x] / light[y, x]
                texture[y, x] = rate * rate if power else rate
        blur(texture, MEAN, moments[power])
    mean, square = moments[0], moments[1]
    for y in range(height):
        for x in range(width):
            square[y, x] = -abs(square[y, x] - mean[y, x] * mean[y, x]) * light[y, x] * light[y, x]
    dilate(square, texture)  # The least variance undoes the spill of the blur across an outline.
    for y in range(height):
        for x in range(width):
            texture[y, x] = -texture[y, x]
