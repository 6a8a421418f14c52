"""What the objects look like: histograms of their colours round each place and time."""

from dataclasses import dataclass

import numpy as np

from srtc_cli.core.grid.cells import LUMA, Grid
from srtc_cli.core.kernels.jit import kernel
from srtc_cli.core.kernels.threads import parallel_map

# Bins of brightness, and of red and of blue less that, and their width in grey levels.
BINS, WIDTH = 64, 4.0
# Tiles along the side of a square frame, and frames in a slab. Each takes in its neighbours.
TILES, SLAB = 10, 10


@dataclass(frozen=True)
class ObjectColours:
    """`tables` is (slabs, rows, columns, C, BINS)."""

    tables: np.ndarray

    @classmethod
    def of(cls, frames: np.ndarray, objects: np.ndarray, step: int = 1) -> "ObjectColours":
        """From the cells that are surely `objects` in (T, C, h, w) `frames`, `step` apart."""
        tiles, span = _tiles(frames.shape), step * len(frames)
        shape = -(-span // SLAB), *tiles.shape, frames.shape[1], BINS
        tables: np.ndarray = np.zeros(shape, np.float32)

        def count(slab: int) -> None:
            for at in range(-(-slab * SLAB // step), -(-min((slab + 1) * SLAB, span) // step)):
                _visit(frames[at], tiles.side, tables[slab], np.float32(step) * objects[at], True)

        parallel_map(count, range(len(tables)))
        for axis in (0, 1, 2, 4):
            places = np.arange(tables.shape[axis])
            before, after = (tables.take(places + way, axis, mode="clip") for way in (-1, 1))
            tables = (before + after) / 4 + tables / 2
        totals = tables[..., :1, :].sum(axis=-1, keepdims=True)
        tables[..., :1, :] /= np.float32(WIDTH * tiles.side**2 * min(SLAB, span))
        tables[..., 1:, :] /= np.float32(WIDTH) * (totals + np.float32(1e-6))
        return cls(tables)

    def density(self, frame: np.ndarray, time: int) -> np.ndarray:
        """The share of cells near each that hold an object of its colour, for each grey level."""
        found = np.empty(frame.shape[1:], np.float32)
        _visit(frame, _tiles(frame.shape).side, self.tables[time // SLAB], found, False)
        return found


def _tiles(shape: tuple[int, ...]) -> Grid:
    height, width = shape[-2:]
    return Grid((height, width), max(2, round(np.sqrt(height * width) / TILES)))


@kernel
def _visit(frame: np.ndarray, side: int, table: np.ndarray, cells: np.ndarray, adds: bool) -> None:
    """Add the `cells` to their colours' bins, or else set each to the product of its bins."""
    channels, height, width = frame.shape
    bins, first = np.empty((channels, width), np.uint32), np.empty(width, np.int32)
    for x in range(width):
        first[x] = x // side * channels * BINS
    scale, last, middle = np.float32(1 / WIDTH), np.float32(BINS - 1), np.float32(BINS / 2 + 0.5)
    for y in range(height):
        red, green, blue = frame[0, y], frame[channels // 2, y], frame[channels - 1, y]
        counts, row = table[y // side].ravel(), cells[y]
        for c in range(channels):
            own, out = red if c == 1 else blue, bins[c]
            for x in range(width):
                grey = LUMA[0] * red[x] + LUMA[1] * green[x] + LUMA[2] * blue[x]
                place = (own[x] - grey) * scale + middle if c else grey * scale
                out[x] = first[x] + c * BINS + np.int32(min(max(place, np.float32(0)), last))
        for x in range(width):
            if not adds:
                row[x] = counts[bins[0, x]]
                if channels > 1:
                    row[x] *= counts[bins[1, x]] * counts[bins[2, x]]
            elif row[x]:
                for c in range(channels):
                    counts[bins[c, x]] += row[x]
