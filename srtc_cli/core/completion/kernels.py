"""Compiled loops of the completion step. Arrays are float32, and a stencil has four taps.

A stencil's weights are 0 wherever it would leave the array or wrap round an edge.
"""

import numpy as np

from srtc_cli.core.grid.jit import kernel


@kernel
def pool_squares(
    residual: np.ndarray,
    background: np.ndarray,
    hidden: np.ndarray,
    trust: np.ndarray,
    steps: np.ndarray,
    taps: np.ndarray,
    out: np.ndarray,
) -> None:
    """out = the mean of trust · Σ_c (h∗residual + hidden · h∗background)² in each 2 × 2 square.

    The clips are (C, T, H, W), and `steps` is (4, 3). An empty `hidden` is 0 everywhere.
    """
    channels, count, height, width = residual.shape
    last, top, left = count - _most(steps[:, 0]), _most(-steps[:, 1]), _most(-steps[:, 2])
    bottom, right = height - _most(steps[:, 1]), width - _most(steps[:, 2])
    h0, h1, h2, h3 = taps[0], taps[1], taps[2], taps[3]
    at = (steps[:, 0] * height + steps[:, 1]) * width + steps[:, 2]
    response, sums = np.empty(width, np.float32), np.empty(width + 1, np.float32)
    out[:] = 0
    for t in range(last):
        for row in range((height + 1) // 2):
            sums[:] = 0
            for y in range(max(2 * row, top), min(2 * row + 2, bottom)):
                first = (t * height + y) * width + left
                believed, total = trust[t, y, left:], sums[left:]
                for c in range(channels):
                    z = residual[c].reshape(-1)
                    z0, z1, z2, z3 = (
                        z[first:],
                        z[first + at[1] :],
                        z[first + at[2] :],
                        z[first + at[3] :],
                    )
                    for i in range(right - left):
                        response[i] = h0 * z0[i] + h1 * z1[i] + h2 * z2[i] + h3 * z3[i]
                    if hidden.size:
                        z, share = background[c].reshape(-1), hidden[t, y, left:]
                        z0, z1, z2, z3 = (
                            z[first:],
                            z[first + at[1] :],
                            z[first + at[2] :],
                            z[first + at[3] :],
                        )
                        for i in range(right - left):
                            response[i] += share[i] * (
                                h0 * z0[i] + h1 * z1[i] + h2 * z2[i] + h3 * z3[i]
                            )
                    for i in range(right - left):
                        total[i] += believed[i] * response[i] * response[i]
            half = out[t, row]
            for i in range(half.size):
                half[i] = np.float32(0.25) * (sums[2 * i] + sums[2 * i + 1])


@kernel
def stencil_diagonal(weights: np.ndarray, width: int, area: int, out: np.ndarray) -> None:
    """The diagonal of `stencil_product`'s matrix, with `weights` bordered as there."""
    at = (weights.shape[1] - out.size) // 2
    row, column, twist = weights[0], weights[1], weights[2]
    c0, w0, e0 = row[at:], row[at - 1 :], row[at + 1 :]
    c1, n1, s1 = column[at:], column[at - width :], column[at + width :]
    c2, w2, n2, nw2 = twist[at:], twist[at - 1 :], twist[at - width :], twist[at - width - 1 :]
    for i in range(out.size):
        bends = np.float32(4) * (c0[i] + c1[i]) + w0[i] + e0[i] + n1[i] + s1[i]
        out[i] = bends + c2[i] + w2[i] + n2[i] + nw2[i]
    for start in range(0, out.size - area, area):
        on = at + start
        plain, to_e, to_w = weights[3, on:], weights[4, on:], weights[4, on - 1 :]
        to_s, to_n = weights[5, on:], weights[5, on - width :]
        for result in (out[start:], out[start + area :]):
            for i in range(area):
                result[i] += plain[i] + to_e[i] + to_w[i] + to_s[i] + to_n[i]


@kernel
def stencil_product(
    x: np.ndarray, weights: np.ndarray, width: int, area: int, out: np.ndarray
) -> None:
    """out = Σₖ hₖᵀ diag(weightsₖ) hₖ x for the six stencils of `energy`, in its order.

    The solver spends most of its time here, so the stencils are written out. `x` and each row
    of `weights` carry the same run of zeros at both ends, at least 2 · `width` + 2 long.
    """
    border = (x.size - out.size) // 2
    flux = np.zeros(area, np.float32)  # What the temporal stencils carry to the next frame.
    for start in range(0, out.size, area):
        result = out[start : start + area]
        _within_frame(x, weights, border + start, width, flux, result)
        if start + area < out.size:
            _between_frames(x, weights, border + start, width, flux, result)


@kernel
def _within_frame(
    x: np.ndarray, weights: np.ndarray, at: int, width: int, flux: np.ndarray, out: np.ndarray
) -> None:
    """The two bends and the twist in space. Neighbours are named by the compass."""
    up, down = at - width, at + width
    c, w, e, ww, ee = x[at:], x[at - 1 :], x[at + 1 :], x[at - 2 :], x[at + 2 :]
    n, s, nn, ss = x[up:], x[down:], x[up - width :], x[down + width :]
    nw, ne, sw, se = x[up - 1 :], x[up + 1 :], x[down - 1 :], x[down + 1 :]
    row_c, row_w, row_e = weights[0, at:], weights[0, at - 1 :], weights[0, at + 1 :]
    column_c, column_n, column_s = weights[1, at:], weights[1, up:], weights[1, down:]
    for i in range(out.size):
        west, east, north, south = c[i] - w[i], c[i] - e[i], c[i] - n[i], c[i] - s[i]
        own = row_c[i] * (west + east) + column_c[i] * (north + south)
        row = row_w[i] * (west - w[i] + ww[i]) + row_e[i] * (east - e[i] + ee[i])
        column = column_n[i] * (north - n[i] + nn[i]) + column_s[i] * (south - s[i] + ss[i])
        out[i] = own + own + row + column - flux[i]
    twist_se, twist_sw = weights[2, at:], weights[2, at - 1 :]
    twist_ne, twist_nw = weights[2, up:], weights[2, up - 1 :]
    for i in range(out.size):
        west, east = c[i] - w[i], c[i] - e[i]
        below = twist_se[i] * (east - s[i] + se[i]) + twist_sw[i] * (west - s[i] + sw[i])
        above = twist_ne[i] * (east - n[i] + ne[i]) + twist_nw[i] * (west - n[i] + nw[i])
        out[i] += below + above


@kernel
def _between_frames(
    x: np.ndarray, weights: np.ndarray, at: int, width: int, flux: np.ndarray, out: np.ndarray
) -> None:
    """The change to the next frame and its two twists; `flux` is set to what they add."""
    on = at + out.size
    c, w, e, n, s = x[at:], x[at - 1 :], x[at + 1 :], x[at - width :], x[at + width :]
    c1, w1, e1, n1, s1 = x[on:], x[on - 1 :], x[on + 1 :], x[on - width :], x[on + width :]
    plain, to_e, to_w = weights[3, at:], weights[4, at:], weights[4, at - 1 :]
    to_s, to_n = weights[5, at:], weights[5, at - width :]
    for i in range(out.size):
        change = c[i] - c1[i]
        row = to_e[i] * (change - e[i] + e1[i]) + to_w[i] * (change - w[i] + w1[i])
        column = to_s[i] * (change - s[i] + s1[i]) + to_n[i] * (change - n[i] + n1[i])
        flux[i] = plain[i] * change + row + column
    for i in range(out.size):
        out[i] += flux[i]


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
) -> tuple[float, float]:
    """One step of conjugate gradients in place; returns the fall in energy and ‖Δx‖².

    `bent` is the matrix times `direction`. `scale` is the diagonal preconditioner, and 0 for
    voxels that must not move. The step is an exact line search, so the fall is never negative.
    """
    slope = curvature = before = after = size = np.float32(0)
    for i in range(x.size):
        slope += direction[i] * residual[i]
        curvature += direction[i] * bent[i]
        size += direction[i] * direction[i]
        before += scale[i] * residual[i] * residual[i]
    if min(curvature, before) < 1e-12:  # Solved, to far below a grey level.
        return 0.0, 0.0
    length = slope / curvature
    for i in range(x.size):
        x[i] += length * direction[i]
        residual[i] -= length * bent[i]
        after += scale[i] * residual[i] * residual[i]
    carry = after / before
    for i in range(x.size):
        direction[i] = scale[i] * residual[i] + carry * direction[i]
    return float(length * slope), float(length * length * size)


@kernel
def _most(four: np.ndarray) -> int:
    """An array's own `max` would make loading the kernel import SciPy."""
    return int(max(four[0], four[1], four[2], four[3]))


@kernel
def _four(start: int) -> tuple[np.uint64, np.uint64, np.uint64, np.uint64]:
    """Four positions in a row, unsigned so that indexing skips the test for negatives."""
    return np.uint64(start), np.uint64(start + 1), np.uint64(start + 2), np.uint64(start + 3)
