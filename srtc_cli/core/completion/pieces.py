"""Cutting a clip into overlapping pieces that are completed on their own.

The cut depends on the clip alone, so results do not depend on the number of threads, and the
working memory does not grow with the clip.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise, product

import cv2
import numpy as np

Box = tuple[slice, ...]

# Most frames, rows and columns that a piece keeps. Its arrays then fit a typical last cache.
STILL_SIZE = (22, 64, 144)
# Frames, rows and columns solved beyond each side and thrown away, so that no seam shows.
STILL_MARGIN = (1, 2, 2)
# Pieces round objects are shorter, as objects soon leave a box, and wider, to hold their motion.
MOVING_SIZE = (12, 160, 160)
MOVING_MARGIN = (1, 4, 4)


@dataclass(frozen=True)
class Piece:
    """`outer` is solved and `inner` is kept: all of it, or the pixels marked in `owned`."""

    outer: Box
    inner: Box
    owned: np.ndarray | None = None

    @property
    def kept(self) -> Box:
        """`inner`, counted from the corner of `outer`."""
        pairs = zip(self.inner, self.outer, strict=True)
        return tuple(slice(a.start - b.start, a.stop - b.start) for a, b in pairs)


def pieces_of(shape: Sequence[int]) -> list[Piece]:
    """Pieces that between them keep each voxel of a (T, H, W) clip once."""
    whole = tuple(slice(0, size) for size in shape)
    return [Piece(_widen(box, STILL_MARGIN, shape), box) for box in _cut(whole, STILL_SIZE)]


def pieces_round(objects: np.ndarray) -> list[Piece]:
    """Pieces that keep each voxel of `objects` once, and no voxel twice."""
    pieces = []
    for (span,) in _cut((slice(0, len(objects)),), MOVING_SIZE[:1]):
        swept = np.asarray(objects[span].any(axis=0)).view(np.uint8)
        _, labels, boxes, _ = cv2.connectedComponentsWithStats(swept)
        for label, (left, top, width, height, _) in enumerate(boxes.tolist()[1:], start=1):
            track = (span, slice(top, top + height), slice(left, left + width))
            for box in _cut(track, MOVING_SIZE):
                owned = labels[box[1:]] == label
                if owned.any():
                    pieces.append(Piece(_widen(box, MOVING_MARGIN, objects.shape), box, owned))
    return pieces


def _cut(box: Box, most: Sequence[int]) -> Iterator[Box]:
    """`box` in near-equal parts with sides of at most `most`."""
    sides = []
    for side, limit in zip(box, most, strict=True):
        length = side.stop - side.start
        parts = -(-length // limit)
        edges = [side.start + length * part // parts for part in range(parts + 1)]
        sides.append([slice(*pair) for pair in pairwise(edges)])
    return product(*sides)


def _widen(box: Box, margins: Sequence[int], shape: Sequence[int]) -> Box:
    """`box` with its margins, and with even sides where there is room: those halve cheaply."""
    sides = []
    for axis, (side, margin, size) in enumerate(zip(box, margins, shape, strict=True)):
        start, stop = max(0, side.start - margin), side.stop + margin
        if axis:
            start, stop = start - start % 2, stop + stop % 2
        sides.append(slice(start, min(size, stop)))
    return tuple(sides)
