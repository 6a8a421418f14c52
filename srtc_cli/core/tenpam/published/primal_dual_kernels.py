"""The compiled loops of the primal–dual solver.

A slab is one image row through all frames, flat: T lines of `width` values. The three duals (time,
rows, columns) lie in [−1, 1]. Indices always wrap round; a free end is a dual that stays at 0.
Loops run over whole slabs as if lines had no ends, which lets them vectorise at any width, and the
ends are put right afterwards.
"""

from typing import NamedTuple

import numpy as np

from srtc_cli.core.kernels.jit import kernel

Duals = tuple[np.ndarray, ...]


class Rates(NamedTuple):
    """The step sizes of one iteration.

    Attributes:
        stride: Grey levels that a spatial dual of 1 moves a pixel.
        time_stride: The same for a dual in time.
        ascent: How far a difference of one grey level moves a dual.
        observed_pull: Share of the way to its target that an observed pixel goes.
        gap_pull: The same for a missing pixel.
    """

    stride: np.float32
    time_stride: np.float32
    ascent: np.float32
    observed_pull: np.float32
    gap_pull: np.float32


@kernel
def aim(
    target: np.ndarray,
    recovered: np.ndarray,
    background: np.ndarray,
    foreground: np.ndarray,
    missing: np.ndarray,
    observed_share: np.float32,
    gap_share: np.float32,
    first: int,
    last: int,
) -> None:
    """Set rows of `target`, (H, T, W), to a blend of X − L and S, which are (T, H, W)."""
    count, _, width = recovered.shape
    for t in range(count):
        for y in range(first, last):
            for x in range(width):
                share = gap_share if missing[y, t, x] else observed_share
                old = foreground[t, y, x]
                target[y, t, x] = old + share * (recovered[t, y, x] - background[t, y, x] - old)


@kernel
def sweep(
    smooth: np.ndarray,
    ahead: np.ndarray,
    slots: np.ndarray,
    duals: Duals,
    target: np.ndarray,
    missing: np.ndarray,
    rates: Rates,
    width: int,
    periodic: bool,
    first: int,
    last: int,
    levels: int,
) -> None:
    """Run `levels` iterations down rows `first` to `last`, each one row behind the one before.

    A band loses a row at both ends with each iteration. With `first == last` this is the seam
    between two bands instead, which grows by those same rows. Row y keeps its extrapolated S in
    `ahead[slots[y]]`.
    """
    height = len(smooth)
    inset = 1 if first < last else 0
    slope = 2 * inset - 1
    edge = np.empty(smooth.shape[1] // width, np.float32)
    for front in range(first, last + 2 * levels):
        for level in range(levels):
            row, low, high = front - level, first + slope * level, last - slope * level
            y, above = row % height, (row - 1) % height
            here, prior = ahead[slots[y]], ahead[slots[above]]
            if low <= row < high:
                _descend(smooth[y], here, duals, y, above, target[y], missing[y], rates, width)
            if low + inset <= row <= high - inset:
                _ascend(prior, here, duals, above, edge, rates.ascent, periodic)


@kernel
def _descend(
    smooth: np.ndarray,
    ahead: np.ndarray,
    duals: Duals,
    y: int,
    above: int,
    target: np.ndarray,
    missing: np.ndarray,
    rates: Rates,
    width: int,
) -> None:
    """S ← prox(S − τDᵀp) on one slab; `ahead` gets the extrapolation 2S − S_old."""
    stride, time_stride, _, observed_pull, gap_pull = rates
    onward, down, up, across = duals[0][y], duals[1][y], duals[1][above], duals[2][y]
    size = len(smooth)
    # Three runs, in each of which the neighbours to the left and before lie at fixed offsets.
    for start, stop in ((0, 1), (1, width), (width, size)):
        left, before = np.uint64((start - 1) % size), np.uint64((start - width) % size)
        for offset in range(np.uint64(stop - start)):
            n = np.uint64(start) + offset
            spatial = down[n] - up[n] + across[n] - across[left + offset]
            old = smooth[n]
            moved = old + stride * spatial + time_stride * (onward[n] - onward[before + offset])
            new = moved + (gap_pull if missing[n] else observed_pull) * (target[n] - moved)
            smooth[n] = new
            ahead[n] = new + new - old
    # The start of a line took the end of the line before for its left neighbour, not its own end.
    for start in range(0, size, width):
        kept = np.float32(1) - (gap_pull if missing[start] else observed_pull)
        error = kept * stride * (across[start - 1] - across[start + width - 1])
        smooth[start] += error
        ahead[start] += error + error


@kernel
def _ascend(
    ahead: np.ndarray,
    below: np.ndarray,
    duals: Duals,
    y: int,
    edge: np.ndarray,
    ascent: np.float32,
    periodic: bool,
) -> None:
    """p ← clip(p + σ·D(ahead), −1, 1) on one slab; `edge` is scratch, one place a line."""
    onward, down, across = duals[0][y], duals[1][y], duals[2][y]
    size = len(ahead)
    width = size // len(edge)
    wrap = ascent if periodic else np.float32(0)
    down_ascent = ascent if y < len(duals[1]) - 1 else wrap
    for line in range(len(edge)):
        end = (line + 1) * width - 1
        edge[line] = _clip(across[end] + wrap * (ahead[line * width] - ahead[end]))
    # As in `_descend`, three runs with fixed offsets; the ends of lines are replaced afterwards.
    for start, stop in ((0, size - width), (size - width, size - 1), (size - 1, size)):
        right, after = np.uint64((start + 1) % size), np.uint64((start + width) % size)
        time_ascent = ascent if start < size - width else wrap
        for offset in range(np.uint64(stop - start)):
            n = np.uint64(start) + offset
            here = ahead[n]
            onward[n] = _clip(onward[n] + time_ascent * (ahead[after + offset] - here))
            down[n] = _clip(down[n] + down_ascent * (below[n] - here))
            across[n] = _clip(across[n] + ascent * (ahead[right + offset] - here))
    for line in range(len(edge)):
        across[(line + 1) * width - 1] = edge[line]


@kernel
def _clip(dual: np.float32) -> np.float32:
    return min(max(dual, np.float32(-1)), np.float32(1))
