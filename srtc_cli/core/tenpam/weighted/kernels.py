"""Compiled loops of the penalty on S. Arrays are float32, and a stencil has four taps.

A stencil's weights are 0 wherever it would leave the array or wrap round an edge.
"""

import numpy as np

from srtc_cli.core.kernels.jit import kernel, plus
from srtc_cli.core.tenpam.weighted.weights import GUESS_TRUST, halve

# The stencils that stay within a frame come first, and are this many.
IN_SPACE = 3


@kernel
def pool_squares(
    residual: np.ndarray,
    background: np.ndarray,
    missing: np.ndarray,
    hidden: np.ndarray,
    steps: np.ndarray,
    taps: np.ndarray,
    out: np.ndarray,
) -> None:
    """The halves of trust · Σ_c (h∗residual + hidden · h∗background)² for each stencil h.

    `out` has two more: those of the trust in a voxel, and in it and the next frame's together,
    which the temporal stencils use. They ignore `hidden`, which may be empty. The clips are
    (C, T, H, W), `missing` and `hidden` are bytes, and `steps` is (stencils, 4, 3).
    """
    channels, count, height, width = residual.shape
    area, stencils = height * width, len(steps)
    planes, plates = residual.reshape(channels, -1), background.reshape(channels, -1)
    scratch = np.empty((4, area), np.float32)
    alone, paired, response, squares = scratch[0], scratch[1], scratch[2], scratch[3]
    for t in range(count):
        lost, later = missing[t].reshape(-1), missing[(t + 1) % count].reshape(-1)
        for i in range(area):
            own = GUESS_TRUST if lost[i] else np.float32(1)
            alone[i], paired[i] = own, own * (GUESS_TRUST if later[i] else np.float32(1))
        halve(alone, width, out[stencils, t])
        halve(paired, width, out[stencils + 1, t])
        covered = hidden.size > 0 and _any(hidden[t].reshape(-1))
        for k in range(stencils if t + 1 < count else IN_SPACE):
            top, bottom = _reach(steps[k, :, 1], height)
            left, right = _reach(steps[k, :, 2], width)
            if top >= bottom or left >= right:
                continue
            first, stop = top * width + left, (bottom - 1) * width + right
            total, believed = squares[first:stop], (alone if k < IN_SPACE else paired)[first:]
            h0, h1, h2, h3 = taps[k, 0], taps[k, 1], taps[k, 2], taps[k, 3]
            a = t * area + first
            b = a + steps[k, 1, 0] * area + steps[k, 1, 1] * width + steps[k, 1, 2]
            c = a + steps[k, 2, 0] * area + steps[k, 2, 1] * width + steps[k, 2, 2]
            d = a + steps[k, 3, 0] * area + steps[k, 3, 1] * width + steps[k, 3, 2]
            squares[:] = 0
            for channel in range(channels):
                z = planes[channel]
                z0, z1, z2, z3 = z[a:], z[b:], z[c:], z[d:]
                if covered and k < IN_SPACE:
                    scene, share = plates[channel], hidden[t].reshape(-1)[first:]
                    l0, l1, l2, l3 = scene[a:], scene[b:], scene[c:], scene[d:]
                    for i in range(total.size):
                        shown = h0 * l0[i] + h1 * l1[i] + h2 * l2[i] + h3 * l3[i]
                        response[i] = np.float32(share[i]) * shown
                    for i in range(total.size):
                        value = response[i] + h0 * z0[i] + h1 * z1[i] + h2 * z2[i] + h3 * z3[i]
                        total[i] += believed[i] * value * value
                else:
                    for i in range(total.size):
                        value = h0 * z0[i] + h1 * z1[i] + h2 * z2[i] + h3 * z3[i]
                        total[i] += believed[i] * value * value
            for x in range(right, width + left):  # Here the stencil wraps round.
                squares[x::width] = 0
            halve(squares, width, out[k, t])


@kernel
def clear_edges(values: np.ndarray, steps: np.ndarray) -> None:
    """Set to 0 the voxels at which a stencil with these (4, 3) steps would leave the array."""
    count, height, width = values.shape
    (top, bottom), (left, right) = _reach(steps[:, 1], height), _reach(steps[:, 2], width)
    values[_reach(steps[:, 0], count)[1] :] = 0
    for t in range(count):
        plane = values[t].reshape(-1)
        plane[: top * width] = 0
        plane[bottom * width :] = 0
        for x in range(left):
            plane[x::width] = 0
        for x in range(right, width):
            plane[x::width] = 0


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
    x: np.ndarray, weights: np.ndarray, width: int, terms: np.ndarray, out: np.ndarray
) -> float:
    """out = Σₖ hₖᵀ diag(weightsₖ) hₖ x for the six stencils of `penalty`, in its order.

    Returns xᵀout. The solver spends most of its time here, so they are written out. `x`, each row
    of `weights` and each of `terms` carry the same run of zeros at both ends, over `width` long.
    `terms` is room for four frames.
    """
    border = (x.size - out.size) // 2
    area, energy = terms.shape[1] - 2 * border, 0.0
    carried = terms[IN_SPACE, border : border + area]
    carried[:] = 0
    for start in range(0, out.size, area):
        result, at = out[start : start + area], border + start
        if start + area < out.size:
            _in_time(x, weights, at, width, terms, carried, result)
        else:
            for i in range(area):
                result[i] = -carried[i]
        _weigh_in_space(x, at, weights, at, width, terms, area)
        _add_in_space(terms, width, result)
        energy += dot(result, x[at:])
    return energy


@kernel
def _weigh_in_space(
    x: np.ndarray, at: int, weights: np.ndarray, on: int, width: int, terms: np.ndarray, area: int
) -> None:
    """`terms` = the weights from `on`, times the bends and the twist of the frame at `at`.

    Neighbours are named by the compass.
    """
    border = (terms.shape[1] - area) // 2
    c, w, e = x[at:], x[at - 1 :], x[at + 1 :]
    n, s, se = x[at - width :], x[at + width :], x[at + width + 1 :]
    for_row, for_column, for_twist = weights[0, on:], weights[1, on:], weights[2, on:]
    row, column, twist = terms[0, border:], terms[1, border:], terms[2, border:]
    for i in range(area):
        east = c[i] - e[i]
        bends = east + (c[i] - w[i]), (c[i] - n[i]) + (c[i] - s[i])
        twist[i] = for_twist[i] * (east - (s[i] - se[i]))
        row[i], column[i] = for_row[i] * bends[0], for_column[i] * bends[1]


@kernel
def _add_in_space(terms: np.ndarray, width: int, out: np.ndarray) -> None:
    """out += the transposes of the stencils in space, applied to their `terms`."""
    at = (terms.shape[1] - out.size) // 2
    row, west, east = terms[0, at:], terms[0, at - 1 :], terms[0, at + 1 :]
    column, north, south = terms[1, at:], terms[1, at - width :], terms[1, at + width :]
    c, w = terms[2, at:], terms[2, at - 1 :]
    n, nw = terms[2, at - width :], terms[2, at - width - 1 :]
    for i in range(out.size):
        own, beside = row[i] + column[i], (west[i] + east[i]) + (north[i] + south[i])
        out[i] += (own + own - beside) + ((c[i] - w[i]) - (n[i] - nw[i]))


@kernel
def _in_time(
    x: np.ndarray,
    weights: np.ndarray,
    at: int,
    width: int,
    terms: np.ndarray,
    carried: np.ndarray,
    out: np.ndarray,
) -> None:
    """out = the change to the next frame and its two twists, less those `carried` from the last."""
    on, border = at + out.size, (terms.shape[1] - out.size) // 2
    c, e, s, c1, e1, s1 = x[at:], x[at + 1 :], x[at + width :], x[on:], x[on + 1 :], x[on + width :]
    plain, to_e, to_s = weights[3, at:], weights[4, at:], weights[5, at:]
    row, column = terms[0, border:], terms[1, border:]
    for i in range(out.size):
        change = c[i] - c1[i]
        twists = change - (e[i] - e1[i]), change - (s[i] - s1[i])
        row[i], column[i] = to_e[i] * twists[0], to_s[i] * twists[1]
    west, north = terms[0, border - 1 :], terms[1, border - width :]
    for i in range(out.size):
        flux = plain[i] * (c[i] - c1[i]) + ((row[i] - west[i]) + (column[i] - north[i]))
        out[i], carried[i] = flux - carried[i], flux


@kernel
def pull_on_objects(
    z: np.ndarray,
    background: np.ndarray,
    hidden: np.ndarray,
    weights: np.ndarray,
    terms: np.ndarray,
    downhill: np.ndarray,
) -> float:
    """downhill −= B·L, and return 2·zᵀBL + LᵀBL. B is the stencils in space, where `hidden`.

    `z` and `downhill` are flat, `background` is L, (T, H, W), and the rest as for the product.
    """
    count, height, width = background.shape
    area, border, energy = height * width, (weights.shape[1] - z.size) // 2, 0.0
    plate, pull = np.zeros(area + 2 * border, np.float32), np.empty(area, np.float32)
    for t in range(count):
        share, scene = hidden[t].reshape(-1), background[t].reshape(-1)
        if not _any(share):
            continue
        centred, level = plate[border:], scene[area // 2]  # The level changes only the rounding.
        for i in range(area):
            centred[i], pull[i] = scene[i] - level, 0
        _weigh_in_space(plate, border, weights, border + t * area, width, terms, area)
        for k in range(IN_SPACE):
            term = terms[k, border:]
            for i in range(area):
                term[i] *= np.float32(share[i])
        _add_in_space(terms, width, pull)
        slope = downhill[t * area :]
        for i in range(area):
            slope[i] -= pull[i]
        energy += 2 * dot(pull, z[t * area :]) + dot(pull, centred)
    return energy


@kernel
def dot(first: np.ndarray, second: np.ndarray) -> float:
    total = np.float32(0)
    for i in range(first.size):
        total = plus(total, first[i] * second[i])
    return float(total)


@kernel
def _reach(offsets: np.ndarray, size: int) -> tuple[int, int]:
    """The positions along an axis from which all four offsets stay inside it."""
    a, b, c, d = offsets[0], offsets[1], offsets[2], offsets[3]
    return -min(a, b, c, d), max(size - max(a, b, c, d), 0)


@kernel
def _any(flags: np.ndarray) -> bool:
    found = np.uint8(0)
    for i in range(flags.size):
        found = np.uint8(found | flags[i])
    return bool(found)
