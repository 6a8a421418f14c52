"""How the foreground moves, by block matching.

A block must match the frame before and the frame after at one velocity. Rain and glints may look
like something in one of them by chance, but seldom in both.
"""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import cv2
import numpy as np

from srtc_cli.core.kernels.jit import kernel, plus
from srtc_cli.core.masks.change import Change

# The side of a block, and the furthest that it may move in a frame, in cells.
BLOCK, REACH = 8, 16
# The share by which a match must be better for each cell of speed, so that chance favours rest.
SPEED_COST = 0.06
# The misfits from which a block may be brief, and is, where this share of the blocks round it are.
BRIEF, RESTLESS = (0.45, 0.75), 0.1
# Where none are, a poor match is likelier a small object's, and so much more misfit is allowed.
CALM = 0.45
# The scene's detail is what it has beyond its mean over a square of so many cells.
DETAIL = 15

_BORDER = REACH + 2 * BLOCK


class Pyramid(NamedTuple):
    """A plane with a border for every search, and the same at half the size."""

    fine: np.ndarray
    coarse: np.ndarray

    @classmethod
    def of(cls, plane: np.ndarray, slack: np.ndarray) -> "Pyramid":
        """Of what `plane` has beyond `slack`, either way."""
        fine = np.zeros((plane.shape[0] + 2 * _BORDER, plane.shape[1] + 2 * _BORDER), np.float32)
        _shrink(plane, slack, fine)
        return cls(fine, cv2.pyrDown(fine))


def own_picture(change: Change, covered: np.ndarray) -> np.ndarray:
    """The brightness of X − L, without the scene's detail in the cells that seem `covered`.

    X − L shows that detail in negative, and it stays behind while the object moves.
    """
    picture = cv2.blur(covered.astype(np.float32), (3, 3))
    picture *= change.light - cv2.blur(change.light, (DETAIL, DETAIL))
    return np.add(picture, change.brightness, out=picture)


def match_blocks(
    clip: Sequence[Pyramid], time: int, blocks: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The motion of one frame's `blocks`, which is a map of them, and the misfit that it leaves.

    The motion is (N, 5): time, top, left, and the velocity down and across. A misfit of 1 is as
    bad as a match with nothing.
    """
    places = np.argwhere(blocks)
    motion, misfit = np.empty((len(places), 5), np.int64), np.empty(len(places), np.float32)
    motion[:, 0], motion[:, 1:3] = time, BLOCK * places
    before, after = clip[max(time - 1, 0)], clip[min(time + 1, len(clip) - 1)]
    weights = np.float32(time > 0), np.float32(time + 1 < len(clip))
    _search(before.coarse, clip[time].coarse, after.coarse, weights, motion, misfit)
    _sharpen(before.fine, clip[time].fine, after.fine, weights, motion)
    return motion, misfit


def briefness(motion: np.ndarray, misfit: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """How surely each block does not go on, from 0 to 1. `shape` is (T, rows, columns) of blocks.

    A block has the misfit of one that moves to it or from it, if that is less than its own. So the
    first and last frames of a track go on too.
    """
    least = np.zeros(shape, np.float32)
    least[motion[:, 0], motion[:, 1] // BLOCK, motion[:, 2] // BLOCK] = misfit
    for sign, *corner in product((-1, 1), (1, BLOCK - 2), (1, BLOCK - 2)):
        places = (motion[:, 1:3] + corner + sign * motion[:, 3:]) // BLOCK
        places = np.column_stack([motion[:, 0] + sign, places]).clip(0, np.subtract(shape, 1))
        np.minimum.at(least, tuple(places.T), misfit)
    rate = cv2.GaussianBlur((least > BRIEF[1]).mean(axis=0), (0, 0), 3)
    allowed = np.interp(rate, (0, RESTLESS), (CALM, 0))
    return np.interp(least - allowed, BRIEF, (0, 1)).astype(np.float32)


@kernel
def _shrink(plane: np.ndarray, slack: np.ndarray, fine: np.ndarray) -> None:
    for y in range(plane.shape[0]):
        for x in range(plane.shape[1]):
            value, most = plane[y, x], slack[y, x]
            fine[y + _BORDER, x + _BORDER] = value - min(max(value, -most), most)


@kernel
def _with_speed_cost(misfit: np.float32, down: int, across: int) -> np.float32:
    speed = np.float32(abs(down) + abs(across))
    return (misfit + np.float32(1e-6)) * (np.float32(1) + np.float32(SPEED_COST) * speed)


@kernel
def _search(
    before: np.ndarray,
    now: np.ndarray,
    after: np.ndarray,
    weights: tuple[np.float32, np.float32],
    motion: np.ndarray,
    misfit: np.ndarray,
) -> None:
    """Try every velocity at half the size, on each block with a rim of one.

    The area that is searched lies in one flat row, so that one loop runs over all velocities.
    """
    half, side, patch = REACH // 2, REACH + 1, BLOCK // 2 + 2
    wide = side + patch - 1
    areas, sums = np.empty((2, wide * wide), np.float32), np.empty((2, side * wide), np.float32)
    for n in range(len(motion)):
        top, left = (motion[n, 1] + _BORDER) // 2 - 1, (motion[n, 2] + _BORDER) // 2 - 1
        for y in range(wide):
            row, first = np.uint64(top + y - half), np.uint64(left - half)
            for x in range(np.uint64(wide)):
                areas[0, y * wide + np.int64(x)] = before[row, first + x]
                areas[1, y * wide + np.int64(x)] = after[row, first + x]
        size = np.float32(1e-6)
        for y in range(patch):
            own = now[top + y, left:]
            a, b, c, d, e, f = own[0], own[1], own[2], own[3], own[4], own[5]
            size += a * a + b * b + c * c + d * d + e * e + f * f
            for way in range(2):
                other, total = areas[way, y * wide :], sums[way]
                for at in range(side * wide - patch + 1):
                    new = (a - other[at]) ** 2 + (b - other[at + 1]) ** 2 + (c - other[at + 2]) ** 2
                    new += (d - other[at + 3]) ** 2 + (e - other[at + 4]) ** 2
                    total[at] = new + (f - other[at + 5]) ** 2 + (total[at] if y else np.float32(0))
        least = np.float32(1e30)
        for dy in range(side):
            for dx in range(side):
                behind, ahead = sums[0, (REACH - dy) * wide + REACH - dx], sums[1, dy * wide + dx]
                worse = max(weights[0] * behind, weights[1] * ahead)
                cost = _with_speed_cost(worse, dy - half, dx - half)
                if cost < least:
                    least, misfit[n] = cost, worse / size
                    motion[n, 3], motion[n, 4] = 2 * (dy - half), 2 * (dx - half)


@kernel
def _sharpen(
    before: np.ndarray,
    now: np.ndarray,
    after: np.ndarray,
    weights: tuple[np.float32, np.float32],
    motion: np.ndarray,
) -> None:
    """Try the velocities within one cell of each block's, at full size."""
    for n in range(len(motion)):
        top, left = motion[n, 1] + _BORDER, motion[n, 2] + _BORDER
        least, down, across = np.float32(1e30), motion[n, 3], motion[n, 4]
        for dy in range(down - 1, down + 2):
            for dx in range(across - 1, across + 2):
                total = np.float32(0)
                for y in range(top, top + BLOCK):
                    for x in range(left, left + BLOCK):
                        value = now[np.uint64(y), np.uint64(x)]
                        behind = abs(value - before[np.uint64(y - dy), np.uint64(x - dx)])
                        ahead = abs(value - after[np.uint64(y + dy), np.uint64(x + dx)])
                        total = plus(total, weights[0] * behind + weights[1] * ahead)
                cost = _with_speed_cost(total, dy, dx)
                if cost < least:
                    least, motion[n, 3], motion[n, 4] = cost, dy, dx
