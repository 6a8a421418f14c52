"""What the completion step works out before it minimises anything."""

import cv2
import numpy as np

from srtc_cli.core.completion.weights import along_time, tall
from srtc_cli.core.grid.fill import fill_planes

# Side, in pixels, of the square within which an observed sample makes the spatial guess good.
NEAR = 5
NEAR_TAPS = np.array([0.03, 1, 4, 1, 0.03], np.float32)
# Share of the voxels with no sample in that square from which other frames are asked too.
MOST_HOLES = 1e-4
# What a sample one frame away weighs against that whole square, observed: about one pixel of
# it, so that time takes over only inside holes. It falls threefold with each further frame.
TIME_WEIGHT = 0.03
TIME_TAPS = (3 * TIME_WEIGHT / 3.0 ** np.abs(np.arange(-6, 7))).astype(np.float32)


def first_guess(residual: np.ndarray, missing: np.ndarray) -> None:
    """Fill the gaps of X − L, (C, T, H, W), which hold 0, from the nearest samples."""
    observed = (~missing).astype(np.float32)
    near = _near(observed)
    if np.count_nonzero(near[:, ::2, ::2] == 0) > MOST_HOLES * near.size / 4:
        _across_holes(residual, missing, observed)
        return
    scale = (1 - observed) / np.maximum(near, np.float32(1e-6), out=near)
    for plane in residual:
        cv2.accumulateProduct(tall(_near(plane)), tall(scale), tall(plane))


def _near(clip: np.ndarray) -> np.ndarray:
    pooled = cv2.sepFilter2D(tall(clip), -1, NEAR_TAPS, NEAR_TAPS, borderType=cv2.BORDER_CONSTANT)
    return pooled.reshape(clip.shape)


def _across_holes(residual: np.ndarray, missing: np.ndarray, observed: np.ndarray) -> None:
    """From the same frame near observed pixels, and from the nearest frames deep inside holes."""
    near = np.stack([cv2.blur(frame, (NEAR, NEAR)) for frame in observed])
    near += TIME_TAPS[0] / 10  # The last resort, where no frame in reach has a sample.
    scale = (1 - observed) / (near + along_time(observed, TIME_TAPS))
    spatial = np.stack([fill_planes(residual[:, at], gaps) for at, gaps in enumerate(missing)], 1)
    for plane, pilot in zip(residual, spatial, strict=True):
        plane += (along_time(plane, TIME_TAPS) + near * pilot) * scale


def gap_support(missing: np.ndarray) -> float:
    """The share of observed pixels among those to the left of and above a missing one."""
    left = sum(np.count_nonzero(gaps[:, 1:] > gaps[:, :-1]) for gaps in missing)
    above = sum(np.count_nonzero(gaps[1:] > gaps[:-1]) for gaps in missing)
    return float((left + above) / (2 * np.count_nonzero(missing)))
