"""Learn from a labelling what the scene, its shadows and the objects look like."""

from dataclasses import replace

import numpy as np

from srtc_cli.core.grid.cells import grown
from srtc_cli.core.grid.footage import Cells
from srtc_cli.core.kernels.threads import parallel_map
from srtc_cli.core.separate.background.bridging import BRIDGED
from srtc_cli.core.separate.masks.appearance import ObjectColours
from srtc_cli.core.separate.masks.labelling import MARGIN, Labels
from srtc_cli.core.separate.masks.models import ClassModels
from srtc_cli.core.separate.masks.shadows import Dimming, shadow_map
from srtc_cli.core.separate.masks.spread import BOUND, add_squares

# Frames are summed in this many groups, whatever the number of threads.
GROUPS = 4
# A known scene learns from one frame in so many.
SELDOM = 3
# A dimming is new if it was under half as deep so many frames before.
LATELY = 4
# Shadows are believed between these shares of the marked cells that cannot be shadows themselves.
# So a translucent object with nothing to cast it stays an object.
OPAQUE_SHARES = (0.02, 0.1)


def learn_scene(
    cells: Cells, labels: Labels, models: ClassModels, earlier: ClassModels
) -> ClassModels:
    """The `models` that gave `labels`, with this window's spread and shadows added to `earlier`."""
    changes, variances = labels.changes, models.variances
    bounds = np.float32(BOUND) * variances
    # Later windows only add to what is known.
    step = max(SELDOM // cells.step, 1) if earlier.spread.frames > 1 else 1
    lag = -(-LATELY // cells.step)

    def measure(first: int) -> tuple[np.ndarray, np.ndarray]:
        sums, shadows = np.zeros((4, *variances.shape[1:]), np.float32), Dimming.unknown().sums
        for time in range(first * step, len(changes), GROUPS * step):
            change, new = changes[time], cells.shares[time] > BRIDGED
            sure = labels.clear[time] & grown(new, MARGIN)
            add_squares(change, bounds, sure, sums)
            # Only a new dimming counts, or else one still object's chance likeness would add up.
            if time >= lag:
                new &= changes[time - lag].brightness > change.brightness / 2
            shadows += Dimming.measured(cells.values[time], change, new, variances).sums
        return sums, shadows

    parts = zip(*parallel_map(measure, range(GROUPS)), strict=True)
    sums, shadows = (np.sum(part, axis=0) for part in parts)
    spread, dimming = (
        earlier.spread.updated(step * cells.step * sums),
        earlier.dimming.updated(shadows),
    )
    return replace(models, spread=spread, dimming=dimming)


def learn_objects(cells: Cells, labels: Labels, models: ClassModels) -> ClassModels:
    """The `models` with the colours of the objects in `labels`, and the shadows that they cast."""
    marked, depths = labels.support & labels.evident, models.dimming.shade()
    objects = marked & ~grown(~labels.support, 1)  # A rim is part scene.

    def narrow(time: int) -> None:
        objects[time] &= shadow_map(labels.changes[time], depths) < 0.5

    if depths.any():
        parallel_map(narrow, np.flatnonzero(objects.any(axis=(1, 2))).tolist())
    opaque = np.count_nonzero(objects) / (1 + np.count_nonzero(marked))
    return replace(
        models,
        appearance=ObjectColours.of(cells.values, objects, cells.step) if opaque else None,
        depths=np.float32(np.interp(opaque, OPAQUE_SHARES, (0, 1))) * depths,
    )
