"""The default's penalty on S, for one piece of a clip.

    R(S) = Σₖ Σₚ wₖ(p) · (hₖ∗S + hidden(p) · hₖ∗L)²(p)  +  Σ links

Each stencil hₖ is a small difference. Its weight wₖ is high where that difference is small at the
start, so gaps are filled along edges, and from other frames where little changes. Where an object
hides L, it is the picture S + L that should be smooth in space.
"""

from dataclasses import dataclass

import numpy as np

from srtc_cli.core.tenpam.weighted import kernels
from srtc_cli.core.tenpam.weighted.links import (
    Tracking,
    add_link_diagonal,
    link_frames,
    link_product,
)
from srtc_cli.core.tenpam.weighted.pieces import LINE
from srtc_cli.core.tenpam.weighted.start import Support
from srtc_cli.core.tenpam.weighted.weights import Evidence, blank_halves, trust_in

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


def _bend(rows: int, columns: int, gain: float) -> Stencil:
    return Stencil((HERE, (0, rows, columns), (0, -rows, -columns), HERE), (2, -1, -1, 0), gain)


def _twist(first: Offset, second: Offset, gain: float) -> Stencil:
    both = (first[0] + second[0], first[1] + second[1], first[2] + second[2])
    return Stencil((HERE, first, second, both), (1, -1, -1, 1), gain)


# Together the first three measure curvature in any direction. The twists in time ask that the
# change between frames be smooth, as it is for light, shadow and compression noise.
STENCILS = (
    _bend(0, 1, gain=1.0),
    _bend(1, 0, gain=1.0),
    _twist(DOWN, RIGHT, gain=0.6),
    Stencil((HERE, NEXT, HERE, HERE), (1, -1, 0, 0), gain=0.9),
    _twist(NEXT, RIGHT, gain=0.7),
    _twist(NEXT, DOWN, gain=0.7),
)
# The gain that a voxel's links share, when the gaps are isolated pixels. It is divided by the
# support: a mismatch between two guesses holds both their errors, so it overstates the link's.
# The worse axis counts most, as guesses that are flat along it overstate the stencils' weights.
LINK_GAIN = 2.2
# The share of their gain that the stencils in time keep beside links, which say the same better.
BESIDE_LINKS = 0.4
# The least support that the gain is divided by.
LEAST_SUPPORT = 0.1
# Root mean square change from frame to frame, in grey levels, from which a place counts as moving.
RESTLESS = 12.0

_CHANGE = 3  # The place of the plain difference in time.
_STEPS = np.array([stencil.steps for stencil in STENCILS])
_TAPS = np.array([stencil.taps for stencil in STENCILS], np.float32)
_NOWHERE = np.zeros((0, 0, 0), np.uint8)


class Penalty:
    """R on one piece, with weights measured on `residual` and then held fixed.

    Args:
        residual: The first S, (C, T, H, W) with brightness first. All channels share the weights.
        background: L, likewise. It is read only if some of it is `hidden`, or with `tracking`.
        missing: The voxels whose values are guesses.
        hidden: Where an object hides L.
        support: How well the gaps are surrounded by samples.
        tracking: How to link the voxels that are `moving` along their motion, if at all.

    Attributes:
        value: R at the first S.
        downhill: (C, N), half of its downhill gradient there.
        diagonal: (N,), that of its matrix.
    """

    def __init__(
        self,
        residual: np.ndarray,
        background: np.ndarray,
        missing: np.ndarray,
        hidden: np.ndarray,
        support: Support,
        tracking: Tracking | None = None,
        moving: np.ndarray = _NOWHERE,
    ) -> None:
        self._shape, self._width, self._area = missing.shape, missing.shape[2], missing[0].size
        border = (self._width // LINE + 1) * LINE
        self._inside = slice(border, -border)
        self._weights = _bordered(len(STENCILS), missing.size, border)
        self._terms = _bordered(kernels.IN_SPACE + 1, self._area, border)
        gaps = np.ascontiguousarray(missing).view(np.uint8)
        hidden = np.ascontiguousarray(hidden).view(np.uint8) if hidden.any() else _NOWHERE
        # Inverse variances would suit independent terms. These overlap, so the best one should
        # count for more, but only as far as there are samples to tell which it is. The first
        # guess is smooth and understates how the terms differ.
        self._power = 1 + support.mean * (1 if tracking else 2)
        self._time_share = BESIDE_LINKS if tracking else 1
        self._measure(residual, background, gaps, hidden)
        self.diagonal = aligned(1, missing.size)[0]
        kernels.stencil_diagonal(self._weights, self._width, self._area, self.diagonal)
        self.downhill = aligned(len(residual), missing.size)
        self.value, self._links = 0.0, None
        self._add_stencils(residual, background, hidden)
        if tracking:
            picture, trust = residual + background, trust_in(missing)
            gain = (
                LINK_GAIN
                / max((support.mean + min(support)) / 2, LEAST_SUPPORT)
                / len(tracking.lags)
            )
            self._links = link_frames(
                picture, trust, moving, self.diagonal, tracking, gain, self._power
            )
            self._add_links(picture)

    def room(self) -> tuple[np.ndarray, np.ndarray]:
        """An array that `product` can take, and the flat view of it that holds the voxels."""
        bordered = _bordered(1, self.diagonal.size, self._inside.start)[0]
        return bordered, bordered[self._inside]

    def product(self, bordered: np.ndarray, out: np.ndarray) -> float:
        """out = Ax, where A is R's matrix and x is in some `room`. Returns xᵀAx."""
        curvature = kernels.stencil_product(bordered, self._weights, self._width, self._terms, out)
        if self._links is not None:
            curvature += link_product(bordered[self._inside], self._links, self._width, out)
        return curvature

    def restless(self) -> np.ndarray:
        """(T, H, W), true where S changes much from one frame to the next."""
        weights = self._weights[_CHANGE, self._inside].reshape(self._shape)
        gain = self._time_share * STENCILS[_CHANGE].gain / 2
        found = weights < gain / (RESTLESS**2 / 2) ** self._power
        found[-1] = found[-2] if len(found) > 1 else False
        return found

    def _measure(
        self, residual: np.ndarray, background: np.ndarray, gaps: np.ndarray, hidden: np.ndarray
    ) -> None:
        halves = blank_halves(len(STENCILS) + 2, self._shape)
        kernels.pool_squares(residual, background, gaps, hidden, _STEPS, _TAPS, halves)
        in_space, in_time = Evidence(halves[-2], across_frames=True), Evidence(halves[-1])
        for k, stencil in enumerate(STENCILS):
            unit = sum(tap**2 for tap in stencil.taps)  # The response's variance to white noise.
            grid = self._weights[k, self._inside].reshape(self._shape)
            evidence, share = (in_time, self._time_share) if stencil.temporal else (in_space, 1)
            evidence.weights(halves[k], share * stencil.gain / unit, unit, self._power, grid)
            kernels.clear_edges(grid, _STEPS[k])

    def _add_stencils(
        self, residual: np.ndarray, background: np.ndarray, hidden: np.ndarray
    ) -> None:
        """With B the part of A in space on objects, R = SᵀAS + 2·SᵀBL + LᵀBL."""
        bordered, negated = self.room()
        for channel, downhill in enumerate(self.downhill):
            values = residual[channel].reshape(-1)
            np.negative(values, out=negated)
            self.value += self.product(bordered, downhill)
            if hidden.size:
                self.value += kernels.pull_on_objects(
                    values, background[channel], hidden, self._weights, self._terms, downhill
                )

    def _add_links(self, picture: np.ndarray) -> None:
        if self._links is None:
            return
        for channel, downhill in zip(picture, self.downhill, strict=True):
            self.value += link_product(-channel.ravel(), self._links, self._width, downhill)
        add_link_diagonal(self._links, self.diagonal)


def aligned(rows: int, size: int) -> np.ndarray:
    """Room for float32 rows, from the start of a cache line."""
    room = np.empty(rows * size + LINE, np.float32)
    start = -room.ctypes.data // room.itemsize % LINE
    return room[start : start + rows * size].reshape(rows, size)


def _bordered(rows: int, size: int, border: int) -> np.ndarray:
    """Likewise, with `border` zeros at both ends of each row."""
    room = aligned(rows, size + 2 * border)
    room[:, :border] = room[:, -border:] = 0
    return room
