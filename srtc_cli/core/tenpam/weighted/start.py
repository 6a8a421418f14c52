"""The first S, and how well the gaps are surrounded by samples."""

from typing import NamedTuple

import cv2
import numpy as np

from srtc_cli.core.grid.fill import local_means
from srtc_cli.core.kernels.jit import kernel
from srtc_cli.core.kernels.threads import parallel_map
from srtc_cli.core.tenpam.weighted.weights import five_taps

# Side, in pixels, of the square within which an observed sample makes the spatial guess good, and
# what samples one and two pixels away weigh along each axis.
NEAR = 5
NEAR_TAPS = np.float32(0.25), np.float32(0.0075)
# Share of the voxels with no sample in that square from which other frames are asked too.
MOST_HOLES = 1e-4
# What a sample one frame away weighs against that whole square, observed: about one pixel of
# it, so that time takes over only inside holes. It falls threefold with each further frame.
TIME_WEIGHT = 0.03
TIME_TAPS = (3 * TIME_WEIGHT / 3.0 ** np.abs(np.arange(-6, 7))).astype(np.float32)
# Frames that are filled together, as the channels of one picture. OpenCV takes no more.
AT_ONCE = 128


def first_guess(residual: np.ndarray, missing: np.ndarray) -> None:
    """Fill the gaps of X − L, (C, T, H, W), from the nearest samples. They hold finite values."""
    if not _from_own_frames(residual, missing.view(np.uint8), MOST_HOLES * missing.size):
        _across_holes(residual, missing)


@kernel
def _from_own_frames(residual: np.ndarray, missing: np.ndarray, most_holes: float) -> bool:
    """Gives up, and returns False, once over `most_holes` voxels have no sample near them."""
    channels, count, height, width = residual.shape
    stride, holes = width + 2, 0
    padded = np.zeros((height + 4, stride), np.float32)
    line = np.zeros(height * stride + 4, np.float32)
    sums, scale = np.empty((height, stride), np.float32), np.empty((height, stride), np.float32)
    for t in range(count):
        for y in range(height):
            for x in range(width):
                padded[y + 2, x] = np.float32(missing[t, y, x] == 0)
        _near(padded, line, scale)
        for y in range(height):
            empty = np.int32(0)
            for x in range(width):
                empty = np.int32(empty + np.int32(scale[y, x] == 0))
                scale[y, x] = np.float32(missing[t, y, x] != 0) / max(scale[y, x], np.float32(1e-9))
            holes += int(empty)
        if holes > most_holes:
            return False
        for c in range(channels):
            for y in range(height):
                for x in range(width):
                    padded[y + 2, x] = residual[c, t, y, x] * np.float32(missing[t, y, x] == 0)
            _near(padded, line, sums)
            for y in range(height):
                for x in range(width):
                    residual[c, t, y, x] = padded[y + 2, x] + sums[y, x] * scale[y, x]
    return True


@kernel
def _near(padded: np.ndarray, line: np.ndarray, out: np.ndarray) -> None:
    five_taps(padded.reshape(-1), padded.shape[1], NEAR_TAPS, line[2:-2])
    five_taps(line, 1, NEAR_TAPS, out.reshape(-1))


def _across_holes(residual: np.ndarray, missing: np.ndarray) -> None:
    """From the same frame near observed pixels, and from the nearest frames deep inside holes."""
    for first in range(0, len(missing), AT_ONCE):
        span = slice(first, first + AT_ONCE)
        observed = _time_last(~missing[span])
        known = [_time_last(plane[span]) * observed for plane in residual]
        near = cv2.blur(observed, (NEAR, NEAR)).reshape(observed.shape)
        near += TIME_TAPS[0] / 10  # The last resort, where no frame in reach has a sample.
        scale = (1 - observed) / (near + _along_time(observed))
        flat = [np.squeeze(part, 2) if part.shape[2] == 1 else part for part in (*known, observed)]
        for plane, values, pilot in zip(
            residual, known, local_means(flat[:-1], flat[-1]), strict=True
        ):
            values += (_along_time(values) + near * pilot.reshape(near.shape)) * scale
            plane[span] = np.moveaxis(values, 2, 0)


def _time_last(clip: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(np.moveaxis(clip, 0, 2), np.float32)


def _along_time(clip: np.ndarray) -> np.ndarray:
    """Each pixel's history, (H, W, T), filtered with `TIME_TAPS`, taking 0 beyond the ends."""
    series = clip.reshape(-1, clip.shape[2])
    filtered = cv2.filter2D(series, -1, TIME_TAPS[None], borderType=cv2.BORDER_CONSTANT)
    return filtered.reshape(clip.shape)


class Support(NamedTuple):
    """The shares of observed pixels among those to the left of a missing one, and above it."""

    across: float
    down: float

    @classmethod
    def of(cls, missing: np.ndarray) -> "Support":
        def count(gaps: np.ndarray) -> list[int]:
            marks = gaps[:, 1:] > gaps[:, :-1], gaps[1:] > gaps[:-1], gaps
            return [int(np.count_nonzero(part)) for part in marks]

        across, down, lost = np.sum(parallel_map(count, missing), axis=0).tolist()
        return cls(across / max(lost, 1), down / max(lost, 1))

    @property
    def mean(self) -> float:
        return (self.across + self.down) / 2
