"""The scene at full size: averaged from the samples that show it."""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from srtc_cli.core.grid.cells import Grid
from srtc_cli.core.grid.fill import fill_planes
from srtc_cli.core.grid.footage import Footage
from srtc_cli.core.kernels.jit import kernel
from srtc_cli.core.kernels.threads import parallel_map
from srtc_cli.core.measure.gain import FLARE, SATURATED
from srtc_cli.core.measure.pose import Pose, posed

# What the plate so far weighs against new samples, at most. Where their variance is above the
# second figure, in grey levels², it weighs as much more.
MEMORY, QUIET = 12.0, 4.0
# Compression repeats its errors from frame to frame, so a mean over any number of frames is only
# as good as one over this many independent samples.
INDEPENDENT_SAMPLES = 2.0
# Rows that take in all frames at once, while their sums are in the cache.
BAND = 48


@dataclass(frozen=True)
class Plate:
    """The empty scene: a (C, H, W) `picture` in grey levels, and the `samples` at each pixel."""

    picture: np.ndarray
    samples: np.ndarray

    @classmethod
    def guessed(cls, picture: np.ndarray) -> "Plate":
        return cls(picture, np.zeros(picture.shape[1:], np.float32))

    def updated(
        self,
        footage: Footage,
        poses: Sequence[Pose | None],
        gains: np.ndarray,
        side: int,
        clear: np.ndarray,
        variance: np.ndarray,
    ) -> "Plate":
        """With the observed pixels in the `clear` cells, (T, h, w), averaged in.

        Each frame shows the plate in its pose, and under `gains` for squares of `side` cells.
        `variance` is that of each cell, about L.
        """
        grid, (channels, height, width) = footage.grid, self.picture.shape
        # The light is smooth, so the pixels of a cell share theirs.
        coarse = Grid(grid.shape, side)
        lights = parallel_map(
            lambda t: np.stack([*map(coarse.smooth, 1 / gains[t]), clear[t]]), range(len(clear))
        )

        def add(time: int, scene: np.ndarray, rows: slice, sums: np.ndarray) -> None:
            gaps = np.require(footage.missing[time][rows], None, ["C", "W"]).view(np.uint8)
            shown = footage.planes(time, (rows,))
            _add_errors(shown, gaps, lights[time], grid.side, scene, rows.start, sums)

        def undone(time: int) -> list[np.ndarray]:
            own, pose = np.zeros((channels + 1, height, width), np.float32), poses[time]
            assert pose is not None
            add(time, posed(self.picture, pose, grid.side), slice(0, height), own)
            return [pose.undone(plane, grid.side) for plane in own]

        shaken = [time for time, pose in enumerate(poses) if pose]
        moved = np.zeros((channels + 1, height if shaken else 0, width), np.float32)
        for first in range(0, len(shaken), 2):  # Two at a time, as each is large.
            for own in parallel_map(undone, shaken[first : first + 2]):
                moved += own
        picture, samples = np.empty_like(self.picture, order="C"), np.empty_like(self.samples)
        memory = grid.blocky(np.maximum(variance / np.float32(QUIET), 1) * np.float32(MEMORY))

        def average(top: int) -> None:
            rows = slice(top, min(top + BAND, height))
            sums = np.zeros((channels + 1, rows.stop - top, width), np.float32)
            if shaken:
                sums += moved[:, rows]
            for time in (time for time, pose in enumerate(poses) if pose is None):
                add(time, self.picture, rows, sums)
            samples[rows] = np.minimum(self.samples[rows], memory[rows]) + sums[-1]
            sums[:-1] /= np.maximum(samples[rows], np.float32(1e-3))
            np.add(self.picture[:, rows], sums[:-1], out=picture[:, rows])

        parallel_map(average, range(0, height, BAND))
        if samples.min() < 0.25 and samples.any():
            picture = fill_planes(picture, samples < 0.25)
        return Plate(picture, samples)

    def denoised(self, noise: np.ndarray) -> np.ndarray:
        """A local Wiener filter: fine detail shrinks by the share of it that is `noise`, (H, W)."""
        variance = noise * (1 / np.maximum(self.samples, 0.5) + np.float32(1 / INDEPENDENT_SAMPLES))
        picture, taps = np.empty_like(self.picture), np.full(5, 1 / 5, np.float32)

        def denoise(channel: int) -> None:
            plane, out = self.picture[channel], picture[channel]
            detail = cv2.subtract(plane, cv2.GaussianBlur(plane, (7, 7), 1, out))
            energy = cv2.sepFilter2D(np.square(detail, out=out), -1, taps, taps, delta=1e-12)
            detail *= np.minimum(np.divide(variance, energy, out=energy), 1, out=energy)
            np.subtract(plane, detail, out=out)

        parallel_map(denoise, range(len(picture)))
        return picture


@kernel
def _add_errors(
    shown: np.ndarray,
    missing: np.ndarray,
    lights: np.ndarray,
    side: int,
    scene: np.ndarray,
    top: int,
    sums: np.ndarray,
) -> None:
    """Add the `scene`'s errors from row `top` on, and last their count.

    `lights` has each cell's 1 / gain, and last whether it is clear.
    """
    channels, height, width = shown.shape
    wide, taken = np.empty((channels + 1, width), np.float32), np.empty(width, np.float32)
    cells = np.empty(width, np.uint32)
    for x in range(width):
        cells[x] = np.uint32(x) // np.uint32(side)
    for y in range(height):
        for plane in range((channels + 1) * (y == 0 or (top + y) % side == 0)):
            line, out = lights[plane, (top + y) // side], wide[plane]
            for x in range(width):
                out[x] = line[cells[x]]
        gaps, free, count = missing[y], wide[channels], sums[channels, y]
        for x in range(width):
            taken[x] = free[x] * np.float32(gaps[x] == 0)
            count[x] += taken[x]
        for c in range(channels):
            seen, light, plate, total = shown[c, y], wide[c], scene[c, top + y], sums[c, y]
            for x in range(width):
                value = np.float32(seen[x])
                error = (value + FLARE) * light[x] - FLARE - plate[x]
                # A saturated sample only says that the scene is at least so bright.
                error = max(error, np.float32(0)) if value >= np.float32(SATURATED) else error
                total[x] += taken[x] * error
