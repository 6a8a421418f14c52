"""The labels that gain most for the shortest outline, in space and along the motion.

Denoising the log-odds by total variation, and keeping what stays above 0, gives that minimum cut.
The denoising works on its dual: each link passes log-odds from its higher end to its lower, up to
the cost of cutting it.
"""

import numpy as np

from srtc_cli.core.grid.band import pass_on, steps
from srtc_cli.core.kernels.jit import kernel
from srtc_cli.core.kernels.threads import parallel_spans
from srtc_cli.core.masks.motion import BLOCK

# The share of the difference between its ends that a link passes on. A half would level them, and
# more carries a decision further in a sweep.
STEP = np.float32(0.85)
# Sweeps along time, and sweeps of each frame after one.
ROUNDS, SWEEPS = 5, 3
# The share of an outline's cost that is left along the sharpest edge.
EDGE_COST = 0.18


def strength(lam: float) -> float:
    """The factor on the cost of every link: 1 at λ = 0.5, and about 6 at ten times that."""
    return float((2 * lam) ** 0.75)


@kernel
def outline_cost(own: np.float32, shown: np.float32, edge: np.float32) -> np.float32:
    """The share of an outline's cost that is left by the squared steps of X − L and of X.

    The scene's own edges show in only one of them. `edge` is the squared step that halves it.
    """
    return np.float32(EDGE_COST) + np.float32(1 - EDGE_COST) * edge / (edge + min(own, shown))


@kernel
def outline_costs(
    frame: np.ndarray,
    scene: np.ndarray,
    edges: np.ndarray,
    spans: np.ndarray,
    cost: np.float32,
    costs: np.ndarray,
) -> None:
    """Add to (2, h, w) `costs`, within `spans`: to the right of each cell, and below it."""
    channels, height, width = frame.shape
    own, shown = np.empty(width, np.float32), np.empty(width, np.float32)
    for y in range(height):
        start, stop = np.uint64(spans[y, 0]), np.uint64(spans[y, 1])
        for axis in range(2 if y + 1 < height else 1):
            v, dx = np.uint64(y + axis), np.uint64(1 - axis)
            for x in range(start, stop):
                own[x] = shown[x] = 0
            for c in range(channels):
                for x in range(start, min(stop, np.uint64(width) - dx)):
                    step = frame[c, v, x + dx] - frame[c, y, x]
                    shown[x] += step * step
                    own[x] += (step - scene[c, v, x + dx] + scene[c, y, x]) ** 2
            for x in range(start, stop):
                edge = np.float32(channels) * edges[y, x]
                costs[axis, y, x] += cost * outline_cost(own[x], shown[x], edge)


@kernel
def denoise_pixels(odds: np.ndarray, ends: np.ndarray, costs: np.ndarray, sweeps: int) -> None:
    """Denoise the log-odds of a `Band` in place. `costs` is to the right of each and below it."""
    flows, passed = np.zeros(costs.shape, np.float32), np.empty(odds.shape[1], np.float32)
    # Where a cell is one pixel, the links of a turn share their ends, and more would never settle.
    share = STEP if len(odds) > 1 else STEP / np.float32(2)
    for turn in range(2 * sweeps):
        axis = turn % 2
        for pixel in range(len(odds)):
            steps(odds, ends, pixel, axis, passed)
            for n in range(len(passed)):
                flow, cost = flows[axis, pixel, n], costs[axis, pixel, n]
                new = min(max(flow - share * passed[n], -cost), cost)
                flows[axis, pixel, n], passed[n] = new, new - flow
            pass_on(passed, ends, pixel, axis, odds)


def denoise_clip(
    odds: np.ndarray, costs: np.ndarray, spans: np.ndarray, motion: np.ndarray, time_cost: float
) -> None:
    """Denoise (T, h, w) log-odds in place, within the columns that `spans`, (T, h, 2), gives.

    Each cell of a block in `motion` is linked to where it was and where it will be.
    """
    flows = np.zeros(costs.shape, np.float32)
    carried = np.zeros((len(motion), 2, BLOCK, BLOCK), np.float32)

    def sweep(start: int, stop: int) -> None:
        _sweep_frames(*(part[start:stop] for part in (odds, costs, flows, spans)))

    for _ in range(ROUNDS):
        _sweep_time(odds, motion, np.float32(time_cost), carried)
        parallel_spans(sweep, len(odds))


def cut_cost(support: np.ndarray, costs: np.ndarray, motion: np.ndarray, time_cost: float) -> float:
    """The cost of the links that (T, h, w) `support` cuts."""
    across, down = support[..., 1:] != support[..., :-1], support[:, 1:] != support[:, :-1]
    outline = costs[:, 0, :, :-1][across].sum() + costs[:, 1, :-1][down].sum()
    return float(outline) + time_cost * _cut_in_time(support, motion)


@kernel
def _sweep_frames(
    odds: np.ndarray, costs: np.ndarray, flows: np.ndarray, spans: np.ndarray
) -> None:
    count, height, width = odds.shape
    # Links that share a cell take turns, so that each turn works on a whole row at once.
    passed, turns = np.zeros(width + 1, np.float32), np.zeros(width + 1, np.float32)
    for x in range(1, width + 1, 2):
        turns[x] = STEP
    for sweep in range(count * SWEEPS):
        t = sweep // SWEEPS
        for y in range(height):
            start, stop = spans[t, y, 0], spans[t, y, 1]
            if start == stop:
                continue
            row, cost, flow = odds[t, y, start:stop], costs[t, 0, y, start:], flows[t, 0, y, start:]
            for turn in range(2):
                step = turns[turn:]
                for x in range(row.size - 1):
                    new = min(max(flow[x] + step[x] * (row[x] - row[x + 1]), -cost[x]), cost[x])
                    passed[x + 1], flow[x] = new - flow[x], new
                passed[row.size] = 0
                for x in range(row.size):
                    row[x] += passed[x] - passed[x + 1]
            if y + 1 < height:
                below = odds[t, y + 1, start:]
                cost, flow = costs[t, 1, y, start:], flows[t, 1, y, start:]
                for x in range(row.size):
                    new = min(max(flow[x] + STEP * (row[x] - below[x]), -cost[x]), cost[x])
                    row[x] -= new - flow[x]
                    below[x] += new - flow[x]
                    flow[x] = new


@kernel
def _linked(shape: tuple[int, ...], block: np.ndarray, way: int) -> tuple[int, int, int, int, int]:
    """A block's cells that have a place in the frame before (`way` 0) or after, in a flat clip.

    These are the first cell, the step to its place, the rows, the columns and a row's length.
    """
    (count, height, width), sign = shape, 2 * way - 1
    time, dy, dx = block[0], sign * block[3], sign * block[4]
    top, left = max(block[1], -dy), max(block[2], -dx)
    rows = min(block[1] + BLOCK, height, height - dy) - top if 0 <= time + sign < count else 0
    columns = max(min(block[2] + BLOCK, width, width - dx) - left, 0)
    first, step = (time * height + top) * width + left, (sign * height + dy) * width + dx
    return first, step, rows, columns, width


@kernel
def _sweep_time(odds: np.ndarray, motion: np.ndarray, cost: np.float32, flows: np.ndarray) -> None:
    flat = odds.reshape(-1)
    for n in range(len(motion)):
        for way in range(2):
            first, step, rows, columns, width = _linked(odds.shape, motion[n], way)
            for y in range(rows):
                for x in range(columns):
                    here = np.uint64(first + y * width + x)
                    there, flow = np.uint64(first + y * width + x + step), flows[n, way, y, x]
                    new = min(max(flow + STEP * (flat[here] - flat[there]), -cost), cost)
                    flows[n, way, y, x] = new
                    flat[here] -= new - flow
                    flat[there] += new - flow


@kernel
def _cut_in_time(support: np.ndarray, motion: np.ndarray) -> int:
    flat, count = support.reshape(-1), 0
    for n in range(len(motion)):
        for way in range(2):
            first, step, rows, columns, width = _linked(support.shape, motion[n], way)
            for y in range(rows):
                for here in range(first + y * width, first + y * width + columns):
                    count += flat[here] != flat[here + step]
    return count
