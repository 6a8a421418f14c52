"""Learn from a labelling what the scene, its shadows and the objects look like."""

from dataclasses import replace

import cv2
import numpy as np

from srtc_cli.core.grid.cells import grown
from srtc_cli.core.kernels.threads import parallel_map
from srtc_cli.core.masks.appearance import ObjectColours
from srtc_cli.core.masks.beliefs import Beliefs
from srtc_cli.core.masks.labelling import MARGIN, Labeller, Labels
from srtc_cli.core.masks.shadows import Dimming, shadow_map
from srtc_cli.core.masks.spread import add_squares

# Log-odds against an object from which a place is surely the scene.
SURE = 0.3
# Shadows are believed between these shares of the marked cells that cannot be shadows themselves.
# So a translucent object with nothing to cast it stays an object.
CASTERS = (0.02, 0.1)
# Frames are summed in this many groups, whatever the number of threads.
GROUPS = 4
# A dimming is new if it was under half as deep so many frames before.
LATELY = 4


def learn(labeller: Labeller, labels: Labels, beliefs: Beliefs, earlier: Beliefs) -> Beliefs:
    """The `beliefs` that gave `labels`, improved. `earlier` is what came before this window."""
    count, variances = len(labels.support), beliefs.variances

    def measure(first: int) -> tuple[np.ndarray, np.ndarray]:
        sums, shadows = np.zeros((5, *variances.shape[1:]), np.float32), Dimming.unknown().sums
        for time in range(first, count, GROUPS):
            change = labels.changes[time]
            unsure = grown(cv2.blur(labels.odds[time], (3, 3)) > -SURE, MARGIN)
            frame, observed = labeller.cells.values[time], labeller.cells.shares[time] > 0
            sure = labels.clear[time] & ~unsure & grown(observed, MARGIN)
            add_squares(change[:], sure.astype(np.float32), variances, sums)
            # Only a new dimming counts, or else one still object's chance likeness would add up.
            earlier_change = labels.changes[time - LATELY].brightness if time >= LATELY else 0
            new = earlier_change > change.brightness / 2
            shadows += Dimming.measured(frame, change, observed & new, variances).sums
        return sums, shadows

    parts = zip(*parallel_map(measure, range(GROUPS)), strict=True)
    sums, shadows = (np.sum(part, axis=0) for part in parts)
    dimming = earlier.dimming.updated(shadows)
    objects, depths = labels.support & labels.evident, dimming.shade()

    def narrow(time: int) -> None:
        objects[time] &= shadow_map(labels.changes[time], depths) < 0.5
        objects[time] &= ~grown(~labels.support[time], 1)  # A rim is part scene.

    parallel_map(narrow, np.flatnonzero(objects.any(axis=(1, 2))).tolist())
    opaque = np.count_nonzero(objects) / (1 + np.count_nonzero(labels.support & labels.evident))
    return replace(
        beliefs,
        spread=earlier.spread.updated(sums),
        dimming=dimming,
        appearance=ObjectColours.of(labeller.bins, objects) if opaque else None,
        casters=float(np.interp(opaque, CASTERS, (0, 1))),
    )
