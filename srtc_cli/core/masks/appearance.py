"""What the objects look like: histograms of their colours round each place and time."""

from dataclasses import dataclass

import numpy as np

from srtc_cli.core.grid.cells import LUMA
from srtc_cli.core.kernels.jit import kernel

# Bins of brightness, and of red and of blue less that, and their width in grey levels.
BINS, WIDTH = 64, 4.0
# Tiles along the side of a square frame, and frames in a slab. Each takes in its neighbours.
TILES, SLAB = 10, 10


def colour_bins(frames: np.ndarray) -> np.ndarray:
    """The bins of (T, C, h, w) frames, in the same shape."""
    bins = np.empty(frames.shape, np.uint8)
    for frame, out in zip(frames, bins, strict=True):
        _bin(frame.reshape(len(frame), -1), out.reshape(len(frame), -1))
    return bins


@dataclass(frozen=True)
class ObjectColours:
    """`tables` is (slabs, rows, columns, C, BINS), and a tile has `side` cells each way."""

    tables: np.ndarray
    side: int

    @classmethod
    def of(cls, bins: np.ndarray, objects: np.ndarray) -> "ObjectColours":
        """From the (T, C, h, w) `bins` of the cells that are surely `objects`."""
        count, channels, height, width = bins.shape
        side = max(2, round(np.sqrt(height * width) / TILES))
        shape = -(-count // SLAB), -(-height // side), -(-width // side), channels, BINS
        tables = np.zeros(shape, np.float32)
        _count(bins, objects, side, tables)
        for axis in (0, 1, 2, 4):
            _blur(tables.reshape(-1, shape[axis], int(np.prod(shape[axis + 1 :]))))
        totals = tables[..., :1, :].sum(axis=-1, keepdims=True)
        tables[..., :1, :] /= np.float32(WIDTH * side * side * min(SLAB, count))
        tables[..., 1:, :] /= np.float32(WIDTH) * (totals + np.float32(1e-6))
        return cls(tables, side)

    def density(self, time: int, bins: np.ndarray) -> np.ndarray:
        """The share of cells near each that hold an object of its colour, for each grey level."""
        density = np.empty(bins.shape[1:], np.float32)
        _look_up(self.tables[time // SLAB], bins, self.side, density)
        return density


@kernel
def _bin(frame: np.ndarray, bins: np.ndarray) -> None:
    channels, size = frame.shape
    red, green, blue = frame[0], frame[channels // 2], frame[channels - 1]
    scale, last = np.float32(1 / WIDTH), np.float32(BINS - 1)
    for c in range(channels):
        out, own, middle = bins[c], red if c == 1 else blue, np.float32((BINS + 1) / 2)
        for x in range(size):
            grey = LUMA[0] * red[x] + LUMA[1] * green[x] + LUMA[2] * blue[x]
            place = middle + scale * (own[x] - grey) if c else scale * grey
            out[x] = np.uint8(np.int32(min(max(place, np.float32(0)), last)))


@kernel
def _count(bins: np.ndarray, objects: np.ndarray, side: int, tables: np.ndarray) -> None:
    count, channels, height, width = bins.shape
    for time in range(count):
        for y in range(height):
            line, tiles = objects[time, y], tables[time // SLAB, y // side]
            for x in range(width):
                if line[x]:
                    for c in range(channels):
                        tiles[x // side, c, bins[time, c, y, x]] += 1


@kernel
def _blur(tables: np.ndarray) -> None:
    """By (1, 2, 1) / 4 along the middle axis, in place."""
    outer, count, inner = tables.shape
    earlier = np.empty(inner, np.float32)
    for at in range(outer):
        for x in range(inner):
            earlier[x] = tables[at, 0, x]
        for n in range(count):
            later = np.uint64(min(n + 1, count - 1))
            for x in range(inner):
                value = tables[at, n, x]
                total = earlier[x] + value + value + tables[at, later, x]
                tables[at, n, x], earlier[x] = np.float32(0.25) * total, value


@kernel
def _look_up(tables: np.ndarray, bins: np.ndarray, side: int, density: np.ndarray) -> None:
    channels, height, width = bins.shape
    for y in range(height):
        row = y // side
        for column in range(tables.shape[1]):
            for x in range(np.uint64(column * side), np.uint64(min(column * side + side, width))):
                value = tables[row, column, 0, bins[0, y, x]]
                for c in range(1, channels if value > 0 else 0):
                    value *= tables[row, column, c, bins[c, y, x]]
                density[y, x] = value
