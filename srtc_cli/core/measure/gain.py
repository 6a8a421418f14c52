"""The gain between two pictures of a scene."""

import numpy as np

from srtc_cli.core.grid.levels import WHITE

# Grey levels added to both sides of a ratio. Lenses flare and sensors have a floor, so dark places
# follow the light more than their values say, and their noise must not read as a large ratio.
FLARE = np.float32(16)
# Grey levels from which a sample counts as saturated; compression leaves white a little uneven.
SATURATED = WHITE - 2
# The `light_gap` from which a light is another one, and no longer the same one changed a little.
OTHER_LIGHT = 0.3
# Half the width, in log gain, of the cluster of ratios that is taken for the exposure.
EXPOSURE_WIDTH = 0.04
EXPOSURE_SAMPLES = 1500


def lit(planes: np.ndarray, gain: np.ndarray) -> np.ndarray:
    """`planes` under a light of `gain`."""
    shown = planes * gain
    shown += FLARE * (gain - 1)
    return shown


def ratio(frame: np.ndarray, plate: np.ndarray) -> np.ndarray:
    """The gain that takes `plate` to `frame`."""
    return np.maximum(frame + FLARE, np.float32(1)) / np.maximum(plate + FLARE, np.float32(1))


def light_gap(one: np.ndarray, other: np.ndarray) -> float:
    """The size of the log gain between two sets of samples.

    It is their lower quartile, so that objects may cover the rest.
    """
    sizes = np.abs(np.log(ratio(one, other))).ravel()
    return float(np.partition(sizes, sizes.size // 4)[sizes.size // 4]) if sizes.size else 0.0


def exposure(frame: np.ndarray, plate: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """One gain for each channel, (C, 1, 1): the commonest, so that objects are outvoted."""
    step = 1 + int(np.sqrt(np.count_nonzero(usable) / EXPOSURE_SAMPLES))
    pair = np.stack([frame[:, ::step, ::step], plate[:, ::step, ::step]])
    usable = usable[::step, ::step].ravel()
    unclipped = usable & (pair.max(axis=(0, 1)).ravel() < SATURATED)
    chosen = pair.reshape(2, len(frame), -1).compress(unclipped if unclipped.any() else usable, 2)
    logs = np.log(ratio(*chosen))
    if not logs.size:
        return np.ones((len(frame), 1, 1), np.float32)
    brightness = logs.mean(axis=0)
    ranked = np.sort(brightness)
    ends = np.searchsorted(ranked, ranked + 2 * EXPOSURE_WIDTH)
    first = int(np.argmax(ends - np.arange(len(ends))))
    centre = ranked[(first + ends[first]) // 2]
    cluster = logs.compress(np.abs(brightness - centre) <= EXPOSURE_WIDTH, axis=1)
    return np.exp(cluster.mean(axis=1))[:, None, None]
