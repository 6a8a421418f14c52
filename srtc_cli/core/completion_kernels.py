"""Compiled loops of the completion step. Arrays are flat float32, and a stencil has four taps.

A stencil's `offsets` are in flat positions and include 0. Its weights are 0 wherever it would
leave the array or wrap round an edge.
"""

import numpy as np

from srtc_cli.core.jit import kernel

# Voxels taken through every stencil at a time, so that they stay in the first-level cache.
RUN = 1024


@kernel
def respond(
    picture: np.ndarray,
    background: np.ndarray,
    share: np.ndarray,
    offsets: np.ndarray,
    taps: np.ndarray,
    out: np.ndarray,
) -> None:
    """out = h∗picture − share · h∗background, wherever the stencil h lies inside the array."""
    first, count = _reach(offsets, 0, picture.size, picture.size)
    at = first + offsets[0], first + offsets[1], first + offsets[2], first + offsets[3]
    x0, x1, x2, x3 = picture[at[0] :], picture[at[1] :], picture[at[2] :], picture[at[3] :]
    b0, b1 = background[at[0] :], background[at[1] :]
    b2, b3 = background[at[2] :], background[at[3] :]
    h0, h1, h2, h3 = taps[0], taps[1], taps[2], taps[3]
    shown, result = share[first:], out[first:]
    for i in range(count):
        expected = shown[i] * (h0 * b0[i] + h1 * b1[i] + h2 * b2[i] + h3 * b3[i])
        result[i] = h0 * x0[i] + h1 * x1[i] + h2 * x2[i] + h3 * x3[i] - expected


@kernel
def spread(values: np.ndarray, offsets: np.ndarray, taps: np.ndarray, out: np.ndarray) -> None:
    """out += hᵀ values: the adjoint of the stencil h."""
    first, count = _reach(offsets, 0, values.size, values.size)
    _scatter(values[first:], first, count, offsets, taps, out)


@kernel
def stencil_product(
    x: np.ndarray, weights: np.ndarray, offsets: np.ndarray, taps: np.ndarray, out: np.ndarray
) -> None:
    """out = Σₖ hₖᵀ diag(weightsₖ) hₖ x."""
    out.fill(0)
    flux = np.empty(RUN, np.float32)
    for start in range(0, x.size, RUN):
        for k in range(len(taps)):
            first, count = _reach(offsets[k], start, start + RUN, x.size)
            x0, x1 = x[first + offsets[k, 0] :], x[first + offsets[k, 1] :]
            x2, x3 = x[first + offsets[k, 2] :], x[first + offsets[k, 3] :]
            h0, h1, h2, h3 = taps[k, 0], taps[k, 1], taps[k, 2], taps[k, 3]
            weight = weights[k, first:]
            for i in range(count):
                flux[i] = weight[i] * (h0 * x0[i] + h1 * x1[i] + h2 * x2[i] + h3 * x3[i])
            _scatter(flux, first, count, offsets[k], taps[k], out)


@kernel
def link_product(
    x: np.ndarray,
    sources: np.ndarray,
    corners: np.ndarray,
    taps: np.ndarray,
    weights: np.ndarray,
    width: int,
    out: np.ndarray,
) -> float:
    """out += Mᵀ diag(weights) M x, and return Σ weights · (M x)².

    A row of M is the voxel at `sources` less a blend of the 4 × 4 voxels from `corners` on,
    with four `taps` across and then four down.
    """
    energy = 0.0
    for link in range(sources.size):
        h0, h1, h2, h3 = taps[link, 0], taps[link, 1], taps[link, 2], taps[link, 3]
        gap = x[sources[link]]
        for row in range(4):
            a, b, c, d = _four(corners[link] + row * width)
            gap -= taps[link, 4 + row] * (h0 * x[a] + h1 * x[b] + h2 * x[c] + h3 * x[d])
        flux = weights[link] * gap
        energy += flux * gap
        out[sources[link]] += flux
        for row in range(4):
            a, b, c, d = _four(corners[link] + row * width)
            part = flux * taps[link, 4 + row]
            out[a] -= part * h0
            out[b] -= part * h1
            out[c] -= part * h2
            out[d] -= part * h3
    return energy


@kernel
def conjugate_step(
    x: np.ndarray, residual: np.ndarray, direction: np.ndarray, bent: np.ndarray, scale: np.ndarray
) -> float:
    """One step of conjugate gradients in place; returns the fall in the energy.

    `bent` is the matrix times `direction`. `scale` is the diagonal preconditioner, and 0 for
    voxels that must not move. The step is an exact line search, so the fall is never negative.
    """
    slope = curvature = before = after = np.float32(0)
    for i in range(x.size):
        slope += direction[i] * residual[i]
        curvature += direction[i] * bent[i]
        before += scale[i] * residual[i] * residual[i]
    if min(curvature, before) < 1e-12:  # Solved, to far below a grey level.
        return 0.0
    length = slope / curvature
    for i in range(x.size):
        x[i] += length * direction[i]
        residual[i] -= length * bent[i]
        after += scale[i] * residual[i] * residual[i]
    carry = after / before
    for i in range(x.size):
        direction[i] = scale[i] * residual[i] + carry * direction[i]
    return float(length * slope)


@kernel
def _reach(offsets: np.ndarray, start: int, stop: int, size: int) -> tuple[int, int]:
    """The first position from `start` to `stop` at which the stencil fits, and how many do."""
    first = max(start, -min(offsets[0], offsets[1], offsets[2], offsets[3]))
    return first, min(stop, size - max(offsets[0], offsets[1], offsets[2], offsets[3])) - first


@kernel
def _scatter(
    flux: np.ndarray, first: int, count: int, offsets: np.ndarray, taps: np.ndarray, out: np.ndarray
) -> None:
    for j in range(4):
        tap, target = taps[j], out[first + offsets[j] :]
        if tap != 0:
            for i in range(count):
                target[i] += tap * flux[i]


@kernel
def _four(start: int) -> tuple[np.uint64, np.uint64, np.uint64, np.uint64]:
    """Four positions in a row, unsigned so that indexing skips the test for negatives."""
    return np.uint64(start), np.uint64(start + 1), np.uint64(start + 2), np.uint64(start + 3)
