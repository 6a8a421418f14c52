"""Pictures that interleave several: the fields of interlaced video, and a sensor's colour mosaic.

In both, a pixel is more like the one two steps away than like its neighbour.
"""

from itertools import product

import numpy as np

# Neighbours differ by this many times the mean square of pixels two apart, in interleaved
# pictures. Noise alone gives 1, and an ordinary picture less.
INTERLEAVED = 1.3
# Runs of three pixels, below which chance could reach that.
LEAST_RUNS = 400


def alternates(pictures: np.ndarray, usable: np.ndarray, axis: int) -> bool:
    """Whether (..., H, W) grey levels are interleaved along an axis, judged where `usable`."""
    values, known = np.moveaxis(pictures, axis, 0), np.moveaxis(usable, axis, 0)
    runs = known[:-2] & known[1:-1] & known[2:]
    if np.count_nonzero(runs) < LEAST_RUNS:
        return False
    first, middle, last = (
        np.float32(part[runs]) for part in (values[:-2], values[1:-1], values[2:])
    )
    near = (np.mean(np.square(first - middle)) + np.mean(np.square(middle - last))) / 2
    return bool(near > INTERLEAVED * (np.mean(np.square(first - last)) + 1))


def is_mosaic(pictures: np.ndarray, usable: np.ndarray) -> bool:
    """Whether they alternate along both axes. Interlacing does so along one."""
    return all(alternates(pictures, usable, axis) for axis in (-2, -1))


def sublattices(rows: int, columns: int) -> list[tuple[slice, slice]]:
    """The pictures that are interleaved with these periods."""
    return [np.s_[y::rows, x::columns] for y, x in product(range(rows), range(columns))]
