"""The scene at full size: averaged from the samples that show it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import cv2
import numpy as np

from srtc_cli.core.grid.cells import Grid
from srtc_cli.core.grid.fill import fill_planes
from srtc_cli.core.grid.footage import Footage
from srtc_cli.core.kernels.jit import kernel
from srtc_cli.core.kernels.threads import parallel_map
from srtc_cli.core.measure.gain import FLARE, SATURATED
from srtc_cli.core.measure.pose import Pose

# What the plate so far weighs against new samples, at most.
MEMORY = 12.0
# Compression repeats its errors from frame to frame, so a mean over any number of frames is only
# as good as one over this many independent samples.
INDEPENDENT_SAMPLES = 2.0
# Side of the neighbourhood that noise is measured over, in pixels.
NOISE_SIDE = 5
# Rows that take in all frames at once, while their sums are in the cache.
BAND = 48


@dataclass(frozen=True)
class View:
    """How one frame shows the plate: its pose, and a (C, h, w) gain for each square of `side`."""

    pose: Pose | None
    gain: np.ndarray
    side: int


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
        grid, (channels, height, width) = footage.grid, self.picture.shape
        new = Plate(np.empty_like(self.picture, order="C"), *np.empty((2, height, width), "f"))
        widened = [_Widened.of(*pair, grid) for pair in zip(views, clear, strict=True)]

        def add(time: int, rows: slice, scene: np.ndarray, sums: np.ndarray) -> None:
            missing = np.require(footage.missing[time][rows], requirements=["C", "W"])
            planes, sides = footage.planes(time, (rows,)), (views[time].side, grid.side)
            _add_residuals(planes, missing, scene, *widened[time], sides, rows.start, sums)

        def undone(time: int, pose: Pose) -> list[np.ndarray]:
            own = np.zeros((channels + 2, height, width), np.float32)
            add(time, slice(0, None), pose.seen(self.picture, grid.side), own)
            return [pose.undone(plane, grid.side) for plane in own]

        shaken = [(time, view.pose) for time, view in enumerate(views) if view.pose]
        moved = np.zeros((channels + 2, height if shaken else 0, width), np.float32)
        for first in range(0, len(shaken), 2):
            for own in parallel_map(lambda pair: undone(*pair), shaken[first : first + 2]):
                moved += own

        def average(top: int) -> None:
            rows = slice(top, min(top + BAND, height))
            shown = [t for t, one in enumerate(widened) if one.shown[rows].any()]
            if not (shown or shaken):
                for plane, old in zip(new.planes, self.planes, strict=True):
                    plane[..., rows, :] = old[..., rows, :]
                return
            sums = np.zeros((channels + 2, rows.stop - top, width), np.float32)
            if shaken:
                sums += moved[:, rows]
            for time in shown:
                if views[time].pose is None:
                    add(time, rows, self.picture, sums)
            _average(self.planes, sums, top, new.picture, new.samples)
            squares, freedom = (cv2.blur(plane, (NOISE_SIDE, NOISE_SIDE)) for plane in sums[-2:])
            np.sqrt(np.maximum(squares, 0) / np.maximum(freedom, 0.5), out=new.noise[rows])

        parallel_map(average, range(0, height, BAND))
        if new.samples.min() < 0.25 and new.samples.any():
            return replace(new, picture=fill_planes(new.picture, new.samples < 0.25))
        return new

    @property
    def planes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self.picture, self.samples, self.noise

    def denoised(self) -> np.ndarray:
        """A local Wiener filter: fine detail shrinks by the share of it that is noise."""
        shares = 1 / np.maximum(self.samples, 0.5) + np.float32(1 / INDEPENDENT_SAMPLES)
        variance = 0.75 * np.square(self.noise) * shares

        def denoise(plane: np.ndarray) -> np.ndarray:
            detail = plane - cv2.GaussianBlur(plane, (0, 0), 1)
            energy = np.maximum(cv2.blur(detail * detail, (NOISE_SIDE, NOISE_SIDE)), 1e-12)
            return plane - detail * np.minimum(variance / energy, 1)

        return np.stack(parallel_map(denoise, self.picture))


class _Widened(NamedTuple):
    """One frame's inverse gain and clear cells, with a column for each pixel and their own rows.

    `shown` says for each row of pixels whether any of it is clear.
    """

    inverse_gain: np.ndarray
    clear: np.ndarray
    shown: np.ndarray

    @classmethod
    def of(cls, view: View, clear: np.ndarray, grid: Grid) -> "_Widened":
        rows, columns = Grid(grid.size, view.side).shape
        inverse = np.empty((len(view.gain), rows, columns), np.float32)
        inverse[...] = 1 / view.gain
        wide = cv2.resize(inverse.reshape(-1, columns), None, fx=view.side, fy=1)
        shown = clear.any(axis=1).repeat(grid.side)
        return cls(wide.reshape(len(inverse), rows, -1), clear.repeat(grid.side, axis=1), shown)


@kernel
def _add_residuals(
    planes: np.ndarray,
    missing: np.ndarray,
    scene: np.ndarray,
    inverse_gain: np.ndarray,
    clear: np.ndarray,
    shown: np.ndarray,
    sides: tuple[int, int],
    top: int,
    sums: np.ndarray,
) -> None:
    """Add the residuals, their squares and their number, of a frame's rows from `top` on.

    `sides` are the pixels to a row of the gain, and to a row of cells.
    """
    channels, height, width = planes.shape
    chosen, last = np.empty(width, np.float32), inverse_gain.shape[1] - 1
    for y in range(top, top + height):
        if not shown[y]:
            continue
        bare, lost = clear[y // sides[1]], missing[y - top]
        for x in range(width):
            chosen[x] = np.float32(bare[x] > lost[x])
        squares, counts = sums[channels, y - top], sums[channels + 1, y - top]
        for x in range(width):
            counts[x] += chosen[x]
        place = min(max((y + 0.5) / sides[0] - 0.5, 0), last)
        row, lower = int(place), np.float32(place - int(place))
        for c in range(channels):
            above, below = inverse_gain[c, row], inverse_gain[c, min(row + 1, last)]
            values, plate, steps = planes[c, y - top], scene[c, y], sums[c, y - top]
            for x in range(width):
                value = np.float32(values[x])
                inverse = above[x] + lower * (below[x] - above[x])
                step = (value + FLARE) * inverse - FLARE - plate[x]
                # A saturated sample only says that the scene is at least so bright.
                step = max(step, np.float32(0)) if value >= np.float32(SATURATED) else step
                step *= chosen[x]
                steps[x] += step
                squares[x] += step * step


@kernel
def _average(
    old: tuple[np.ndarray, np.ndarray, np.ndarray],
    sums: np.ndarray,
    top: int,
    picture: np.ndarray,
    total: np.ndarray,
) -> None:
    """The new `picture` and `total` of samples, from an old plate and the `sums` from row `top`.

    The last two planes of `sums` become the squared deviations and their degrees of freedom.
    """
    before, samples, noise = old
    channels, _, width = picture.shape
    zero, one, tiny = np.float32(0), np.float32(1), np.float32(1e-3)
    for row in range(sums.shape[1]):
        y, squares, counts = top + row, sums[channels, row], sums[channels + 1, row]
        had, has = samples[y], total[y]
        for x in range(width):
            has[x] = min(had[x], np.float32(MEMORY)) + counts[x] if counts[x] > 0 else had[x]
        for c in range(channels):
            steps, was, now = sums[c, row], before[c, y], picture[c, y]
            for x in range(width):
                now[x] = was[x] + steps[x] / max(has[x], tiny)
                squares[x] -= steps[x] * steps[x] / max(counts[x], tiny)
        deviations = noise[y]
        for x in range(width):
            earlier = min(had[x], np.float32(MEMORY))
            squares[x] = squares[x] / np.float32(channels) + earlier * deviations[x] * deviations[x]
            counts[x] = max(counts[x] - one, zero) + earlier
