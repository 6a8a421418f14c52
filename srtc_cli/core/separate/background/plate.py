"""The scene at full size: averaged from the samples that show it."""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from srtc_cli.core.grid.fill import fill_planes
from srtc_cli.core.grid.footage import Footage
from srtc_cli.core.kernels.jit import kernel
from srtc_cli.core.kernels.threads import parallel_map
from srtc_cli.core.measure.gain import FLARE, SATURATED
from srtc_cli.core.measure.pose import Pose, posed
from srtc_cli.core.separate.background.rendering import Rendering

# What the plate so far weighs against new samples, at most.
MEMORY = 12.0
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
    ) -> "Plate":
        """With the observed pixels in the `clear` cells, (T, h, w), averaged in.

        Each frame shows the plate in its pose, and under `gains` as in a `Rendering`.
        """
        grid, (channels, height, width) = footage.grid, self.picture.shape
        chosen = parallel_map(
            lambda t: grid.blocky(clear[t]) > footage.missing[t], range(len(clear))
        )
        # Lit black shows the gain itself, where the plate would saturate.
        black = np.zeros(self.picture.shape, np.float32)

        def add(time: int, scene: np.ndarray, rows: slice, sums: np.ndarray) -> None:
            if chosen[time][rows].any():
                shown = np.asarray(footage.planes(time, (rows,)), np.float32)
                flare = Rendering([black], gains[time][None], side).frame(0, rows)
                _add_errors(shown, flare, scene, rows.start, chosen[time], sums)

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

        def average(top: int) -> None:
            rows = slice(top, min(top + BAND, height))
            sums = np.zeros((channels + 1, rows.stop - top, width), np.float32)
            if shaken:
                sums += moved[:, rows]
            for time in (time for time, pose in enumerate(poses) if pose is None):
                add(time, self.picture, rows, sums)
            samples[rows] = np.minimum(self.samples[rows], MEMORY) + sums[-1]
            sums[:-1] /= np.maximum(samples[rows], np.float32(1e-3))
            np.add(self.picture[:, rows], sums[:-1], out=picture[:, rows])

        parallel_map(average, range(0, height, BAND))
        if samples.min() < 0.25 and samples.any():
            picture = fill_planes(picture, samples < 0.25)
        return Plate(picture, samples)

    def denoised(self, noise: np.ndarray) -> np.ndarray:
        """A local Wiener filter: fine detail shrinks by the share of it that is `noise`, (H, W)."""
        variance = noise * (1 / np.maximum(self.samples, 0.5) + np.float32(1 / INDEPENDENT_SAMPLES))

        def denoise(plane: np.ndarray) -> np.ndarray:
            detail = plane - cv2.GaussianBlur(plane, (0, 0), 1)
            energy = np.maximum(cv2.blur(detail * detail, (5, 5)), 1e-12)
            return plane - detail * np.minimum(variance / energy, 1)

        return np.stack(parallel_map(denoise, self.picture))


@kernel
def _add_errors(
    shown: np.ndarray,
    flare: np.ndarray,
    scene: np.ndarray,
    top: int,
    chosen: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Add the `scene`'s errors at the `chosen` pixels from row `top` on, and last their count."""
    channels, height, width = shown.shape
    for y in range(height):
        taken = chosen[top + y]
        for x in range(width):
            sums[channels, y, x] += taken[x]
        for c in range(channels):
            seen, lit, plate, total = shown[c, y], flare[c, y], scene[c, top + y], sums[c, y]
            for x in range(width):
                error = (seen[x] + FLARE) * FLARE / (lit[x] + FLARE) - FLARE - plate[x]
                # A saturated sample only says that the scene is at least so bright.
                error = max(error, np.float32(0)) if seen[x] >= np.float32(SATURATED) else error
                total[x] += np.float32(taken[x]) * error
