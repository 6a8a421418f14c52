"""A quick spatial fill for gaps of any size, by push–pull over an image pyramid."""

import cv2
import numpy as np

from srtc_cli.core.grid.threads import parallel_map

# Taps of the local mean along each axis. A side neighbour counts four times a diagonal one.
NEAR = np.array([1, 4, 1], np.float32) / 6
# Weight of the next coarser level, as a share of a fully observed neighbourhood. It is below
# that of one diagonal neighbour (1/36), so the nearest samples win wherever there are any.
COARSE_WEIGHT = 0.01


def fill_gaps(planes: np.ndarray, missing: np.ndarray) -> np.ndarray:
    """`planes` (N, H, W) with each missing pixel set to a mean of its nearest observed ones.

    Observed pixels are kept and the values under `missing` have no effect, even NaN. A plane
    with nothing observed becomes 0. The result is a new float32 array.
    """
    filled = np.zeros(planes.shape, np.float32)

    def fill_plane(index: int) -> None:
        plane, gaps = filled[index], missing[index]
        if gaps.all():
            return
        observed = (~gaps).view(np.uint8)
        cv2.copyTo(np.ascontiguousarray(planes[index], np.float32), observed, plane)
        if gaps.any():
            means = _local_means(plane, observed.astype(np.float32))
            cv2.copyTo(means, 1 - observed, plane)

    parallel_map(fill_plane, range(len(planes)))
    return filled


def _local_means(sums: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The weighted mean round each pixel, from `sums` = values × `weights`."""
    if sums.size == 1:
        return sums / weights
    coarse = _local_means(cv2.pyrDown(sums), cv2.pyrDown(weights))
    means = cv2.pyrUp(coarse * np.float32(COARSE_WEIGHT), dstsize=sums.shape[::-1])
    means += cv2.sepFilter2D(sums, -1, NEAR, NEAR, borderType=cv2.BORDER_CONSTANT)
    means /= cv2.sepFilter2D(
        weights, -1, NEAR, NEAR, delta=COARSE_WEIGHT, borderType=cv2.BORDER_CONSTANT
    )
    return means
