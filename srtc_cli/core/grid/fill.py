"""A quick spatial fill for gaps of any size, by push–pull over an image pyramid."""

import cv2
import numpy as np

# Taps of the local mean along each axis. A side neighbour counts four times a diagonal one.
NEAR = np.array([1, 4, 1], np.float32) / 6
# Weight of the next coarser level, as a share of a fully observed neighbourhood. It is below
# that of one diagonal neighbour (1/36), so the nearest samples win wherever there are any.
COARSE_WEIGHT = 0.01
# The same for values that are noisy, and so are averaged further.
FADE = 0.1


def fill_planes(planes: np.ndarray, missing: np.ndarray) -> np.ndarray:
    """`planes` (N, H, W) with each `missing` pixel, (H, W), set to a mean of the nearest others.

    Observed pixels are kept and the values under `missing` have no effect, even NaN. With nothing
    observed the planes become 0. The result is a new float32 array.
    """
    filled = np.zeros(planes.shape, np.float32)
    observed = (~missing).view(np.uint8)
    for plane, out in zip(planes, filled, strict=True):
        cv2.copyTo(np.ascontiguousarray(plane, np.float32), observed, out)
    if missing.any() and observed.any():
        means = _local_means(
            list(filled), observed.astype(np.float32), COARSE_WEIGHT, missing.size + 1
        )
        for mean, out in zip(means, filled, strict=True):
            cv2.copyTo(mean, 1 - observed, out)
    return filled


def faded(values: np.ndarray, weights: np.ndarray, reach: int) -> np.ndarray:
    """Local means of (H, W, C) `values`, which fall to 0 beyond `reach` pixels from any weight."""
    levels = reach.bit_length()
    sums = [cv2.multiply(plane, weights) for plane in cv2.split(values)]
    return cv2.merge(_local_means(sums, weights, FADE, levels)).reshape(values.shape)


def _near(plane: np.ndarray) -> np.ndarray:
    return cv2.sepFilter2D(plane, -1, NEAR, NEAR, borderType=cv2.BORDER_CONSTANT)


def _local_means(
    sums: list[np.ndarray], weights: np.ndarray, coarse_weight: float, levels: int
) -> list[np.ndarray]:
    """The weighted mean round each pixel of some pictures, from `sums` = values × `weights`.

    It is drawn towards that of the next coarser of so many `levels`, and the last towards 0.
    """
    near, *means = (_near(part) for part in (weights, *sums))
    if levels == 1 or weights.size == 1 or near.all():  # No coarser level has more to add.
        near += np.float32(1e-20 if levels > 1 else coarse_weight**2 / 3)
        return [mean / near for mean in means]
    small = [cv2.pyrDown(part) for part in sums]
    coarse = _local_means(small, cv2.pyrDown(weights), coarse_weight, levels - 1)
    near += np.float32(coarse_weight)
    for mean, prior in zip(means, coarse, strict=True):
        mean += cv2.pyrUp(prior * np.float32(coarse_weight), dstsize=weights.shape[::-1])
        mean /= near
    return means
