"""The pixels of a few cells as a list, so that work on them follows their number."""

from functools import cache

import numpy as np

from srtc_cli.core.grid.cells import Grid
from srtc_cli.core.kernels.jit import kernel


class Band:
    """N cells of a grid. Arrays over their pixels end in (side², N), with a column for each cell.

    Attributes:
        cells: (N,), their places in a flat map.
        pixels: Those of their pixels in a flat frame. A cell that is cut short repeats its last.
        ends: (2, N), the columns of the cells to the right and below, or else its own.
    """

    def __init__(self, grid: Grid, region: np.ndarray) -> None:
        self._grid, self.cells = grid, np.flatnonzero(region)
        self._places = np.stack(np.divmod(self.cells, grid.shape[1]))
        self.pixels = _squares(grid.side * self._places, 0, grid.side, grid.size)
        self._near, own = self.around(1), np.arange(len(self.cells), dtype=np.uint32)
        columns, beside = np.empty(region.size, np.uint32), self._near[[5, 7]]
        columns[self.cells] = own
        self.ends = np.where(region.take(beside), columns.take(beside), own)

    def around(self, radius: int) -> np.ndarray:
        """Like `cells`, with a row for each cell within `radius` of them."""
        return _squares(self._places, -radius, 2 * radius + 1, self._grid.shape)

    def smooth(self, cells: np.ndarray) -> np.ndarray:
        """An (h, w) map at the pixels, by linear interpolation."""
        return _taps(self._grid.side)[0] @ cells.take(self._near)

    def touching(self, cells: np.ndarray) -> np.ndarray:
        """For each pixel, an (h, w) map summed over the other cells that it shares a side with."""
        return _taps(self._grid.side)[1] @ cells.take(self._near)


@kernel
def next_pixel(pixel: int, axis: int, area: int) -> tuple[int, bool]:
    """The row of the pixel to the right (`axis` 0) or below, and whether it is in the next cell."""
    side = int(np.sqrt(area))
    step = side if axis else 1
    crosses = pixel // step % side == side - 1
    return pixel + step - crosses * side * step, crosses


@kernel
def steps(plane: np.ndarray, ends: np.ndarray, pixel: int, axis: int, out: np.ndarray) -> None:
    """From a row of pixels to the next along `axis`. It is 0 where the band ends."""
    other, crosses = next_pixel(pixel, axis, len(plane))
    if crosses:
        for n in range(len(out)):
            out[n] = (plane[other, ends[axis, n]] - plane[pixel, n]) * np.float32(
                ends[axis, n] != n
            )
    else:
        for n in range(len(out)):
            out[n] = plane[other, n] - plane[pixel, n]


@kernel
def pass_on(
    amounts: np.ndarray, ends: np.ndarray, pixel: int, axis: int, plane: np.ndarray
) -> None:
    """Move `amounts` from a row of pixels to the next along `axis`."""
    other, crosses = next_pixel(pixel, axis, len(plane))
    for n in range(len(amounts)):
        plane[pixel, n] -= amounts[n]
    if crosses:
        for n in range(len(amounts)):
            plane[other, ends[axis, n]] += amounts[n]
    else:
        for n in range(len(amounts)):
            plane[other, n] += amounts[n]


@cache
def _taps(side: int) -> tuple[np.ndarray, np.ndarray]:
    """Those of `smooth` and of `touching`, from nine cells to each pixel of the middle one."""
    offsets = (np.arange(side, dtype=np.float32) + 0.5) / side - 0.5
    linear = np.maximum(1 - np.abs(offsets[:, None] - np.arange(-1, 2, dtype=np.float32)), 0)
    ends, own = np.zeros((2, side, 3), np.float32)
    ends[0, 0] = ends[-1, 2] = own[:, 1] = 1
    return np.kron(linear, linear), np.kron(ends, own) + np.kron(own, ends)


def _squares(origins: np.ndarray, first: int, side: int, size: tuple[int, int]) -> np.ndarray:
    """The flat places in a square from `first` past each (2, N) origin, kept within `size`."""
    offsets, last = np.arange(first, first + side)[:, None], np.reshape(size, (2, 1, 1)) - 1
    down, across = np.minimum(np.maximum(origins[:, None] + offsets, 0), last)
    return (size[1] * down[:, None] + across).reshape(side * side, -1)
