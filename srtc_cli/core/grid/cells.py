"""The coarse grid on which the alternation runs. A cell is a square of pixels."""

from dataclasses import dataclass
from functools import cache, lru_cache

import cv2
import numpy as np

from srtc_cli.core.grid.sizes import cell_side
from srtc_cli.core.kernels.jit import kernel
from srtc_cli.core.kernels.threads import parallel_spans

LUMA = np.array([0.299, 0.587, 0.114], np.float32)

# The quantile that is the median, or the lower of two.
MIDDLE = 0.499

_NONE_MISSING = np.zeros((0, 0), bool)
_THIRDS = np.full(3, 1 / 3, np.float32)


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
        sums = np.empty((frame.shape[2], *self.shape), np.float32)
        _byte_sums(np.require(frame, None, ["C", "W"]).reshape(len(frame), -1), self.side, sums)
        return np.divide(sums, _areas(self), out=sums)

    def observed_means(
        self, planes: np.ndarray, missing: np.ndarray, reference: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's mean of `planes` − `reference`, (C, h, w), and its observed share, (h, w).

        All are float32. An empty cell's mean is 0.
        """
        sums = np.empty((len(planes) + 1, *self.shape), np.float32)
        under = np.empty((len(planes), 0, 0), planes.dtype) if reference is None else reference
        planes, gaps = (np.require(part, None, ["C", "W"]) for part in (planes, missing))
        _observed_sums(planes, under, gaps.view(np.uint8), self.side, sums)
        sums[:-1] /= np.maximum(sums[-1], 1)
        return sums[:-1], sums[-1] / _areas(self)

    def smooth(self, cells: np.ndarray) -> np.ndarray:
        """A float32 (h, w) map at full size, by linear interpolation."""
        large = cv2.resize(cells, None, fx=self.side, fy=self.side)
        return np.ascontiguousarray(large[: self.size[0], : self.size[1]])

    def blocky(self, cells: np.ndarray) -> np.ndarray:
        """(..., h, w) maps at full size, with each cell's value in all of its pixels."""
        wide = cells.repeat(self.side, -1)[..., : self.size[1]]
        return wide.repeat(self.side, -2)[..., : self.size[0], :]

    def pixels(self, cells: np.ndarray) -> np.ndarray:
        """(N, side²), the flat places of the pixels in N flat `cells`. A short one repeats some."""
        down, across = (
            np.minimum(self.side * first[:, None] + np.arange(self.side), size - 1)
            for first, size in zip(np.divmod(cells, self.shape[1]), self.size, strict=True)
        )
        return np.asarray(self.size[1] * down.repeat(self.side, 1) + np.tile(across, self.side))


@lru_cache(maxsize=16)
def _areas(grid: Grid) -> np.ndarray:
    """The number of pixels in each cell."""
    sides = (np.minimum(np.arange(size, 0, -grid.side), grid.side) for size in grid.size)
    return np.outer(*sides).astype(np.float32)


@cache
def square(radius: int) -> np.ndarray:
    """A structuring element for OpenCV."""
    return np.ones((2 * radius + 1,) * 2, np.uint8)


def local_mean(plane: np.ndarray) -> np.ndarray:
    """Over 3×3. OpenCV's box filter is slower, as it sums in double precision."""
    return cv2.sepFilter2D(plane, -1, _THIRDS, _THIRDS)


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


def quantile(values: np.ndarray, chosen: np.ndarray, share: float = MIDDLE) -> np.ndarray:
    """Along the first axis, of the `chosen` values; infinite where there are none.

    The two have as many axes, and the same last one.
    """

    def find(start: int, stop: int) -> np.ndarray:
        own = chosen[..., start:stop]
        ranked = np.where(own, values[..., start:stop], np.float32(np.inf))
        ranked.sort(axis=0)
        ranks = (share * own.sum(axis=0, keepdims=True, dtype=np.int32)).astype(np.intp)
        return np.take_along_axis(ranked, ranks, axis=0)[0]

    return np.concatenate(parallel_spans(find, values.shape[-1]), axis=-1)


def wide_median(sizes: np.ndarray) -> np.ndarray:
    """The median of a plane of sizes over a third of its side, to within a twentieth."""
    side = 2 * round(np.sqrt(sizes.size) / 6) + 1
    logs = cv2.convertScaleAbs(np.log2(np.maximum(sizes, np.float32(2.0**-20))) + 20, alpha=7)
    return np.exp2(cv2.medianBlur(logs, side).astype(np.float32) / 7 - 20)


def luma(planes: np.ndarray) -> np.ndarray:
    """The brightness of planes whose last three axes are (C, H, W)."""
    if planes.shape[-3] == 1:
        return planes[..., 0, :, :]
    *count, _, height, width = planes.shape
    return np.asarray(LUMA @ planes.reshape(*count, 3, -1), np.float32).reshape(
        *count, height, width
    )


@kernel
def _observed_sums(
    planes: np.ndarray, reference: np.ndarray, missing: np.ndarray, side: int, sums: np.ndarray
) -> None:
    """The last plane of `sums` counts the pixels. An empty `reference` or `missing` is all 0."""
    channels, height, width = planes.shape
    _, rows, columns = sums.shape
    line = np.empty(columns * side, np.float32)
    for plane in range(rows * (channels + 1)):
        row, c = plane // (channels + 1), plane % (channels + 1)
        for x in range(len(line)):
            line[x] = 0
        for y in range(row * side, min(row * side + side, height)):
            for x in range(width):
                value = np.float32(planes[c, y, x]) if c < channels else np.float32(1)
                if reference.size and c < channels:
                    value -= np.float32(reference[c, y, x])
                line[x] += value * np.float32(missing[y, x] == 0) if missing.size else value
        for offset in range(side):
            at = np.uint64(offset)
            for x in range(columns):
                sums[c, row, x] = line[at] + sums[c, row, x] if offset else line[at]
                at += np.uint64(side)


@kernel
def _byte_sums(lines: np.ndarray, side: int, sums: np.ndarray) -> None:
    channels, rows, columns = sums.shape
    height, size = lines.shape
    step = side * channels
    line, wide = np.empty(columns * step + step, np.uint16), np.empty(columns * step, np.uint32)
    for row in range(rows):
        for x in range(len(line)):
            line[x] = 0
        for y in range(row * side, min(row * side + side, height)):
            for x in range(size):
                line[x] += lines[y, x]
        for offset in range(side):  # Summing at every place is quicker than at each cell's own.
            later = line[offset * channels :]
            for x in range(len(wide)):
                wide[x] = wide[x] + later[x] if offset else later[x]
        for c in range(channels):
            for x in range(columns):
                sums[c, row, x] = np.int32(wide[np.uint64(x * step + c)])
