"""3×3 filters of float32 planes, for use inside kernels. The border is a mirror.

A chain of them in one kernel lets go of the GIL once, where OpenCV would do so at every step.
"""

import numpy as np

from srtc_cli.core.kernels.jit import kernel

# The outer taps of a plain mean.
MEAN = np.float32(1 / 3)


@kernel
def blur(plane: np.ndarray, outer: np.float32, out: np.ndarray) -> None:
    """By the taps (outer, 1 − 2·outer, outer) along each axis."""
    height, width = plane.shape
    line, middle = np.empty(width + 2, np.float32), np.float32(1) - outer - outer
    for y in range(height):
        above, below = min(abs(y - 1), height - 1), y + 1 if y + 1 < height else max(y - 1, 0)
        for x in range(width):
            line[x + 1] = middle * plane[y, x] + outer * (plane[above, x] + plane[below, x])
        line[0], line[width + 1] = line[min(2, width)], line[max(width - 1, 1)]
        for x in range(width):
            out[y, x] = middle * line[x + 1] + outer * (line[x] + line[x + 2])


@kernel
def dilate(plane: np.ndarray, out: np.ndarray) -> None:
    """The greatest value round each cell."""
    height, width = plane.shape
    line = np.empty(width + 2, np.float32)
    for y in range(height):
        above, below = max(y - 1, 0), min(y + 1, height - 1)
        for x in range(width):
            line[x + 1] = max(plane[y, x], max(plane[above, x], plane[below, x]))
        line[0], line[width + 1] = line[1], line[width]
        for x in range(width):
            out[y, x] = max(line[x + 1], max(line[x], line[x + 2]))
