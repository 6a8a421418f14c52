"""The first S, and how well the gaps are surrounded by samples."""

from typing import NamedTuple

import numpy as np

from srtc_cli.core.kernels.jit import kernel
from srtc_cli.core.kernels.threads import parallel_map

# What samples one and two pixels away weigh along each axis, where the pixel itself weighs 1.
NEAR, FAR = np.float32(0.25), np.float32(0.0075)
# What the frame before weighs beside them, as it has been filled.
BEFORE = np.float32(0.002)


def first_guess(residual: np.ndarray, missing: np.ndarray) -> None:
    """Fill the gaps of X − L, (C, T, H, W), with the mean of the samples within two pixels.

    Where there are none, the frame before serves. The gaps must hold finite values.
    """
    height, width = missing.shape[1:]
    room = np.zeros((4 + len(residual), (height + 5) * (width + 2)), np.float32)
    _near_means(residual, missing.view(np.uint8), room)


@kernel
def _near_means(residual: np.ndarray, missing: np.ndarray, room: np.ndarray) -> None:
    """Each row of `room` holds a flat frame, with two zeros between its lines and round it."""
    channels, count, height, width = residual.shape
    one, two, line = np.uint64(1), np.uint64(2), np.uint64(width + 2)
    size, corner = np.uint64(height) * line, two * line + two
    known, tall = room[0], room[1]
    for t in range(count):
        for channel in range(-1, channels):  # The first round sums the samples' weights.
            for y in range(height):
                at = corner + np.uint64(y) * line
                for x in range(width):
                    value = np.float32(1) if channel < 0 else residual[channel, t, y, x]
                    known[at + np.uint64(x)] = value * np.float32(missing[t, y, x] == 0)
            for i in range(size + two):
                near, far = (
                    known[i + line] + known[i + line + two * line],
                    known[i + two * two * line],
                )
                tall[i] = known[i + two * line] + NEAR * near + FAR * (known[i] + far)
            sums, weights, last = room[2 if channel < 0 else 3], room[2], room[4 + channel]
            for i in range(size):
                near, far = tall[i + one] + tall[i + one + two], tall[i] + tall[i + two + two]
                sums[i] = tall[i + two] + NEAR * near + FAR * far
            for y in range(0 if channel < 0 else height):
                for x in range(width):
                    at = np.uint64(y) * line + np.uint64(x)
                    mean = (sums[at] + BEFORE * last[at]) / (weights[at] + BEFORE)
                    lost = np.float32(missing[t, y, x] != 0)
                    residual[channel, t, y, x] = last[at] = known[corner + at] + lost * mean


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
