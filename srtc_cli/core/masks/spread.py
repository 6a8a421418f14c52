"""How far each place strays from L with nothing on it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import cv2
import numpy as np

from srtc_cli.core.grid.cells import luma, quantile, square, wide_median
from srtc_cli.core.grid.fill import fill_planes
from srtc_cli.core.kernels.jit import kernel
from srtc_cli.core.kernels.threads import parallel_map
from srtc_cli.core.masks.change import Change
from srtc_cli.core.tuning import Tuning

# The deviation of rounding and compression, in grey levels, which even a still place has.
FLOOR = 0.7
# Texture's variance, as a share of that floor and as a multiple of its measured mean.
TEXTURE = (0.3, 1.5)
# A place's first variance is its lower quartile in time. As that may be an object's, it is at most
# this many times its surroundings'.
AROUND = 1.8
# Nor is it over so many times the median square nearby. Unrest fills an area, and a swarm does not.
SPARSE = 30.0
# A thread or a wire is longer and narrower than these, and sways by this much, all in cells.
THREAD, SWAY = (24, 6), 7
# One that stirs near a place in all but this share of the frames never leaves it. The second share
# of its contrast is then the least deviation there.
ABSENT, CLUTTER = 0.2, 0.3
# A square counts up to this many variances, so that a missed object adds little.
BOUND = 16.0
# Radius, in cells, over which a variance is pooled.
POOLING = 2.5
# What the last measurement weighs against a window's frames.
MEMORY_FRAMES = 20.0
# Under so many frames cannot tell a restless spot from an object that lingers. A variance then
# grows to at most its surroundings', and as much again for every `BELIEF` frames.
FEW_FRAMES, BELIEF = 64, 10.0


@dataclass(frozen=True)
class Spread:
    """What is known of each place's unrest.

    Attributes:
        squares: (4, h, w), the mean squares of darkening, of brightening, of hue and of texture.
            Brightening has its own, as foam and glints stray one way only.
        frames: How many frames they rest on.
        clutter: (h, w), the least variance that a swaying thread asks for.
    """

    squares: np.ndarray
    frames: float
    clutter: np.ndarray

    @classmethod
    def first(cls, changes: Sequence[Change], holes: np.ndarray) -> "Spread":
        """From frames with their objects still in them, and their (T, h, w) `holes`."""
        measures = [(np.square(one.brightness), one.hue, one.texture) for one in changes]
        brightness, hue, texture = (_quiet_level(one, holes) for one in zip(*measures, strict=True))
        # What is always off but never changes is an object, or a ghost.
        steps = np.stack([one.brightness for one in changes])
        later, gaps = (np.roll(part, len(steps) // 2, axis=0) for part in (steps, holes))
        most = _quiet_level(np.square(steps - later), holes | gaps)
        squares = np.minimum(np.stack([brightness, brightness, hue, texture]), most)
        return cls(squares, 1.0, _clutter(steps, squares[0]))

    def aged(self, changes: Sequence[Change]) -> "Spread":
        """With half of any clutter forgotten that a window's `changes` no longer show."""
        if not self.clutter.any():
            return self
        steps = np.stack([one.brightness for one in changes[:: 1 + len(changes) // 13]])
        shown = np.minimum(self.clutter, _clutter(steps, self.squares[0]))
        return replace(self, clutter=np.floor(self.clutter + shown) / 2)

    def updated(self, sums: np.ndarray) -> "Spread":
        """With the (5, h, w) `sums` of `add_squares`."""
        weight = np.float32(min(self.frames, MEMORY_FRAMES))
        pooled = np.stack([cv2.GaussianBlur(plane, (0, 0), POOLING) for plane in sums])
        squares = (pooled[:4] + weight * self.squares) / (pooled[4] + weight)
        frames = self.frames + float(sums[4].mean())
        if frames < FEW_FRAMES:
            most = np.float32(1 + frames / BELIEF) * np.stack(list(map(wide_median, squares)))
            squares = np.minimum(squares, np.maximum(most, self.squares))
        return Spread(squares, frames, self.clutter)

    def variances(self, floor: np.ndarray, *, local: bool) -> np.ndarray:
        """The four variances, over an (h, w) `floor`. Unless `local`, places share their median."""
        squares = self.squares if local else np.median(self.squares, (1, 2), keepdims=True)
        variances = squares + floor
        variances[3] = TEXTURE[0] * floor + TEXTURE[1] * squares[3]
        shares = np.array([1, 1, 0, 1 / 3], np.float32)  # A thread has no hue, and some texture.
        return np.maximum(variances, shares[:, None, None] * self.clutter)


def least_variance(plate: np.ndarray, unit: float, tuning: Tuning) -> np.ndarray:
    """The variance of each place before any noise. `unit` is the clip's finest grey level.

    Local contrast is a median, so that a white wall does not hide what is beside it.
    """
    picture = cv2.convertScaleAbs(luma(plate))
    side = 2 * round(np.sqrt(picture.size) / 8) + 1
    contrast = cv2.medianBlur(cv2.absdiff(picture, cv2.medianBlur(picture, side)), side)
    return np.float32(unit**2) * (
        tuning.least_noise**2 + np.square(np.float32(tuning.contrast_noise) * contrast)
    )


@kernel
def add_squares(
    change: tuple[np.ndarray, ...], weights: np.ndarray, variances: np.ndarray, sums: np.ndarray
) -> None:
    """Add one frame's four weighted squares, and last the weights, to (5, h, w) `sums`."""
    height, width = weights.shape
    bound, zero = np.float32(BOUND), np.float32(0)
    for y in range(height):
        brightness, weight = change[1][y], weights[y]
        for side in range(2):
            sign, most, total = np.float32(2 * side - 1), variances[side, y], sums[side, y]
            for x in range(width):
                part = min(max(sign * brightness[x], zero) ** 2, bound * most[x])
                total[x] += weight[x] * (part + part)
        for n in range(2, 4):
            squares, most, total = change[n][y], variances[n, y], sums[n, y]
            for x in range(width):
                total[x] += weight[x] * min(squares[x], bound * most[x])
        for x in range(width):
            sums[4, y, x] += weight[x]


def _quiet_level(squares: Iterable[np.ndarray], holes: np.ndarray) -> np.ndarray:
    """A hole has no noise, so it does not count. A place that has only holes takes after others."""
    pooled = np.stack(parallel_map(_pooled, squares))
    quartile = np.maximum(fill_planes(quantile(pooled, ~holes, 0.25)[None], holes.min(0))[0], 0)
    return np.minimum(quartile, AROUND * wide_median(quartile))


def _pooled(squares: np.ndarray) -> np.ndarray:
    most = np.float32(SPARSE) * (cv2.medianBlur(squares, 5) + np.float32(FLOOR**2))
    return np.minimum(cv2.blur(squares, (7, 7)), most)


def _clutter(steps: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """From (T, h, w) changes of brightness, and the variance of their noise."""
    least = np.sqrt(BOUND * (wide_median(variance) + FLOOR**2))

    def threads(time: int) -> np.ndarray:
        size = np.abs(steps[time])
        _, parts, stats, _ = cv2.connectedComponentsWithStats((size > least).view(np.uint8))
        length = np.hypot(stats[:, cv2.CC_STAT_WIDTH], stats[:, cv2.CC_STAT_HEIGHT])
        slim = (length > THREAD[0]) & (stats[:, cv2.CC_STAT_AREA] < THREAD[1] * length)
        new = np.minimum(size, np.abs(steps[time] - steps[time - 1]))
        return cv2.dilate(new * (size > least) * slim[np.asarray(parts, np.intp)], square(SWAY))

    ranked = np.sort(parallel_map(threads, range(len(steps))), axis=0)
    stays = ranked[int(ABSENT * len(ranked))] > least
    return np.square(np.float32(CLUTTER) * cv2.dilate(ranked[-1] * stays, square(SWAY // 2)))
