"""The pixels of a few cells as a list, so that work on them follows their number."""

from functools import cached_property

import numpy as np

from srtc_cli.core.grid.cells import Grid


class Band:
    """N cells of a grid. Arrays over their pixels end in (side², N), with a column for each cell.

    Attributes:
        cells: (N,), their places in a flat map.
        pixels: Those of their pixels in a flat frame. A cell that is cut short repeats its last.
    """

    def __init__(self, grid: Grid, region: np.ndarray) -> None:
        self._grid, self.cells = grid, np.flatnonzero(region)
        self._places = np.divmod(self.cells, grid.shape[1])
        corners = [grid.side * place for place in self._places]
        self.pixels = _squares(corners, np.arange(grid.side), grid.size)

    def around(self, radius: int) -> np.ndarray:
        """Like `cells`, with a row for each cell within `radius` of them."""
        return _squares(self._places, np.arange(-radius, radius + 1), self._grid.shape)

    def smooth(self, cells: np.ndarray) -> np.ndarray:
        """An (h, w) map at the pixels, by linear interpolation."""
        offsets = (np.arange(self._grid.side, dtype=np.float32) + 0.5) / self._grid.side - 0.5
        taps = np.maximum(1 - np.abs(offsets[:, None] - np.arange(-1, 2, dtype=np.float32)), 0)
        return np.kron(taps, taps) @ cells.take(self.around(1))

    def touching(self, cells: np.ndarray) -> np.ndarray:
        """For each pixel, an (h, w) map summed over the other cells that it shares a side with."""
        side = self._grid.side
        ends, own = np.zeros((2, side, 3), np.float32)
        ends[0, 0] = ends[-1, 2] = own[:, 1] = 1
        return (np.kron(ends, own) + np.kron(own, ends)) @ cells.take(self.around(1))

    @cached_property
    def neighbours(self) -> np.ndarray:
        """(2, side² × N): the pixel to the right of each and that below it, or else itself."""
        side, cells, width = self._grid.side, self.cells, self._grid.shape[1]
        own = np.arange(self.pixels.size, dtype=np.uint32).reshape(side, side, -1)
        right, below = found = np.empty((2, *own.shape), np.uint32)
        right[:, :-1], below[:-1] = own[:, 1:], own[1:]
        beside = np.where(self._places[1] + 1 < width, cells + 1, -1)
        for last, first, itself, wanted in (
            (right[:, -1], own[:, 0], own[:, -1], beside),
            (below[-1], own[0], own[-1], cells + width),
        ):
            at = np.minimum(np.searchsorted(cells, wanted), len(cells) - 1)
            last[...] = np.where(cells[at] == wanted, first[:, at], itself)
        return found.reshape(2, -1)


def _squares(
    corners: list[np.ndarray] | tuple[np.ndarray, ...], steps: np.ndarray, size: tuple[int, int]
) -> np.ndarray:
    """The flat places at every pair of `steps` from each corner, kept within `size`."""
    down, across = (
        np.minimum(np.maximum(corner + steps[:, None], 0), limit - 1)
        for corner, limit in zip(corners, size, strict=True)
    )
    return (size[1] * down[:, None] + across).reshape(len(steps) ** 2, -1)
