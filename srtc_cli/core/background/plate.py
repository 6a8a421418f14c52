"""The scene at full size: averaged from the samples that show it."""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from srtc_cli.core.background.illumination import FLARE, SATURATED
from srtc_cli.core.background.registration import Pose, posed
from srtc_cli.core.grid.cells import Grid
from srtc_cli.core.grid.fill import fill_planes
from srtc_cli.core.grid.footage import Footage
from srtc_cli.core.grid.jit import kernel
from srtc_cli.core.grid.threads import parallel_map

# What the plate so far weighs against new samples, at most.
MEMORY = 12.0
# Frames are summed in this many groups, whatever the number of threads.
GROUPS = 2
# Compression repeats its errors from frame to frame, so a mean over any number of frames is only
# as good as one over this many independent samples.
INDEPENDENT_SAMPLES = 2.0
# Side of the neighbourhood that noise is measured over, in pixels.
NOISE_SIDE = 5


@dataclass(frozen=True)
class View:
    """How one frame shows the plate: its pose, and a (C, h, w) or (C, 1, 1) gain."""

    pose: Pose | None
    gain: np.ndarray


@dataclass(frozen=True)
class Plate:
    """The empty scene in grey levels.

    Attributes:
        picture: (C, H, W) float32.
        samples: (H, W), how many samples each pixel rests on.
        noise: (H, W), the deviation of a sample from it.
    """

    picture: np.ndarray
    samples: np.ndarray
    noise: np.ndarray

    @classmethod
    def guessed(cls, picture: np.ndarray) -> "Plate":
        return cls(picture, *np.zeros((2, *picture.shape[1:]), np.float32))

    def updated(self, footage: Footage, views: Sequence[View], clear: np.ndarray) -> "Plate":
        """With the observed pixels in the `clear` cells, (T, h, w), averaged in."""
        channels = len(self.picture)

        def gather(first: int) -> np.ndarray:
            sums = np.zeros((channels + 2, *self.samples.shape), np.float32)
            for time in range(first, len(footage), GROUPS):
                chosen = footage.grid.blocky(clear[time]) & ~footage.missing[time]
                self._add(footage.planes(time), chosen, views[time], footage.grid, sums)
            return sums

        sums, *others = parallel_map(gather, range(GROUPS))
        for other in others:
            sums += other
        steps, squares, counts = sums[:channels], sums[channels], sums[channels + 1]
        earlier = np.minimum(self.samples, np.float32(MEMORY))
        total = np.where(counts > 0, earlier + counts, self.samples)
        picture = self.picture + steps / np.maximum(total, np.float32(1e-3))
        if (total < 0.25).any() and total.any():
            picture = fill_planes(picture, total < 0.25)
        squares -= np.einsum("chw,chw->hw", steps, steps) / np.maximum(counts, np.float32(1e-3))
        side = (NOISE_SIDE, NOISE_SIDE)
        variance = cv2.blur(squares / channels + earlier * np.square(self.noise), side)
        freedom = cv2.blur(np.maximum(counts - 1, 0) + earlier, side)
        noise = np.sqrt(np.maximum(variance, 0) / np.maximum(freedom, np.float32(0.5)))
        return Plate(picture, total, noise)

    def denoised(self) -> np.ndarray:
        """A local Wiener filter: fine detail shrinks by the share of it that is noise."""
        shares = 1 / np.maximum(self.samples, 0.5) + np.float32(1 / INDEPENDENT_SAMPLES)
        variance = 0.75 * np.square(self.noise) * shares

        def denoise(plane: np.ndarray) -> np.ndarray:
            detail = plane - cv2.GaussianBlur(plane, (0, 0), 1)
            energy = np.maximum(cv2.blur(detail * detail, (NOISE_SIDE, NOISE_SIDE)), 1e-12)
            return plane - detail * np.minimum(variance / energy, 1)

        return np.stack(parallel_map(denoise, self.picture))

    def _add(
        self, planes: np.ndarray, chosen: np.ndarray, view: View, grid: Grid, sums: np.ndarray
    ) -> None:
        """Add one frame's residuals, their squares and their number, in the plate's position."""
        own = sums if view.pose is None else np.zeros_like(sums)
        seen = posed(self.picture, view.pose, grid.side)
        for plane, scene, gain, out in zip(planes, seen, view.gain, own, strict=False):
            inverse = grid.smooth(np.ascontiguousarray(np.broadcast_to(1 / gain, grid.shape)))
            _add_residuals(plane, scene, inverse, chosen.view(np.uint8), out, own[-2])
        own[-1] += chosen
        if view.pose is not None:
            for plane, out in zip(own, sums, strict=True):
                out += view.pose.undone(plane, grid.side)


@kernel
def _add_residuals(
    plane: np.ndarray,
    scene: np.ndarray,
    inverse_gain: np.ndarray,
    chosen: np.ndarray,
    steps: np.ndarray,
    squares: np.ndarray,
) -> None:
    height, width = plane.shape
    for y in range(height):
        for x in range(width):
            value = np.float32(plane[y, x])
            step = (value + FLARE) * inverse_gain[y, x] - FLARE - scene[y, x]
            # A saturated sample only says that the scene is at least so bright.
            step = max(step, np.float32(0)) if value >= np.float32(SATURATED) else step
            step *= np.float32(chosen[y, x])
            steps[y, x] += step
            squares[y, x] += step * step
