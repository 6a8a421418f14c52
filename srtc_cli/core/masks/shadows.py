"""Learn by how much a clip's shadows dim the scene.

A shadow scales the scene's own detail, and an object replaces it. One place shows too little of
that to tell, but all the places that are dimmed alike show it well, wherever the light comes from.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from srtc_cli.core.grid.cells import LUMA
from srtc_cli.core.grid.filters import dilate
from srtc_cli.core.kernels.jit import kernel
from srtc_cli.core.masks.change import Change
from srtc_cli.core.measure.gain import FLARE

# Classes of the share of the light that is left, from 0 to 1.
BINS = 32
# Neighbours belong to one surface if their shares differ by less than this, in grey levels.
SAME_SURFACE = 12.0
# Squared detail, in grey levels², that a class needs before it is half believed.
ENOUGH_DETAIL = 200.0
# Deviations of chance agreement that are taken off.
DEVIATIONS = 1.0
# A class is no shadow if it keeps under the first share of the detail, and wholly from the second.
KEPT = (0.15, 0.3)
# A light has one depth of shadow, and dark objects fill the classes beside it. So a class must also
# keep such shares of what the best one keeps within so many classes.
PEAK, NEARBY = (0.75, 0.9), 5
# That holds for this many of the darkest classes. Penumbras and diffuse shade fill all the rest.
DEEP = 23
# One of those must pass so many deviations, as a mistake there would hide a plain, dark object.
PROOF = 4.5
# The lightest classes are left to soft shade. Any faint change seems to keep the detail.
FAINT = 3
# A class that is less surely a shadow's than this is none.
LEAST = 0.5
# A cell counts if it is dimmed by so many deviations, and its hue changes by no more than as many
# and this share of the dimming.
DIMMED, TINT = 4.0, 0.15
# Cells over which a shadow fades at its rim.
PENUMBRA = 2
# Share of what is known that is kept when more is learnt.
MEMORY = 0.8


@dataclass(frozen=True)
class Dimming:
    """`sums` is (3, BINS): the scene's detail times the frame's, what a shadow gives, its noise."""

    sums: np.ndarray

    @classmethod
    def unknown(cls) -> "Dimming":
        return cls(np.zeros((3, BINS)))

    @classmethod
    def measured(
        cls, frame: np.ndarray, change: Change, observed: np.ndarray, variances: np.ndarray
    ) -> "Dimming":
        """From one (C, h, w) frame. `variances` are those of a `Spread`."""
        sums = np.zeros((3, BINS))
        _add_detail(frame, change[:3], observed, variances, sums)
        return cls(sums)

    def updated(self, sums: np.ndarray) -> "Dimming":
        return Dimming(MEMORY * self.sums + sums)

    def shade(self) -> np.ndarray:
        """How surely each class is a shadow's, from 0 to 1."""
        found, expected, noise = (np.convolve(row, [0.25, 0.5, 0.25], "same") for row in self.sums)
        kept = (found - DEVIATIONS * np.sqrt(noise)) / (expected + ENOUGH_DETAIL)
        shade, deep = np.interp(kept, KEPT, (0, 1)), kept[:DEEP]
        best = sliding_window_view(np.pad(deep, NEARBY), 2 * NEARBY + 1).max(axis=1)
        shade[:DEEP] *= np.interp(deep / np.maximum(best, KEPT[0]), PEAK, (0, 1))
        shade[:DEEP] *= (found > PROOF * np.sqrt(noise))[:DEEP]
        shade[-FAINT:] = 0
        return np.float32(shade > LEAST) * shade.astype(np.float32)


def shadow_map(change: Change, shade: np.ndarray) -> np.ndarray:
    """How surely each cell is as dim as a shadow, or on the lighter rim of one.

    `shade` says that for each class.
    """
    found = np.zeros(change.light.shape, np.float32)
    if shade.any():
        _look_up(change.brightness, change.light, np.append(shade, np.float32(0)), found)
    return found


@kernel
def _look_up(brightness: np.ndarray, light: np.ndarray, table: np.ndarray, out: np.ndarray) -> None:
    """The `table` has one more entry, for what is not dimmed."""
    height, width = light.shape
    depths, bins = np.empty((PENUMBRA + 1, height, width), np.float32), np.float32(BINS)
    for y in range(height):
        for x in range(width):
            depths[0, y, x] = min(max(-bins * brightness[y, x] / light[y, x], np.float32(0)), bins)
    for step in range(PENUMBRA):
        dilate(depths[step], depths[step + 1])
    for y in range(height):
        for x in range(width):
            if depths[PENUMBRA, y, x] > FAINT:
                own, deepest = int(bins - depths[0, y, x]), int(bins - depths[PENUMBRA, y, x])
                out[y, x] = max(table[own], table[deepest])


@kernel
def _add_detail(
    frame: np.ndarray,
    change: tuple[np.ndarray, ...],
    observed: np.ndarray,
    variances: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Detail is the step to the cell two further on, right and down."""
    light, brightness, hue = change
    channels, height, width = frame.shape
    least, tint = np.float32(DIMMED**2), np.float32(TINT**2)
    usable = np.empty(light.shape, np.bool_)
    for y in range(height):
        for x in range(width):
            darker = min(brightness[y, x], np.float32(0)) ** 2
            grey = hue[y, x] < least * variances[2, y, x] + tint * darker
            usable[y, x] = observed[y, x] & grey & (darker > least * variances[0, y, x])

    def lit(y: int, x: int) -> float:
        red, green, blue = frame[0, y, x], frame[channels // 2, y, x], frame[channels - 1, y, x]
        return LUMA[0] * red + LUMA[1] * green + LUMA[2] * blue + FLARE

    for y in range(height - 2):
        for x in range(width - 2):
            for down in range(2 if usable[y, x] else 0):
                v, u = y + 2 * down, x + 2 - 2 * down
                here, there = lit(y, x), lit(v, u)
                share = (here + there) / (light[y, x] + light[v, u])
                scene, shown = light[v, u] - light[y, x], there - here
                if usable[v, u] and 0 <= share < 1 and max(abs(scene), abs(shown)) < SAME_SURFACE:
                    sums[0, int(share * BINS)] += scene * shown
                    sums[1, int(share * BINS)] += scene * scene * share
                    sums[2, int(share * BINS)] += (scene * shown) ** 2
