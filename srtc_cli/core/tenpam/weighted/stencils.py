"""The small differences that the penalty on S squares, and the product with their matrix.

Arrays are flat float32. Kernels index with unsigned sums, which compile far sooner than slices and
are not tested for negatives.
"""

from dataclasses import dataclass

import numpy as np

from srtc_cli.core.kernels.jit import kernel, plus

Offset = tuple[int, int, int]  # Frames, rows, columns.
HERE, NEXT, DOWN, RIGHT = (0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1)


@dataclass(frozen=True)
class Stencil:
    """A difference of up to four voxels; `gain` is its share of the penalty at equal variance."""

    steps: tuple[Offset, Offset, Offset, Offset]
    taps: tuple[float, float, float, float]
    gain: float

    @property
    def temporal(self) -> bool:
        return any(step[0] for step in self.steps)

    @property
    def unit(self) -> float:
        """The variance of its response to white noise."""
        return sum(tap**2 for tap in self.taps)

    def squares(self, clip: np.ndarray, trust: np.ndarray, out: np.ndarray) -> None:
        """out = `trust` times its squared response to a (C, T, H, W) `clip`, over all channels.

        At the picture's edges it wraps round, so the trust must be 0 there.
        """
        height, width = clip.shape[2:]
        offsets = [(t * height + y) * width + x for t, y, x in self.steps]
        first, stop = -min(offsets), max(clip[0].size - max(offsets), 0)
        out[...], taps = 0, np.array(self.taps, np.float32)
        for values in clip.reshape(len(clip), -1):
            a, b, c, d = (values[first + offset :] for offset in offsets)
            _add_squares(a, b, c, d, taps, trust.ravel()[first:], out.ravel()[first:stop])

    def clear_edges(self, values: np.ndarray) -> None:
        """Set to 0 the rows and columns of (T, H, W) at which it would leave the picture."""
        _, rows, columns = zip(*self.steps, strict=True)
        values[:, : -min(rows)] = values[:, values.shape[1] - max(rows) :] = 0
        values[..., : -min(columns)] = values[..., values.shape[2] - max(columns) :] = 0


def _bend(rows: int, columns: int, gain: float) -> Stencil:
    return Stencil((HERE, (0, rows, columns), (0, -rows, -columns), HERE), (2, -1, -1, 0), gain)


def _twist(first: Offset, second: Offset, gain: float) -> Stencil:
    both = (first[0] + second[0], first[1] + second[1], first[2] + second[2])
    return Stencil((HERE, first, second, both), (1, -1, -1, 1), gain)


CHANGE = Stencil((HERE, NEXT, HERE, HERE), (1, -1, 0, 0), gain=0.9)
# Together the first three measure curvature in any direction. The twists in time ask that the
# change between frames be smooth, as it is for light, shadow and compression noise.
STENCILS = (
    _bend(0, 1, gain=1.0),
    _bend(1, 0, gain=1.0),
    _twist(DOWN, RIGHT, gain=0.6),
    CHANGE,
    _twist(NEXT, RIGHT, gain=0.7),
    _twist(NEXT, DOWN, gain=0.7),
)


@kernel
def _add_squares(
    a: np.ndarray,
    b: np.ndarray,
    c: np.ndarray,
    d: np.ndarray,
    taps: np.ndarray,
    trust: np.ndarray,
    total: np.ndarray,
) -> None:
    h0, h1, h2, h3 = taps[0], taps[1], taps[2], taps[3]
    for i in range(total.size):
        response = h0 * a[i] + h1 * b[i] + h2 * c[i] + h3 * d[i]
        total[i] += trust[i] * response * response


@kernel
def stencil_product(
    x: np.ndarray, weights: np.ndarray, width: int, terms: np.ndarray, out: np.ndarray
) -> float:
    """out = Σₖ hₖᵀ diag(weightsₖ) hₖ x for `STENCILS`, in their order. Returns xᵀout.

    The solver spends most of its time here, so they are written out. A weight is 0 wherever its
    stencil would leave the clip. `terms` is room for four frames, the last of them zeros. Its rows,
    those of `weights` and `x` carry the same run of zeros at both ends, over `width` long.
    """
    size, border = np.uint64(out.size), np.uint64((x.size - out.size) // 2)
    area, one, line = np.uint64(terms.shape[1]) - border - border, np.uint64(1), np.uint64(width)
    row, column, twist, carried = terms[0], terms[1], terms[2], terms[3]
    energy = 0.0
    for start in range(np.uint64(0), size, area):
        onward = area if start + area < size else np.uint64(0)
        for i in range(area):
            here, later = border + start + i, border + start + i + onward
            change = x[here] - x[later]
            across = change - (x[here + one] - x[later + one])
            down = change - (x[here + line] - x[later + line])
            row[border + i], column[border + i] = weights[4, here] * across, weights[5, here] * down
        for i in range(area):
            here, own = border + start + i, border + i
            twists = (row[own] - row[own - one]) + (column[own] - column[own - line])
            flux = weights[3, here] * (x[here] - x[here + onward]) + twists
            out[start + i], carried[own] = flux - carried[own], flux
        for i in range(area):
            here, own = border + start + i, border + i
            middle, below = x[here], x[here + line]
            slope = middle - x[here + one]
            bends = slope + (middle - x[here - one]), (middle - x[here - line]) + (middle - below)
            twist[own] = weights[2, here] * (slope - (below - x[here + line + one]))
            row[own], column[own] = weights[0, here] * bends[0], weights[1, here] * bends[1]
        for i in range(area):
            own = border + i
            bent = row[own] + column[own]
            beside = (row[own - one] + row[own + one]) + (column[own - line] + column[own + line])
            turned = (twist[own] - twist[own - one]) - (twist[own - line] - twist[own - line - one])
            out[start + i] += (bent + bent - beside) + turned
        total = np.float32(0)
        for i in range(area):
            total = plus(total, out[start + i] * x[border + start + i])
        energy += float(total)
    return energy


@kernel
def stencil_diagonal(weights: np.ndarray, width: int, area: int, out: np.ndarray) -> None:
    """The diagonal of `stencil_product`'s matrix."""
    border, one, line = (
        np.uint64((weights.shape[1] - out.size) // 2),
        np.uint64(1),
        np.uint64(width),
    )
    size = np.uint64(out.size)
    for i in range(size):
        at, left, up = border + i, border + i - one, border + i - line
        own = np.float32(4) * (weights[0, at] + weights[1, at])
        beside = weights[0, left] + weights[0, at + one] + weights[1, up] + weights[1, at + line]
        twists = weights[2, at] + weights[2, left] + weights[2, up] + weights[2, up - one]
        out[i] = own + beside + twists
    for lag in range(np.uint64(0), np.uint64(area) + one, np.uint64(area)):  # Both of its frames.
        for i in range(size - np.uint64(area)):
            at = border + i
            twists = weights[4, at] + weights[4, at - one] + weights[5, at] + weights[5, at - line]
            out[lag + i] += weights[3, at] + twists
