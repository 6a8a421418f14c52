"""The background at pixels that no frame observes.

Time says nothing about such a pixel, and an error in it returns in every frame. So each gets
its own interpolation filter, fitted to the live pixels round it whose surroundings look alike.
"""

import cv2
import numpy as np

from srtc_cli.core.kernels.threads import parallel_map

# A filter reads the 20 pixels within this squared distance.
FILTER_REACH = 5
# It is fitted on the pixels up to this many rows and columns away: eight for each of its taps.
TRAINING_REACH = 6
# Mean squared difference, in grey levels², at which a training pixel's surroundings count half.
LIKENESS = 20.0
# Pull, in grey levels², towards the plain mean of the eight neighbours.
RIDGE = 30.0
# The second fit reads better values at the other dead pixels; a third adds little.
FITS = 2
# Dead pixels fitted at once, which bounds the memory.
BATCH = 128
# Dead pixels that are corrected however short the clip: a fraction of a second's work.
ALWAYS_AFFORDABLE = 4096

_BORDER = TRAINING_REACH + 2


def mend_dead(plate: np.ndarray, dead: np.ndarray, budget: float) -> np.ndarray:
    """`plate`, (C, H, W), with better values than its rough fill at the `dead` pixels.

    At most `budget` pixels are corrected, those with most contrast round them.
    Dead pixels with no live neighbour keep their fill.
    """
    if not dead.any():
        return plate
    square = np.ones((3, 3), np.uint8)
    rows, columns = np.nonzero(dead & cv2.dilate((~dead).view(np.uint8), square).view(bool))
    if not rows.size:
        return plate
    contrast = cv2.morphologyEx(plate.mean(axis=0), cv2.MORPH_GRADIENT, square)[rows, columns]
    most = max(ALWAYS_AFFORDABLE, int(budget))
    chosen = np.sort(np.argsort(-contrast, kind="stable")[:most])
    rows, columns = rows[chosen], columns[chosen]
    mended = plate.copy()
    for _ in range(FITS):
        mended[:, rows, columns] = _interpolate(mended, dead, rows, columns)
    return mended


def _interpolate(
    plate: np.ndarray, dead: np.ndarray, rows: np.ndarray, columns: np.ndarray
) -> np.ndarray:
    """New values (C, N) for the given pixels. Channels share the filters fitted to their mean."""
    width = dead.shape[1] + 2 * _BORDER
    channels = np.stack([np.pad(channel, _BORDER, "reflect").ravel() for channel in plate])
    grey, live = channels.mean(axis=0), np.pad(~dead, _BORDER).ravel()
    reads = _offsets(2, FILTER_REACH, width)
    window = _offsets(TRAINING_REACH, 2 * TRAINING_REACH**2, width)
    centres = (rows + _BORDER) * width + columns + _BORDER

    def interpolate_batch(start: int) -> np.ndarray:
        batch = centres[start : start + BATCH, None]
        needed, where = np.unique(batch + window, return_inverse=True)
        patches = _centred(grey[needed[:, None] + reads])[where.reshape(len(batch), -1)]
        filters = _fit(patches, live[batch + window])
        own = channels[:, batch + reads]
        return own[..., 1:9].mean(axis=-1) + (filters * _centred(own)[..., 1:]).sum(axis=-1)

    return np.concatenate(parallel_map(interpolate_batch, range(0, len(centres), BATCH)), axis=1)


def _fit(patches: np.ndarray, live: np.ndarray) -> np.ndarray:
    """Filters that predict a patch's centre from the rest of it.

    `patches` is (pixels, training pixels, taps); the first training pixel is the dead one, and
    the first tap is the centre.
    """
    unlike = (patches - patches[:, :1])[..., 1:]
    distance = np.einsum("npt,npt->np", unlike, unlike) / unlike.shape[-1]
    weights = live / (1 + distance / LIKENESS)
    moments = ((patches * weights[..., None]).mT @ patches).astype(np.float64)
    normal = moments[:, 1:, 1:] + RIDGE * np.eye(unlike.shape[-1])
    return np.linalg.solve(normal, moments[:, 1:, :1])[..., 0]


def _centred(patches: np.ndarray) -> np.ndarray:
    """Patches less the mean of the centre's eight neighbours."""
    return patches - patches[..., 1:9].mean(axis=-1, keepdims=True)


def _offsets(reach: int, squared_distance: int, width: int) -> np.ndarray:
    """Flat offsets within `reach` along each axis and within the distance, nearest first."""
    down, across = np.mgrid[-reach : reach + 1, -reach : reach + 1].reshape(2, -1)
    squared = down**2 + across**2
    order = np.argsort(squared, kind="stable")
    return (down * width + across)[order[squared[order] <= squared_distance]]
