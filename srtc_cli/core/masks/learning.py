"""Learn from a labelling what the scene, its shadows and the objects look like."""

from dataclasses import replace

import numpy as np

from srtc_cli.core.background.bridging import BRIDGED
from srtc_cli.core.grid.cells import grown
from srtc_cli.core.grid.filters import MEAN, blur, dilate
from srtc_cli.core.kernels.jit import kernel
from srtc_cli.core.kernels.threads import parallel_map
from srtc_cli.core.masks.appearance import ObjectColours
from srtc_cli.core.masks.labelling import MARGIN, Labeller, Labels
from srtc_cli.core.masks.models import ClassModels
from srtc_cli.core.masks.shadows import Dimming, shadow_map
from srtc_cli.core.masks.spread import add_squares

# Log-odds against an object from which a place is surely the scene.
SURE = 0.3
# Shadows are believed between these shares of the marked cells that cannot be shadows themselves.
# So a translucent object with nothing to cast it stays an object.
OPAQUE_SHARES = (0.02, 0.1)
# Frames are summed in this many groups, whatever the number of threads.
GROUPS = 4
# A dimming is new if it was under half as deep so many frames before.
LATELY = 4


def learn(
    labeller: Labeller, labels: Labels, models: ClassModels, earlier: ClassModels
) -> ClassModels:
    """The `models` that gave `labels`, improved. `earlier` is what came before this window."""
    count, variances = len(labels.support), models.variances
    changes, observed = labels.changes, labeller.cells.shares > BRIDGED
    shown = labels.clear if observed.all() else labels.clear & grown(observed, MARGIN)

    def measure(first: int) -> tuple[np.ndarray, np.ndarray]:
        sums, shadows = np.zeros((5, *variances.shape[1:]), np.float32), Dimming.unknown().sums
        for time in range(first, count, GROUPS):
            change, frame, new = changes[time], labeller.cells.values[time], observed[time]
            sure = np.empty_like(change.light)
            _surely_scene(labels.odds[time], shown[time], sure)
            add_squares(change[:], sure, variances, sums)
            # Only a new dimming counts, or else one still object's chance likeness would add up.
            if time >= LATELY:
                new = new & (changes[time - LATELY].brightness > change.brightness / 2)
            shadows += Dimming.measured(frame, change, new, variances).sums
        return sums, shadows

    parts = zip(*parallel_map(measure, range(GROUPS)), strict=True)
    sums, shadows = (np.sum(part, axis=0) for part in parts)
    dimming = earlier.dimming.updated(shadows)
    marked, depths = labels.support & labels.evident, dimming.shade()
    objects = marked & ~grown(~labels.support, 1)  # A rim is part scene.

    def narrow(time: int) -> None:
        objects[time] &= shadow_map(changes[time], depths) < 0.5

    if depths.any():
        parallel_map(narrow, np.flatnonzero(objects.any(axis=(1, 2))).tolist())
    opaque = np.count_nonzero(objects) / (1 + np.count_nonzero(marked))
    return replace(
        models,
        spread=earlier.spread.updated(sums),
        dimming=dimming,
        appearance=ObjectColours.of(labeller.bins, objects) if opaque else None,
        shadow_prior=float(np.interp(opaque, OPAQUE_SHARES, (0, 1))),
    )


@kernel
def _surely_scene(odds: np.ndarray, shown: np.ndarray, sure: np.ndarray) -> None:
    """1 in the `shown` cells that have no doubtful place within the margin, and else 0."""
    height, width = odds.shape
    nearby = np.empty((MARGIN + 1, height, width), np.float32)
    blur(odds, MEAN, nearby[0])
    for step in range(MARGIN):
        dilate(nearby[step], nearby[step + 1])
    for y in range(height):
        for x in range(width):
            sure[y, x] = shown[y, x] & (nearby[MARGIN, y, x] <= np.float32(-SURE))
