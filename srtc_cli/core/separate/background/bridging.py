"""Stand-ins for lost blocks and frames, from the frames on either side."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np

from srtc_cli.core.grid.cells import grown, luma, median
from srtc_cli.core.grid.footage import Cells
from srtc_cli.core.measure.flow import flow_between, pushed, warp
from srtc_cli.core.separate.background.lowrank import Background

# A gap is a lost block from this radius in cells. It is bridged over so many frames.
BLOCK_RADIUS, BLOCK_FRAMES = 3, 2
# The most lost frames in a row that objects are followed through.
LONGEST_GAP = 8
# The observed share that such a frame is given: enough for a gain and a pose, and no sample.
BRIDGED = 1e-6


def bridged_cells(cells: Cells) -> Cells:
    """With lost blocks, and short runs of lost frames, made from the frames beside them.

    An object may be wholly inside a lost block, where no guess from its own frame can show it.
    """
    holes = grown(~grown(cells.shares > 0, BLOCK_RADIUS), BLOCK_RADIUS)
    if not holes.any():
        return cells
    values, shares, seen = cells.values.copy(), cells.shares.copy(), cells.shares.any(axis=(1, 2))
    for time in np.flatnonzero(holes.any(axis=(1, 2)) & seen):
        sides = np.stack([cells.values[time]] * 3)
        for step, (side, sign) in product(range(BLOCK_FRAMES, 0, -1), [(1, -1), (2, 1)]):
            other = min(abs(time + sign * step), 2 * (len(holes) - 1) - time - sign * step)
            if 0 <= other < len(holes):
                np.copyto(sides[side], cells.values[other], where=~holes[other])
        np.copyto(values[time], median(sides), where=holes[time])
    for times, before, after in _gaps(cells):
        if len(times) <= (BLOCK_FRAMES if before == after else LONGEST_GAP):
            values[times] = _in_between(values[before], values[after], len(times))
            shares[times] = BRIDGED
    return replace(cells, values=values, shares=shares)


def bridged_background(background: Background, cells: Cells) -> Background:
    """With the light of each frame that is still empty taken linearly from the nearest others."""
    gains, poses = background.gains.copy(), list(background.poses)
    for times, before, after in _gaps(cells):
        for place, time in enumerate(times, 1):
            share = place / (len(times) + 1)
            gains[time] = (1 - share) * gains[before] + share * gains[after]
            poses[time] = poses[before if share < 0.5 else after]
    return replace(background, gains=gains, poses=poses)


def _gaps(cells: Cells) -> Iterator[tuple[range, int, int]]:
    """Each run of frames with nothing, and the nearest on each side. An end has only one."""
    seen = cells.shares.max(axis=(1, 2)) > 0
    edges = np.flatnonzero(np.diff(np.r_[True, seen, True])).tolist() if seen.any() else []
    for start, stop in zip(edges[::2], edges[1::2], strict=True):
        yield (
            range(start, stop),
            start - 1 if start else stop,
            stop if stop < len(seen) else start - 1,
        )


def _in_between(first: np.ndarray, last: np.ndarray, count: int) -> np.ndarray:
    """`count` frames between two (C, h, w) ones, along the flow."""
    flow = flow_between(luma(first), luma(last))
    # Where paths cross, what moves is in front.
    speed = 1 + np.square(flow).sum(axis=2)
    frames = []
    for share in np.arange(1, count + 1, dtype=np.float32) / np.float32(count + 1):
        way = pushed(flow, share, speed)
        frames.append(
            [
                (1 - share) * warp(early, -share * way) + share * warp(late, (1 - share) * way)
                for early, late in zip(first, last, strict=True)
            ]
        )
    return np.array(frames)
