"""The quadratic energy that the completion step minimises on one piece of a clip.

    E(X) = Σₖ Σₚ wₖ(p) · (hₖ∗X − α(p) · hₖ∗L)²(p)  +  Σ links

Each stencil hₖ is a small difference. Its weight wₖ is high where that difference is small in
the current picture, so gaps are filled along edges, and from other frames where little changes.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from srtc_cli.core.completion import kernels
from srtc_cli.core.completion.motion import Tracking, link_frames
from srtc_cli.core.completion.weights import Evidence, trust_in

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

    def clear_edges(self, values: np.ndarray) -> None:
        """Set to 0 the voxels at which the stencil would leave the array."""
        for axis, steps in enumerate(zip(*self.steps, strict=True)):
            lines = values.swapaxes(0, axis)
            lines[: -min(steps)] = 0
            lines[len(lines) - max(steps) :] = 0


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
    _twist(DOWN, RIGHT, gain=1.0),
    Stencil((HERE, NEXT, HERE, HERE), (1, -1, 0, 0), gain=0.5),
    _twist(NEXT, RIGHT, gain=0.7),
    _twist(NEXT, DOWN, gain=0.7),
)
# The gain that a voxel's links share, when the gaps are isolated pixels. It is divided by the
# support: a mismatch between two guesses holds both their errors, so it overstates the link's.
LINK_GAIN = 2.5
# The least support that the gain is divided by.
LEAST_SUPPORT = 0.1
# Radius, in pixels, of the Gaussian over which a stencil's variance is measured.
RADIUS = 2.0

_NOWHERE = np.zeros((0, 0, 0), np.float32)


class Energy:
    """E on one piece, with weights measured on `residual` and then held fixed.

    Args:
        residual: X − L, (C, T, H, W) with brightness first. All channels share the weights.
        background: L, likewise.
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
        border = 2 * self._width + 2
        self._inside = slice(border, -border)
        self._weights = np.empty((len(STENCILS), missing.size + 2 * border), np.float32)
        self._weights[:, :border] = self._weights[:, -border:] = 0
        self._bordered = np.zeros((len(residual), self._weights.shape[1]), np.float32)
        trust = trust_in(missing)
        hidden = objects.astype(np.float32) if objects.any() else _NOWHERE
        # Inverse variances would suit independent terms. These overlap, so the best one should
        # count for more, but only as far as there are samples to tell which it is.
        power = 1 + support
        self._measure(background, hidden, trust, power)
        diagonal = np.empty(missing.size, np.float32)
        kernels.stencil_diagonal(self._weights, self._width, self._area, diagonal)
        # Half the downhill gradient of E at the start, and E itself.
        self._downhill = np.empty((len(residual), missing.size), np.float32)
        self.value = 0.0
        self._add_stencils(background, hidden)
        self._links = None
        if tracking:
            picture = residual + background
            gain = LINK_GAIN / max(support, LEAST_SUPPORT) / len(tracking.lags)
            self._links = link_frames(picture, trust, objects, diagonal, tracking, gain, power)
            self._add_links(picture, diagonal)
        self._scale = missing.ravel() / np.maximum(diagonal, np.float32(1e-20), out=diagonal)

    def descend(self, channel: int) -> Iterator[float]:
        """Lower E by one step of conjugate gradients at each turn, and yield ‖ΔX‖².

        It changes that channel of the residual in place and keeps `value` up to date.
        """
        x, downhill = self._residual[channel].reshape(-1), self._downhill[channel]
        bordered, bent = self._bordered[channel], np.empty_like(x)
        direction = np.multiply(self._scale, downhill, out=bordered[self._inside])
        while True:
            kernels.stencil_product(bordered, self._weights, self._width, self._area, bent)
            self._pull_links(direction, bent)
            fall, change = kernels.conjugate_step(x, downhill, direction, bent, self._scale)
            self.value = max(0.0, self.value - fall)
            yield change

    def _measure(
        self, background: np.ndarray, hidden: np.ndarray, trust: np.ndarray, power: float
    ) -> None:
        in_space = Evidence(trust, RADIUS, across_frames=True), hidden
        in_time = Evidence(trust * np.roll(trust, -1, 0), RADIUS), _NOWHERE
        count, height, width = self._shape
        squares = np.empty((count, (height + 1) // 2, (width + 1) // 2), np.float32)
        for stencil, weights in zip(STENCILS, self._weights[:, self._inside], strict=True):
            evidence, share = in_time if stencil.temporal else in_space
            steps, taps = np.array(stencil.steps), np.array(stencil.taps, np.float32)
            kernels.pool_squares(
                self._residual, background, share, evidence.trust, steps, taps, squares
            )
            unit = float(taps @ taps)  # The response's variance to unit white noise.
            grid = weights.reshape(self._shape)
            evidence.weights(squares, stencil.gain / unit, unit, power, grid)
            stencil.clear_edges(grid)

    def _add_stencils(self, background: np.ndarray, hidden: np.ndarray) -> None:
        """With Z = X − L, and B the part of A in space on objects, E = ZᵀAZ + 2·ZᵀBL + LᵀBL."""
        on_objects = np.zeros_like(self._weights) if hidden.size else None
        if on_objects is not None:
            inside = slice(3), self._inside
            np.multiply(self._weights[inside], hidden.ravel(), out=on_objects[inside])
        for z, plate, downhill in zip(self._residual, background, self._downhill, strict=True):
            self._product(self._weights, z, downhill)
            self.value -= float(z.ravel() @ downhill)
            if on_objects is not None:
                # L is centred, as its mean changes nothing but the rounding.
                plate, pull = plate - plate[0].mean(), np.empty_like(downhill)
                self._product(on_objects, plate, pull)
                self.value -= 2 * float(z.ravel() @ pull) + float(plate.ravel() @ pull)
                downhill += pull

    def _product(self, weights: np.ndarray, x: np.ndarray, out: np.ndarray) -> None:
        """out = −Σₖ hₖᵀ diag(weightsₖ) hₖ x."""
        np.negative(x.ravel(), out=self._bordered[0, self._inside])
        kernels.stencil_product(self._bordered[0], weights, self._width, self._area, out)

    def _add_links(self, picture: np.ndarray, diagonal: np.ndarray) -> None:
        if self._links is None:
            return
        for channel, downhill in zip(picture, self._downhill, strict=True):
            self.value += self._pull_links(-channel.ravel(), downhill)
        for ends in (self._links.sources, self._links.nearest):
            np.add.at(diagonal, ends, self._links.weights)

    def _pull_links(self, x: np.ndarray, out: np.ndarray) -> float:
        if self._links is None:
            return 0.0
        sources, corners, taps, weights, _ = self._links
        return kernels.link_product(x, sources, corners, taps, weights, self._width, out)
