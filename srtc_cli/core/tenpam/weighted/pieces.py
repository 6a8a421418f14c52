"""Cutting a clip into overlapping pieces that are completed on their own.

The cut depends on the clip alone, so results do not depend on the number of threads, and the
working memory does not grow with the clip.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise, product

import cv2
import numpy as np

from srtc_cli.core.tenpam.weighted.weights import CELL

Box = tuple[slice, ...]

# Values in a cache line. The solver is a quarter faster on rows that hold a whole number of them.
LINE = 16
# Frames, rows and columns solved beyond each side and thrown away, so that no seam shows.
MARGIN = 1
# About how many voxels a piece keeps. Its arrays then fit a typical last cache.
VOXELS = 130_000
# Most frames, rows and columns of a piece round what moves. It is short, as objects soon leave a
# box, and tall, as a cut breaks links.
MOVING_SIZE = (11, 240, 108)
# Fewer moving voxels than this are noise, or too small to follow.
LEAST_MOVING = 300


@dataclass(frozen=True)
class Piece:
    """`outer` is solved and `inner` is kept."""

    outer: Box
    inner: Box

    @property
    def kept(self) -> Box:
        """`inner`, counted from the corner of `outer`."""
        pairs = zip(self.inner, self.outer, strict=True)
        return tuple(slice(a.start - b.start, a.stop - b.start) for a, b in pairs)

    @property
    def voxels(self) -> int:
        return math.prod(side.stop - side.start for side in self.outer)


def pieces_of(shape: Sequence[int]) -> list[Piece]:
    """Pieces that keep each voxel of a (T, H, W) clip once. Each has all frames, as L needs."""
    count, height, width = shape
    area = max(VOXELS // count, LINE**2)
    wide = round(1.5 * area**0.5 / LINE) * LINE - 2 * MARGIN  # Whole lines, with the margins.
    bands = _cut((slice(0, count), slice(0, height)), (count, area // min(wide, width)))
    columns = [slice(*pair) for pair in pairwise([*range(0, width, wide), width])]
    boxes = [(*band, part) for band in bands for part in columns]
    return [Piece(_widen(box, shape), box) for box in boxes]


def pieces_round(objects: np.ndarray) -> list[Piece]:
    """Pieces that hold all `objects` but specks, largest first so that threads end together."""
    pieces = []
    for (span,) in _cut((slice(0, len(objects)),), MOVING_SIZE[:1]):
        swept = np.asarray(objects[span].any(axis=0)).view(np.uint8)
        _, labels, boxes, _ = cv2.connectedComponentsWithStats(swept)
        for label, (left, top, width, height, _) in enumerate(boxes[1:].tolist(), 1):
            for part in _cut(np.s_[top : top + height, left : left + width], MOVING_SIZE[1:]):
                own = objects[span, *part] & (labels[part] == label)
                if np.count_nonzero(own) >= LEAST_MOVING:
                    box = _tightened((span, *part), own)
                    pieces.append(Piece(_widen(box, objects.shape), box))
    return sorted(pieces, key=lambda piece: -piece.voxels)


def _tightened(box: Box, marks: np.ndarray) -> Box:
    """The least part of `box` that holds its `marks`."""
    swept = np.asarray(marks.any(axis=0))
    found = marks.any(axis=(1, 2)), swept.any(axis=1), swept.any(axis=0)
    ends = [
        (side.start + np.flatnonzero(one)).tolist() for side, one in zip(box, found, strict=True)
    ]
    return tuple(slice(places[0], places[-1] + 1) for places in ends)


def _cut(box: Box, most: Sequence[int]) -> Iterator[Box]:
    """`box` in near-equal parts with sides of at most `most`."""
    sides = []
    for side, limit in zip(box, most, strict=True):
        length = side.stop - side.start
        parts = -(-length // limit)
        edges = [side.start + length * part // parts for part in range(parts + 1)]
        sides.append([slice(*pair) for pair in pairwise(edges)])
    return product(*sides)


def _widen(box: Box, shape: Sequence[int]) -> Box:
    """`box` with its margins, and where there is room in whole `CELL`s and `LINE`s."""
    sides = []
    for side, unit, size in zip(box, (1, CELL, LINE), shape, strict=True):
        start, stop = max(0, side.start - MARGIN), min(size, side.stop + MARGIN)
        spare = (start - stop) % unit
        length = min(size, stop - start + spare)
        start = min(max(0, start - spare // 2), size - length)
        sides.append(slice(start, start + length))
    return tuple(sides)
