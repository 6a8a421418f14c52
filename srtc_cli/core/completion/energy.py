"""The quadratic energy that the completion step minimises on one piece of a clip.

    E(X) = Σₖ Σₚ wₖ(p) · (hₖ∗X − α(p) · hₖ∗L)²(p)  +  Σ links

Each stencil hₖ is a small difference. Its weight wₖ is high where that difference is small in
the current picture, so gaps are filled along edges, and from other frames where little changes.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import repeat

import numpy as np

from srtc_cli.core.completion import kernels
from srtc_cli.core.completion.links import Tracking, add_link_diagonal, link_frames, link_product
from srtc_cli.core.completion.pieces import LINE
from srtc_cli.core.completion.weights import Evidence, blank_halves, trust_in

Step = tuple[int, int, int]  # Frames, rows, columns.
HERE, NEXT, DOWN, RIGHT = (0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1)


@dataclass(frozen=True)
class Stencil:
    """A difference of up to four voxels; `gain` is its share of the energy at equal variance."""

    steps: tuple[Step, Step, Step, Step]
    taps: tuple[float, float, float, float]
    gain: float

    @property
    def temporal(self) -> bool:
        return any(step[0] for step in self.steps)


def _bend(rows: int, columns: int, gain: float) -> Stencil:
    return Stencil((HERE, (0, rows, columns), (0, -rows, -columns), HERE), (2, -1, -1, 0), gain)


def _twist(first: Step, second: Step, gain: float) -> Stencil:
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
LINK_GAIN = 2.2
# The share of their gain that the stencils in time keep beside links, which say the same better.
BESIDE_LINKS = 0.4
# The least support that the gain is divided by.
LEAST_SUPPORT = 0.1

_STEPS = np.array([stencil.steps for stencil in STENCILS])
_TAPS = np.array([stencil.taps for stencil in STENCILS], np.float32)
_NOWHERE = np.zeros((0, 0, 0), np.uint8)


class Energy:
    """E on one piece, with weights measured on `residual` and then held fixed.

    Args:
        residual: X − L, (C, T, H, W) with brightness first. All channels share the weights.
        background: L, likewise. It is read only if there are `objects` or `tracking`.
        missing: The voxels that may change.
        objects: Where α is 0 for the spatial stencils, because L is hidden. Elsewhere it is 1.
        support: How well the gaps are surrounded by samples, from 0 to 1.
        tracking: How to link `objects` along their motion, if at all.
    """

    def __init__(
        self,
        residual: np.ndarray,
        background: np.ndarray,
        missing: np.ndarray,
        objects: np.ndarray,
        support: float,
        tracking: Tracking | None = None,
    ) -> None:
        self._residual, self._shape = residual, missing.shape
        self._width, self._area = missing.shape[2], missing[0].size
        border = (self._width // LINE + 1) * LINE
        self._inside = slice(border, -border)
        self._weights = _bordered(len(STENCILS), missing.size, border)
        self._bordered = _bordered(len(residual), missing.size, border)
        self._terms = _bordered(kernels.IN_SPACE + 1, self._area, border)
        gaps = np.ascontiguousarray(missing).view(np.uint8)
        hidden = np.ascontiguousarray(objects).view(np.uint8) if objects.any() else _NOWHERE
        # Inverse variances would suit independent terms. These overlap, so the best one should
        # count for more, but only as far as there are samples to tell which it is. The first
        # guess is smooth and understates how the terms differ.
        power = 1 + support * (1 if tracking else 2)
        self._measure(background, gaps, hidden, power, BESIDE_LINKS if tracking else 1)
        diagonal, self._bent = _aligned(2, missing.size)
        kernels.stencil_diagonal(self._weights, self._width, self._area, diagonal)
        # Half the downhill gradient of E at the start, and E itself.
        self._downhill = _aligned(len(residual), missing.size)
        self.value = 0.0
        self._add_stencils(background, hidden)
        self._links = None
        if tracking:
            picture, trust = residual + background, trust_in(missing)
            gain = LINK_GAIN / max(support, LEAST_SUPPORT) / len(tracking.lags)
            self._links = link_frames(picture, trust, objects, diagonal, tracking, gain, power)
            self._add_links(picture, diagonal)
        kernels.precondition(diagonal, gaps.reshape(-1))
        self._scale = diagonal

    def descend(self, channel: int) -> Iterator[float]:
        """Lower E by one step of conjugate gradients at each turn, and yield ‖ΔX‖².

        It changes that channel of the residual in place and keeps `value` up to date. A step is an
        exact line search, so E never rises.
        """
        x, downhill = self._residual[channel].reshape(-1), self._downhill[channel]
        bordered, bent, scale = self._bordered[channel], self._bent, self._scale
        direction, carry = bordered[self._inside], 0.0
        while True:
            slope, size = kernels.turn(downhill, scale, carry, direction)
            curvature = self._product(bordered, bent) + self._pull_links(direction, bent)
            if min(slope, curvature) < 1e-12:  # Solved, to far below a grey level.
                yield from repeat(0.0)
            length = slope / curvature
            carry = kernels.advance(x, downhill, direction, bent, scale, length) / slope
            self.value = max(0.0, self.value - length * slope)
            yield length**2 * size

    def _measure(
        self,
        background: np.ndarray,
        gaps: np.ndarray,
        hidden: np.ndarray,
        power: float,
        time_share: float,
    ) -> None:
        halves = blank_halves(len(STENCILS) + 2, self._shape)
        kernels.pool_squares(self._residual, background, gaps, hidden, _STEPS, _TAPS, halves)
        in_space, in_time = Evidence(halves[-2], across_frames=True), Evidence(halves[-1])
        for k, stencil in enumerate(STENCILS):
            unit = sum(tap**2 for tap in stencil.taps)  # The response's variance to white noise.
            grid = self._weights[k, self._inside].reshape(self._shape)
            evidence, share = (in_time, time_share) if stencil.temporal else (in_space, 1)
            evidence.weights(halves[k], share * stencil.gain / unit, unit, power, grid)
            kernels.clear_edges(grid, _STEPS[k])

    def _add_stencils(self, background: np.ndarray, hidden: np.ndarray) -> None:
        """With Z = X − L, and B the part of A in space on objects, E = ZᵀAZ + 2·ZᵀBL + LᵀBL."""
        for channel, downhill in enumerate(self._downhill):
            z, bordered = self._residual[channel].reshape(-1), self._bordered[channel]
            np.negative(z, out=bordered[self._inside])
            self.value += self._product(bordered, downhill)
            if hidden.size:
                plate = background[channel]
                self.value += kernels.pull_on_objects(
                    z, plate, hidden, self._weights, self._terms, downhill
                )

    def _product(self, bordered: np.ndarray, out: np.ndarray) -> float:
        return kernels.stencil_product(bordered, self._weights, self._width, self._terms, out)

    def _add_links(self, picture: np.ndarray, diagonal: np.ndarray) -> None:
        if self._links is None:
            return
        for channel, downhill in zip(picture, self._downhill, strict=True):
            self.value += self._pull_links(-channel.ravel(), downhill)
        add_link_diagonal(self._links, diagonal)

    def _pull_links(self, x: np.ndarray, out: np.ndarray) -> float:
        return 0.0 if self._links is None else link_product(x, self._links, self._width, out)


def _aligned(rows: int, size: int) -> np.ndarray:
    """Room for float32 rows, from the start of a cache line."""
    room = np.empty(rows * size + LINE, np.float32)
    start = -room.ctypes.data // room.itemsize % LINE
    return room[start : start + rows * size].reshape(rows, size)


def _bordered(rows: int, size: int, border: int) -> np.ndarray:
    """Likewise, with `border` zeros at both ends of each row."""
    room = _aligned(rows, size + 2 * border)
    room[:, :border] = room[:, -border:] = 0
    return room
