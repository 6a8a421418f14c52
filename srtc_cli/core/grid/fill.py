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
        means = local_means(list(filled), observed.astype(np.float32))
        for mean, out in zip(means, filled, strict=True):
            cv2.copyTo(mean, 1 - observed, out)
    return filled


def faded(values: np.ndarray, weights: np.ndarray, reach: int) -> np.ndarray:
    """Local means of (H, W, C) `values`, which fall to 0 beyond `reach` pixels from any weight."""
    levels = [np.dstack([values * weights[..., None], weights])]
    while 2 ** len(levels) <= reach:
        levels.append(cv2.pyrDown(levels[-1]))
    sums = None
    for level in reversed(levels):
        near = cv2.GaussianBlur(level, (5, 5), 1.1)
        if sums is not None:
            near = cv2.scaleAdd(cv2.pyrUp(sums, dstsize=near.shape[1::-1]), FADE, near)
        sums = near
    assert sums is not None
    return np.asarray(sums[..., :-1] / (sums[..., -1:] + np.float32(FADE ** len(levels) / 2)))


def _near(plane: np.ndarray) -> np.ndarray:
    return cv2.sepFilter2D(plane, -1, NEAR, NEAR, borderType=cv2.BORDER_CONSTANT)


def local_means(sums: list[np.ndarray], weights: np.ndarray) -> list[np.ndarray]:
    """The weighted mean round each pixel of some pictures, from `sums` = values × `weights`.

    All are (H, W), or (H, W, K) for K at once. Where there is no weight at all the mean is 0.
    """
    near = _near(weights)
    means = [_near(part) for part in sums]
    if near.all() or weights.shape[:2] == (1, 1):  # No coarser level has more to add.
        return [mean / np.maximum(near, np.float32(1e-20)) for mean in means]
    coarse = local_means([cv2.pyrDown(part) for part in sums], cv2.pyrDown(weights))
    near += np.float32(COARSE_WEIGHT)
    for mean, small in zip(means, coarse, strict=True):
        mean += cv2.pyrUp(small * np.float32(COARSE_WEIGHT), dstsize=weights.shape[1::-1])
        mean /= near
    return means
