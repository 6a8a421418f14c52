"""Links from the cells that may hold an object to where they were, and to where they will be.

A block must match the frame before and the frame after at one velocity. Rain and glints may look
like something in one of them by chance, but seldom in both. A dense flow would lose small, fast
objects, so every velocity is tried.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from srtc_cli.core.grid.cells import Grid, local_mean
from srtc_cli.core.kernels.jit import kernel
from srtc_cli.core.kernels.threads import parallel_map
from srtc_cli.core.separate.masks.change import COLOUR, Change

# The side of a block, and the furthest that it may move in a frame, in cells.
BLOCK, REACH = 8, 16
# Blocks whose log-odds above 0 add up to less than this are not linked.
LEAST_EVIDENCE = 4.0
# Deviations that are taken off a change before it is matched.
SLACK = 1.5
# The share by which a match must be better for each two cells of speed, so chance favours rest.
SPEED_COST = 0.06
# A block with more misfit than this has no links, as they would lead to a place by chance.
MATCHED = 0.7
# The misfits from which a block may be brief, and is, where this share of the blocks round it are.
BRIEF, RESTLESS = (0.45, 0.75), 0.1
# Where none are, a poor match is likelier a small object's, and so much more misfit is allowed.
CALM = 0.4
# The scene's detail is what it has beyond its mean over a square of so many cells.
DETAIL = 15

# The search works at half the size, on a block with a rim of one.
_PATCH, _STEPS = BLOCK // 2 + 2, REACH + 1
_AREA = _PATCH + _STEPS - 1
# The cells of a block that are one in from its corners.
_CORNERS = [BLOCK * y + x for y in (1, BLOCK - 2) for x in (1, BLOCK - 2)]


@dataclass(frozen=True)
class TimeLinks:
    """A window's links in time.

    Attributes:
        places: For each frame, (3, N) flat places in the window: cells, and their two other ends.
            A link that would leave the window ends where it starts.
        brief: How surely each block of each frame does not go on, from 0 to 1.
    """

    places: list[np.ndarray]
    brief: np.ndarray

    @classmethod
    def of(cls, changes: Sequence[Change], odds: np.ndarray, variance: np.ndarray) -> "TimeLinks":
        """From each frame's X − L, and the (T, h, w) log-odds of its cells."""
        count, height, width = odds.shape
        blocks, slack = Grid((height, width), BLOCK), np.float32(SLACK) * np.sqrt(variance)
        pictures = parallel_map(lambda t: _picture(changes[t], odds[t] > 0, slack), range(count))
        misfits = np.zeros((count, *blocks.shape), np.float32)
        busy = blocks.means(np.maximum(odds, 0)) > LEAST_EVIDENCE / BLOCK**2

        def link(time: int) -> np.ndarray:
            three = pictures[max(time - 1, 0)], pictures[time], pictures[min(time + 1, count - 1)]
            found = np.empty((3, np.count_nonzero(busy[time]), BLOCK**2), np.intp)
            _match(*three, busy[time], time, odds.shape, found, misfits[time])
            return found

        places = parallel_map(link, range(count))
        matched = [
            own[:, misfit[chosen] < MATCHED].reshape(3, -1)
            for own, misfit, chosen in zip(places, misfits, busy, strict=True)
        ]
        _pass_along(misfits, places, odds.shape)
        rate = cv2.GaussianBlur((misfits > BRIEF[1]).mean(axis=0), (0, 0), 3)
        allowed = np.interp(rate, (0, RESTLESS), (CALM, 0))
        return cls(matched, np.interp(misfits - allowed, BRIEF, (0, 1)).astype(np.float32))


def _pass_along(misfits: np.ndarray, places: list[np.ndarray], shape: tuple[int, ...]) -> None:
    """A block fits as well as one that moves to it or from it, so the ends of a track go on too."""
    corners = np.hstack([one[..., _CORNERS].reshape(3, -1) for one in places])
    t, y, x = np.unravel_index(corners, shape)
    own, *ends = np.ravel_multi_index((t, y // BLOCK, x // BLOCK), misfits.shape)
    np.minimum.at(misfits.reshape(-1), np.ravel(ends), np.tile(misfits.take(own), 2))


def _picture(change: Change, covered: np.ndarray, slack: np.ndarray) -> np.ndarray:
    """What stands out in X − L, at half the size and with a border for every search.

    In `covered` cells X − L shows the scene's detail in negative, which would stay behind.
    """
    detail = change.light - cv2.blur(change.light, (DETAIL, DETAIL))
    own = change.brightness + local_mean(covered.astype(np.float32)) * detail
    own += np.sqrt(np.float32(COLOUR / 2) * change.hue)
    small, near = cv2.pyrDown(own - own.clip(-slack, slack)), REACH // 2 + 1
    return cv2.copyMakeBorder(small, near, near + _PATCH, near, near + _PATCH, cv2.BORDER_CONSTANT)


@kernel
def _match(
    before: np.ndarray,
    now: np.ndarray,
    after: np.ndarray,
    busy: np.ndarray,
    time: int,
    shape: tuple[int, int, int],
    places: np.ndarray,
    misfits: np.ndarray,
) -> None:
    """Fill the `places` of the `busy` blocks' links, and their `misfits`, from three `_picture`s.

    A misfit of 1 is as bad as a match with nothing.
    """
    (count, height, width), block, middle = shape, 0, REACH // 2
    area, errors = np.empty(_AREA**2, np.float32), np.empty((2, _STEPS * _AREA), np.float32)
    for at in range(busy.size):
        row, column = at // busy.shape[1], at % busy.shape[1]
        if not busy[row, column]:
            continue
        top, left, size = row * BLOCK // 2, column * BLOCK // 2, 1e-6
        for side in range(2):
            other, total = after if side else before, errors[side]
            real = np.float32(0 <= time + 2 * side - 1 < count)
            for y in range(_AREA):
                for x in range(_AREA):
                    area[y * _AREA + x] = other[np.uint64(top + y), np.uint64(left + x)]
            for y in range(_PATCH):  # All velocities in one loop.
                own, line = now[top + middle + y, left + middle :], area[y * _AREA :]
                for place in range(len(total) - _PATCH + 1):
                    error = np.float32(0)
                    for x in range(_PATCH):
                        error += (own[x] - line[place + x]) * (own[x] - line[place + x])
                    total[place] = real * error + (total[place] if y else np.float32(0))
                for x in range(_PATCH * side):
                    size += own[x] * own[x]
        least, down, across = np.inf, 0, 0
        for y in range(_STEPS):
            for x in range(_STEPS):
                worse = max(errors[0, (REACH - y) * _AREA + REACH - x], errors[1, y * _AREA + x])
                cost = (worse + 1e-6) * (1 + SPEED_COST * (abs(y - middle) + abs(x - middle)))
                if cost < least:
                    least, down, across = cost, 2 * (y - middle), 2 * (x - middle)
                    misfits[row, column] = worse / size
        for cell in range(BLOCK**2):
            y = min(row * BLOCK + cell // BLOCK, height - 1)
            x = min(column * BLOCK + cell % BLOCK, width - 1)
            for end, way in enumerate((0, -1, 1)):
                there = 0 <= y + way * down < height and 0 <= x + way * across < width
                ahead = (height * width + down * width + across) * (
                    there and 0 <= time + way < count
                )
                places[end, block, cell] = (time * height + y) * width + x + way * ahead
        block += 1
