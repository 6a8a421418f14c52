"""Shadows: soft ones beside an object, and hard ones of a depth that is learnt from the clip.

One place shows too little detail to tell a shadow from an object, but all the places that are
dimmed alike show it well, wherever the light comes from.
"""

from dataclasses import dataclass

import cv2
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from srtc_cli.core.grid.cells import luma, square
from srtc_cli.core.kernels.jit import kernel
from srtc_cli.core.measure.detail import detail_products
from srtc_cli.core.measure.gain import FLARE
from srtc_cli.core.separate.masks.change import Change

# An object shades the scene below and beside it. The deviation of that is a share of its contrast,
# less this share of a place's own change, so a place that is nearly as strong is no shade.
OWN = 0.45
# Shade spreads through places that are dimmed by this share of that contrast, and fades by e over
# this share of the frame's side.
DIMS, REACH = 0.03, 0.2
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
PROOF = 5.0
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
        darker = np.square(np.minimum(change.brightness, 0))
        usable = observed & (darker > DIMMED**2 * variances[0])
        usable &= change.hue < DIMMED**2 * variances[1] + TINT**2 * darker
        if not (rows := np.flatnonzero(usable.any(axis=1))).size:
            return cls.unknown()
        band = slice(rows[0], rows[-1] + 1)
        shown, light, usable = luma(frame[:, band]), change.light[band], usable[band]
        products = detail_products(shown, light - FLARE, usable, 2, SAME_SURFACE)
        places = np.flatnonzero(usable)
        left = ((shown.take(places) + FLARE) / light.take(places)).clip(1e-3, 1 - 1e-3)
        shared, _, expected = products.reshape(3, -1).take(places, axis=1) / left
        classes = (left * BINS).astype(int)
        return cls(
            np.stack([np.bincount(classes, one, BINS) for one in (shared, expected, shared**2)])
        )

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
    if not shade.any():
        return np.zeros_like(change.light)
    left = cv2.divide(change.brightness, change.light, scale=BINS)
    classes = cv2.addWeighted(left, 1, left, 0, BINS - 0.5, dtype=cv2.CV_8U)
    table = np.zeros(256, np.float32)
    table[:BINS] = shade
    deepest = cv2.erode(classes, square(PENUMBRA))
    return np.maximum(cv2.LUT(classes, table), cv2.LUT(deepest, table))


def soft_shade(contrast: np.ndarray, change: Change, cast: float) -> np.ndarray:
    """The deviation of the shade that objects of this `contrast` cast, at a share `cast` of it."""
    held = np.empty_like(contrast)
    decay = np.float32(np.exp(-1 / (REACH * np.sqrt(contrast.size))))
    _reach(contrast, change.brightness, decay, held)
    return np.maximum(cv2.addWeighted(held, cast, np.abs(change.brightness), -OWN, 0), 0)


@kernel
def _reach(contrast: np.ndarray, own: np.ndarray, decay: np.float32, out: np.ndarray) -> None:
    """The greatest contrast that reaches each cell, from above or beside.

    A cell passes on no more of it than its `own` dimming bears out.
    """
    height, width = contrast.shape
    zero, bound = np.float32(0), np.float32(-1 / DIMS)
    for y in range(height):
        held, above, dimming = out[y], out[y - 1] if y else contrast[0], own[y]
        for x in range(width):
            passed = min(decay * above[x], bound * dimming[x])
            held[x] = max(max(contrast[y, x], np.float32(0.5) * above[x]), passed)
        onward = backward = zero
        for x in range(width):
            far = np.uint64(width - 1 - x)
            held[x] = onward = max(held[x], min(decay * onward, bound * dimming[x]))
            held[far] = backward = max(held[far], min(decay * backward, bound * dimming[far]))
