"""Cut a frame that is too large to solve at once into overlapping tiles."""

from dataclasses import dataclass
from itertools import pairwise, product

import cv2
import numpy as np

# Pixels of context round a tile. Smoothing reaches about this far, so the joins do not show.
OVERLAP = 24
# Edges of tiles fall on multiples of this many pixels.
STEP = 4

Box = tuple[slice, slice]


@dataclass(frozen=True)
class Tile:
    """`outer` is solved and `inner` is delivered; both are rows and columns of the frame."""

    outer: Box
    inner: Box

    @property
    def kept(self) -> Box:
        """`inner` as rows and columns of `outer`."""
        rows, columns = (
            slice(inner.start - outer.start, inner.stop - outer.start)
            for inner, outer in zip(self.inner, self.outer, strict=True)
        )
        return rows, columns


def tiles(height: int, width: int, max_pixels: int | None) -> list[Tile]:
    """Near-square tiles of at most `max_pixels`, overlap included, that cover the frame once.

    A tile's inner part is never cut below the overlap's size, whatever the limit.
    """
    down = across = 1
    while max_pixels is not None:
        rows, columns = _longest(height, down), _longest(width, across)
        finer_rows, finer_columns = height > 2 * OVERLAP * down, width > 2 * OVERLAP * across
        if rows * columns <= max_pixels or not (finer_rows or finer_columns):
            break
        if finer_rows and (rows >= columns or not finer_columns):
            down += 1
        else:
            across += 1
    return [
        Tile((rows[0], columns[0]), (rows[1], columns[1]))
        for rows, columns in product(_spans(height, down), _spans(width, across))
    ]


def _spans(size: int, count: int) -> list[tuple[slice, slice]]:
    """Outer and inner spans along one axis."""
    edges = [size * index // count // STEP * STEP for index in range(count)] + [size]
    return [
        (slice(max(0, start - OVERLAP), min(size, stop + OVERLAP)), slice(start, stop))
        for start, stop in pairwise(edges)
    ]


def _longest(size: int, count: int) -> int:
    return max(outer.stop - outer.start for outer, _ in _spans(size, count))


def boxes_round(places: np.ndarray, context: int) -> list[tuple[slice, slice]]:
    """Boxes that do not overlap, and hold the (H, W) `places` with so many pixels round them."""
    if not places.any():
        return []
    # Whole squares of this side are far quicker to label than pixels.
    side, (height, width) = max(1, context // 3), places.shape
    near = np.zeros((-(-height // side), -(-width // side)), np.uint8)
    rows, columns = np.divmod(np.flatnonzero(places), width)
    near[rows // side, columns // side] = 1
    near, count = cv2.dilate(near, np.ones((7, 7), np.uint8)), -1
    while count != len(found := cv2.connectedComponentsWithStats(near)[2][1:, :4].tolist()):
        count = len(found)
        for left, top, across, down in found:
            near[top : top + down, left : left + across] = 1
    return [
        np.s_[y * side : min((y + down) * side, height), x * side : min((x + across) * side, width)]
        for x, y, across, down in found
    ]
