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
        maps = np.empty((4, *frame.shape[1:]), np.float32)
        _split(*(part.reshape(len(part), -1) for part in (frame, background, maps)))
        light, _, _, rate = maps
        mean = local_mean(rate)
        unevenness = cv2.absdiff(local_mean(np.square(rate, out=rate)), np.square(mean, out=mean))
        unevenness *= np.square(light, out=mean)
        # The least variance undoes the spill of the mean across an outline.
        cv2.erode(unevenness, square(1), maps[3])
        return cls(*maps)

    @property
    def size(self) -> np.ndarray:
        return np.sqrt(cv2.scaleAdd(self.hue, COLOUR, np.square(self.brightness)))


@kernel
def _split(frame: np.ndarray, background: np.ndarray, maps: np.ndarray) -> None:
    """The first three maps, and the change of brightness over the light. All are flat."""
    channels, size = frame.shape
    f0, f1, f2 = frame[0], frame[channels // 2], frame[channels - 1]
    l0, l1, l2 = background[0], background[channels // 2], background[channels - 1]
    light, brightness, hue, rate = maps[0], maps[1], maps[2], maps[3]
    for x in range(size):
        brightness[x] = (
            LUMA[0] * (f0[x] - l0[x]) + LUMA[1] * (f1[x] - l1[x]) + LUMA[2] * (f2[x] - l2[x])
        )
    for x in range(size):  # A loop over too many arrays is not vectorised.
        light[x] = max(LUMA[0] * l0[x] + LUMA[1] * l1[x] + LUMA[2] * l2[x], np.float32(0)) + FLARE
    for x in range(size):
        hue[x], rate[x] = 0, brightness[x] / light[x]
    for x in range(size if channels > 1 else 0):
        r0 = f0[x] - l0[x] - rate[x] * (l0[x] + FLARE)
        r1 = f1[x] - l1[x] - rate[x] * (l1[x] + FLARE)
        r2 = f2[x] - l2[x] - rate[x] * (l2[x] + FLARE)
        room = (np.float32(WHITE) - max(max(l0[x], l1[x]), l2[x])) * np.float32(1 / SHOULDER)
        room = min(max(room, np.float32(CLIPPED_HUE)), np.float32(1))
        hue[x] = room * room * (r0 * r0 + r1 * r1 + r2 * r2) * np.float32(1 / 3)
