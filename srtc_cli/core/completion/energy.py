"""The quadratic energy that the completion step minimises on one piece of a clip.

    E(X) = Σₖ Σₚ wₖ(p) · (hₖ∗X − α(p) · hₖ∗L)²(p)  +  Σ links

Each stencil hₖ is a small difference. Its weight wₖ is high where that difference is small in
the current picture, so gaps are filled along edges, and from other frames where little changes.
"""

from collections.abc import Iterator, Sequence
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

    def flat(self, shape: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
        """The offsets and taps for a flattened array of `shape`."""
        strides = (shape[1] * shape[2], shape[2], 1)
        return np.array(self.steps, np.int64) @ strides, np.array(self.taps, np.float32)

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


class Energy:
    """E on one piece, with weights measured on `picture` and then held fixed.

    Args:
        picture: X, (C, T, H, W) with brightness first. All channels share the weights.
        background: L, likewise.
        missing: The voxels that may change.
        objects: Where α is 0 for the spatial stencils, because L is hidden. Elsewhere it is 1.
        support: How well the gaps are surrounded by samples, from 0 to 1.
        tracking: How to link `objects` along their motion, if at all.
    """

    def __init__(
        self,
        picture: np.ndarray,
        background: np.ndarray,
        missing: np.ndarray,
        objects: np.ndarray,
        support: float,
        tracking: Tracking | None = None,
    ) -> None:
        self._shape = missing.shape
        flat = [stencil.flat(self._shape) for stencil in STENCILS]
        self._offsets, self._taps = (np.array(part) for part in zip(*flat, strict=True))
        border = 2 * self._shape[2] + 2
        self._inside = slice(border, -border)
        self._weights = np.zeros((len(STENCILS), missing.size + 2 * border), np.float32)
        # Half the downhill gradient of E at `picture`, and E itself.
        self._downhill = np.zeros((len(picture), missing.size), np.float32)
        self._diagonal = np.zeros(missing.size, np.float32)
        self.value = 0.0
        trust = trust_in(missing)
        # Inverse variances would suit independent terms. These overlap, so the best one should
        # count for more, but only as far as there are samples to tell which it is.
        power = 1 + support
        self._add_stencils(picture, background, trust, objects, power)
        self._links = None
        if tracking:
            gain = LINK_GAIN / max(support, LEAST_SUPPORT) / len(tracking.lags)
            self._links = link_frames(picture, trust, objects, tracking, gain, power)
        self._add_links(picture)
        self._scale = missing.ravel() / np.maximum(self._diagonal, np.float32(1e-20))
        self._picture = picture

    def descend(self, channel: int) -> Iterator[float]:
        """Lower E by one step of conjugate gradients at each turn, and yield ‖ΔX‖².

        It changes that channel of the picture in place and keeps `value` up to date.
        """
        _, height, width = self._shape
        x, residual = self._picture[channel].reshape(-1), self._downhill[channel]
        bordered, bent = np.zeros_like(self._weights[0]), np.empty_like(x)
        direction = np.multiply(self._scale, residual, out=bordered[self._inside])
        while True:
            kernels.stencil_product(bordered, self._weights, width, height * width, bent)
            self._pull_links(direction, bent)
            fall, change = kernels.conjugate_step(x, residual, direction, bent, self._scale)
            self.value = max(0.0, self.value - fall)
            yield change

    def _add_stencils(
        self,
        picture: np.ndarray,
        background: np.ndarray,
        trust: np.ndarray,
        objects: np.ndarray,
        power: float,
    ) -> None:
        in_space = Evidence(trust, RADIUS, across_frames=True), (~objects).astype(np.float32)
        in_time = Evidence(trust * np.roll(trust, -1, 0), RADIUS), np.ones_like(trust)
        responses = np.empty_like(picture)
        for stencil, offsets, taps, weights in zip(
            STENCILS, self._offsets, self._taps, self._weights[:, self._inside], strict=True
        ):
            evidence, share = in_time if stencil.temporal else in_space
            for x, plate, out in zip(picture, background, responses, strict=True):
                kernels.respond(x.ravel(), plate.ravel(), share.ravel(), offsets, taps, out.ravel())
                stencil.clear_edges(out)
            unit = float(np.square(taps).sum())  # The response's variance to unit white noise.
            squares = np.einsum("c...,c...->...", responses, responses)
            grid = weights.reshape(self._shape)
            grid[:] = evidence.weights(squares, stencil.gain / unit, unit, power)
            stencil.clear_edges(grid)
            kernels.spread(weights, offsets, taps * taps, self._diagonal)
            for response, downhill in zip(responses, self._downhill, strict=True):
                flux = np.multiply(grid, response, out=squares).ravel()
                self.value += float(np.einsum("i,i->", flux, response.ravel()))
                kernels.spread(flux, offsets, -taps, downhill)

    def _add_links(self, picture: np.ndarray) -> None:
        if self._links is None:
            return
        for channel, downhill in zip(picture, self._downhill, strict=True):
            self.value += self._pull_links(-channel.ravel(), downhill)
        for ends in (self._links.sources, self._links.nearest):
            np.add.at(self._diagonal, ends, self._links.weights)

    def _pull_links(self, x: np.ndarray, out: np.ndarray) -> float:
        if self._links is None:
            return 0.0
        sources, corners, taps, weights, _ = self._links
        return kernels.link_product(x, sources, corners, taps, weights, self._shape[2], out)
