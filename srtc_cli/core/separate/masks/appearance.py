"""What the objects look like: histograms of their colours round each place and time."""

from dataclasses import dataclass

import numpy as np

from srtc_cli.core.grid.cells import Grid, luma
from srtc_cli.core.kernels.threads import parallel_map

# Bins of brightness, and of red and of blue less that, and their width in grey levels.
BINS, WIDTH = 64, 4.0
# Tiles along the side of a square frame, and frames in a slab. Each takes in its neighbours.
TILES, SLAB = 10, 10


def colour_codes(frames: np.ndarray) -> np.ndarray:
    """For each value of (T, C, h, w) frames, its place in a slab's flat histograms."""
    tiles, codes = _tiles(frames.shape), np.empty(frames.shape, np.int32)
    channels, numbers = frames.shape[1], np.arange(np.prod(tiles.shape)).reshape(tiles.shape)
    first = BINS * (channels * tiles.blocky(numbers) + np.arange(channels)[:, None, None])

    def code(time: int) -> None:
        grey, middle = luma(frames[time]), np.float32(WIDTH * (BINS + 1) / 2)
        for at, plane in enumerate([grey, *(frames[time, ::2] - (grey - middle))][:channels]):
            codes[time, at] = (plane * np.float32(1 / WIDTH)).clip(0, BINS - 1)
        codes[time] += first

    first = first.astype(np.int32)
    parallel_map(code, range(len(frames)))
    return codes


@dataclass(frozen=True)
class ObjectColours:
    """`tables` is (slabs, rows, columns, C, BINS), and `codes` are the window's `colour_codes`."""

    tables: np.ndarray
    codes: np.ndarray

    @classmethod
    def of(cls, codes: np.ndarray, objects: np.ndarray) -> "ObjectColours":
        """From the (T, h, w) cells that are surely `objects`."""
        tiles, (count, channels) = _tiles(codes.shape), codes.shape[:2]
        tables = np.zeros((-(-count // SLAB), *tiles.shape, channels, BINS), np.float32)
        for first, table in zip(range(0, count, SLAB), tables, strict=True):
            span = range(first, min(first + SLAB, count))
            found = np.hstack(
                [codes[t].reshape(channels, -1).compress(objects[t].ravel(), 1) for t in span]
            )
            table.flat = np.bincount(found.ravel(), minlength=table.size)
        for axis in (0, 1, 2, 4):
            places = np.arange(tables.shape[axis])
            before, after = (tables.take(places + step, axis, mode="clip") for step in (-1, 1))
            tables = (before + after) / 4 + tables / 2
        totals = tables[..., :1, :].sum(axis=-1, keepdims=True)
        tables[..., :1, :] /= np.float32(WIDTH * tiles.side**2 * min(SLAB, count))
        tables[..., 1:, :] /= np.float32(WIDTH) * (totals + np.float32(1e-6))
        return cls(tables, codes)

    def density(self, time: int) -> np.ndarray:
        """The share of cells near each that hold an object of its colour, for each grey level."""
        return np.asarray(
            self.tables[time // SLAB].take(self.codes[time], mode="wrap").prod(axis=0)
        )


def _tiles(shape: tuple[int, ...]) -> Grid:
    height, width = shape[-2:]
    return Grid((height, width), max(2, round(np.sqrt(height * width) / TILES)))
