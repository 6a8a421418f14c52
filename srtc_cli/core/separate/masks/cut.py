"""The labels that gain most for the shortest outline, in space and along the motion.

Denoising the log-odds by total variation, and keeping what stays above 0, gives that minimum cut.
The denoising works on its dual: each link passes log-odds from its higher end to its lower, up to
the cost of cutting it.
"""

from collections.abc import Sequence

import cv2
import numpy as np

from srtc_cli.core.grid.cells import grown
from srtc_cli.core.kernels.jit import kernel
from srtc_cli.core.kernels.threads import parallel_map

# The share of the difference between its ends that a link passes on. A half would level them, and
# more carries a decision further in a sweep. A cell has both of its links in time at once.
STEP, TIME_STEP = np.float32(0.85), np.float32(0.4)
# Rounds, and sweeps of each frame in one. The links in time act between rounds.
ROUNDS, SWEEPS = 3, 5
# Rows that are swept on either side of one that speaks for an object.
NEAR = 4
# The share of an outline's cost that is left along the sharpest edge.
EDGE_COST = 0.18


def outline_costs(
    frame: np.ndarray, scene: np.ndarray, edges: np.ndarray, most: float
) -> np.ndarray:
    """(2, h, w), an outline's cost to the right of each cell and below it, up to the `most`.

    It is low where both X and X − L step, as the scene's own edges show in only one of them.
    `edges` is the squared step that halves it.
    """
    costs = np.zeros((2, edges.size), np.float32)
    frame, scene = (part.reshape(len(part), -1) for part in (frame, scene))
    _costs(frame, scene, edges.reshape(1, -1), edges.shape[1], np.float32(most), costs)
    return costs.reshape(2, *edges.shape)


def denoise(
    odds: np.ndarray,
    costs: Sequence[np.ndarray],
    links: Sequence[np.ndarray],
    time_cost: float,
) -> None:
    """Denoise (T, h, w) log-odds in place, with each frame's (2, h, w) `costs`.

    A frame's `links` are (3, N) flat places: cells, and the two that each is drawn to. One of those
    takes or gives at most the `time_cost`.
    """
    turns = np.resize(np.array([0, STEP], np.float32), odds.shape[2] + 1)
    rows = [
        np.tile(np.flatnonzero(near), SWEEPS)
        for near in grown(odds.max(axis=2, keepdims=True) > 0, NEAR)
    ]
    flows = np.zeros((len(odds), 2, *odds.shape[1:]), np.float32)
    carried = [np.zeros((2, places.shape[1]), np.float32) for places in links]

    def sweep(time: int) -> None:
        _sweep(odds[time], costs[time], rows[time], turns, flows[time], np.zeros_like(turns))

    def draw(time: int, ends: np.ndarray) -> None:
        _draw(odds.ravel(), links[time][0], ends, np.float32(time_cost), carried[time])
        sweep(time)

    parallel_map(sweep, range(len(odds)))
    for _ in range(ROUNDS - 1):
        parallel_map(lambda pair: draw(*pair), enumerate(parallel_map(odds.take, links)))


def energy(support: np.ndarray, odds: np.ndarray, costs: np.ndarray) -> tuple[float, float]:
    """The log-odds that an (h, w) `support` overrules, and the cost of its outline."""
    cuts = support[:, 1:] != support[:, :-1], support[1:] != support[:-1]
    parts = zip(
        (odds, costs[0, :, :-1], costs[1, :-1]), (support != (odds > 0), *cuts), strict=True
    )
    fit, across, down = (cv2.norm(part, cv2.NORM_L1, where.view(np.uint8)) for part, where in parts)
    return fit, across + down


@kernel
def _costs(
    frame: np.ndarray,
    scene: np.ndarray,
    edges: np.ndarray,
    width: int,
    most: np.float32,
    costs: np.ndarray,
) -> None:
    """All planes are flat. A grey frame's one channel counts three times."""
    for axis in range(2):
        ahead = np.uint64(width if axis else 1)
        for x in range(np.uint64(edges.size) - ahead):
            own = shown = np.float32(0)
            for part in range(3):
                c = np.uint64(min(part, len(frame) - 1))
                step = frame[c, x + ahead] - frame[c, x]
                rest = step - scene[c, x + ahead] + scene[c, x]
                shown, own = shown + step * step, own + rest * rest
            edge = np.float32(3) * edges[0, x]
            flat = edge / (edge + min(own, shown))
            costs[axis, x] = most * (np.float32(EDGE_COST) + np.float32(1 - EDGE_COST) * flat)


@kernel
def _draw(
    odds: np.ndarray,
    places: np.ndarray,
    ends: np.ndarray,
    most: np.float32,
    carried: np.ndarray,
) -> None:
    """Move the flat `odds` at some `places` towards those at their links' other `ends`."""
    for at in range(len(places)):
        own = total = ends[0, at]
        for side in range(2):
            new = min(max(carried[side, at] + TIME_STEP * (ends[1 + side, at] - own), -most), most)
            total, carried[side, at] = total + new - carried[side, at], new
        odds[places[at]] = total


@kernel
def _sweep(
    odds: np.ndarray,
    costs: np.ndarray,
    rows: np.ndarray,
    turns: np.ndarray,
    flows: np.ndarray,
    passed: np.ndarray,
) -> None:
    """Links that share a cell take `turns`, so that each turn works on a whole row at once."""
    height, width = odds.shape
    for y in rows:
        row, cost, flow = odds[y], costs[0, y], flows[0, y]
        for turn in range(2):
            step = turns[turn:]
            for x in range(width - 1):
                new = min(max(flow[x] + step[x] * (row[x] - row[x + 1]), -cost[x]), cost[x])
                passed[x + 1], flow[x] = new - flow[x], new
            for x in range(width):
                row[x] += passed[x] - passed[x + 1]
        if y + 1 < height:
            below, cost, flow = odds[y + 1], costs[1, y], flows[1, y]
            for x in range(width):
                new = min(max(flow[x] + STEP * (row[x] - below[x]), -cost[x]), cost[x])
                row[x] -= new - flow[x]
                below[x] += new - flow[x]
                flow[x] = new
