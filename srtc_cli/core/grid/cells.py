"""The coarse grid on which the alternation runs. A cell is a square of pixels."""

from dataclasses import dataclass
from functools import cache

import cv2
import numpy as np

from srtc_cli.core.grid.sizes import cell_side
from srtc_cli.core.kernels.jit import kernel

LUMA = np.array([0.299, 0.587, 0.114], np.float32)

_NONE_MISSING = np.zeros((0, 0), bool)


@dataclass(frozen=True)
class Grid:
    """Cells of `side` pixels over frames of `size`. The last row and column may be cut short."""

    size: tuple[int, int]
    side: int

    @classmethod
    def over(cls, height: int, width: int) -> "Grid":
        return cls((height, width), cell_side(height, width))

    @property
    def shape(self) -> tuple[int, int]:
        return -(-self.size[0] // self.side), -(-self.size[1] // self.side)

    def means(self, planes: np.ndarray) -> np.ndarray:
        """Each cell's mean, for whole (C, H, W) planes."""
        return self.observed_means(planes, _NONE_MISSING)[0]

    def byte_means(self, frame: np.ndarray) -> np.ndarray:
        """`means` of an 8-bit (H, W, C) frame."""
        means = np.empty((frame.shape[2], *self.shape), np.float32)
        _byte_means(np.ascontiguousarray(frame).reshape(len(frame), -1), self.side, means)
        return means

    def observed_means(
        self, planes: np.ndarray, missing: np.ndarray, reference: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's mean of `planes` − `reference`, (C, h, w), and its observed share, (h, w).

        The planes and the reference have one type. An empty cell's mean is 0.
        """
        means = np.empty((len(planes), *self.shape), np.float32)
        shares = np.empty(self.shape, np.float32)
        under = planes[:, :0].copy() if reference is None else reference
        gaps = np.ascontiguousarray(missing).view(np.uint8)
        _observed_means(np.ascontiguousarray(planes), under, gaps, self.side, means, shares)
        return means, shares

    def smooth(self, cells: np.ndarray) -> np.ndarray:
        """A float32 (h, w) map at full size, by linear interpolation."""
        large = cv2.resize(cells, None, fx=self.side, fy=self.side)
        return np.ascontiguousarray(large[: self.size[0], : self.size[1]])

    def blocky(self, cells: np.ndarray) -> np.ndarray:
        """An (h, w) map at full size, with each cell's value in all of its pixels."""
        return cells.repeat(self.side, 1)[:, : self.size[1]].repeat(self.side, 0)[: self.size[0]]

    def part(self, rows: slice, columns: slice) -> tuple["Grid", tuple[slice, slice]]:
        """The grid of a rectangle of cells, and the pixels that it covers."""
        down, across = (
            slice(cells.start * self.side, min(cells.stop * self.side, limit))
            for cells, limit in zip((rows, columns), self.size, strict=True)
        )
        return Grid((down.stop - down.start, across.stop - across.start), self.side), (down, across)


@cache
def square(radius: int) -> np.ndarray:
    """A structuring element for OpenCV."""
    return np.ones((2 * radius + 1,) * 2, np.uint8)


def grown(region: np.ndarray, radius: int) -> np.ndarray:
    """A boolean plane, or each of several, dilated by a square."""
    if region.ndim == 2:
        return cv2.dilate(region.view(np.uint8), square(radius)).view(bool)
    count, height, width = region.shape
    return grown(_stacked(region, radius), radius).reshape(count, -1, width)[:, :height].copy()


def filled(region: np.ndarray) -> np.ndarray:
    """A boolean plane with all that its regions enclose."""
    pixels = region.astype(np.uint8)
    contours, _ = cv2.findContours(pixels, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)
    return cv2.drawContours(pixels, contours, -1, (1,), cv2.FILLED).view(bool)


def _stacked(planes: np.ndarray, gap: int) -> np.ndarray:
    """Boolean planes as one tall one, with `gap` empty rows below each."""
    *count, height, width = planes.shape
    tall = np.zeros((*count, height + gap, width), bool)
    tall[..., :height, :] = planes
    return tall.reshape(-1, width)


def region_sums(region: np.ndarray, values: np.ndarray) -> np.ndarray:
    """In each connected part of some boolean planes, the sum of `values` over it; 0 elsewhere."""
    sums = np.zeros(region.shape)
    if region.any():
        tall = _stacked(region, 1)
        parts = cv2.connectedComponents(tall.view(np.uint8))[1][tall]
        sums[region] = np.bincount(parts, values[region])[parts]
    return sums


def median(frames: np.ndarray) -> np.ndarray:
    """The median along the first axis. For a few pictures, a sorting network is far quicker."""
    ranked = list(frames)
    for turn in range(len(ranked)):
        for at in range(turn % 2, len(ranked) - 1, 2):
            low, high = ranked[at : at + 2]
            ranked[at : at + 2] = np.minimum(low, high), np.maximum(low, high)
    return (ranked[len(ranked) // 2] + ranked[(len(ranked) - 1) // 2]) / 2


def observed_median(values: np.ndarray, observed: np.ndarray, axis: int) -> np.ndarray:
    """The median of the observed values along `axis`; NaN where there are none."""
    ranked = np.sort(np.where(observed, values, np.nan), axis=axis)
    counts = observed.sum(axis=axis, keepdims=True)
    middles = np.concatenate([np.maximum(counts - 1, 0) // 2, counts // 2], axis=axis)
    return np.take_along_axis(ranked, middles, axis).mean(axis=axis)


def quantile(values: np.ndarray, chosen: np.ndarray, share: float) -> np.ndarray:
    """Along the first axis, of the `chosen` values; infinite where there are none."""
    ranked = np.sort(np.where(chosen, values, np.float32(np.inf)), axis=0)
    ranks = (share * chosen.sum(axis=0, keepdims=True)).astype(np.intp)
    return np.take_along_axis(ranked, ranks, axis=0)[0]


def wide_median(sizes: np.ndarray) -> np.ndarray:
    """The median of a plane of sizes over a third of its side, to within a twentieth."""
    side = 2 * round(np.sqrt(sizes.size) / 6) + 1
    logs = cv2.convertScaleAbs(np.log2(np.maximum(sizes, np.float32(2.0**-20))) + 20, alpha=7)
    return np.exp2(cv2.medianBlur(logs, side).astype(np.float32) / 7 - 20)


def luma(planes: np.ndarray) -> np.ndarray:
    """The brightness of planes whose last three axes are (C, H, W)."""
    if planes.shape[-3] == 1:
        return planes[..., 0, :, :]
    out = np.empty((*planes.shape[:-3], *planes.shape[-2:]), np.float32)
    area = planes.shape[-2] * planes.shape[-1]
    _luma(np.require(planes, np.float32, ["C", "W"]).reshape(-1, 3, area), out.reshape(-1, area))
    return out


@kernel
def _luma(planes: np.ndarray, out: np.ndarray) -> None:
    for at in range(len(out)):
        red, green, blue, grey = planes[at, 0], planes[at, 1], planes[at, 2], out[at]
        for i in range(grey.size):
            grey[i] = LUMA[0] * red[i] + LUMA[1] * green[i] + LUMA[2] * blue[i]


@kernel
def _observed_means(
    planes: np.ndarray,
    reference: np.ndarray,
    missing: np.ndarray,
    side: int,
    means: np.ndarray,
    shares: np.ndarray,
) -> None:
    """An empty `reference` is 0, and an empty `missing` is false."""
    channels, height, width = planes.shape
    columns = shares.shape[1]
    sums, cells = (
        np.empty((channels + 1, columns * side), np.float32),
        np.empty(columns, np.float32),
    )
    seen, count = np.ones(width, np.float32), sums[channels]
    for row in range(len(shares)):
        sums[:] = 0
        rows = min(side, height - row * side)
        for y in range(row * side, row * side + rows):
            for x in range(missing.shape[1]):
                seen[x] = np.float32(missing[y, x] == 0)
            for x in range(width):
                count[x] += seen[x]
            for c in range(channels):
                values, total = planes[c, y], sums[c]
                if reference.size:
                    under = reference[c, y]
                    for x in range(width):
                        total[x] += seen[x] * (np.float32(values[x]) - np.float32(under[x]))
                else:
                    for x in range(width):
                        total[x] += seen[x] * np.float32(values[x])
        _add_runs(count, side, shares[row])
        for c in range(channels):
            _add_runs(sums[c], side, cells)
            for x in range(columns):
                means[c, row, x] = cells[x] / max(shares[row, x], np.float32(1))
        for x in range(columns):
            shares[row, x] /= np.float32(rows * min(side, width - x * side))


@kernel
def _byte_means(lines: np.ndarray, side: int, means: np.ndarray) -> None:
    channels, rows, columns = means.shape
    height, size = lines.shape
    step = side * channels
    sums, runs = np.empty(columns * step + step, np.int32), np.empty(columns * step, np.int32)
    for row in range(rows):
        sums[:] = 0
        tall = min(side, height - row * side)
        for y in range(row * side, row * side + tall):
            line = lines[y]
            for x in range(size):
                sums[x] += line[x]
        runs[:] = 0
        for offset in range(side):
            later = sums[offset * channels :]
            for x in range(runs.size):
                runs[x] += later[x]
        for c in range(channels):
            cells, scale = means[c, row], np.float32(1 / (tall * side))
            for x in range(columns):
                cells[x] = np.float32(runs[np.uint64(x * step + c)]) * scale
            cells[columns - 1] *= np.float32(side / (size // channels - (columns - 1) * side))


@kernel
def _add_runs(line: np.ndarray, side: int, out: np.ndarray) -> None:
    out[:] = 0
    for offset in range(side):
        at = np.uint64(offset)
        for x in range(out.size):
            out[x] += line[at]
            at += np.uint64(side)
