"""How far each place strays from L with nothing on it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import cv2
import numpy as np

from srtc_cli.core.grid.cells import luma, square, wide_median
from srtc_cli.core.kernels.threads import parallel_map
from srtc_cli.core.measure.noise import noise_of
from srtc_cli.core.separate.masks.change import Change
from srtc_cli.core.tuning import Tuning

# The deviation of rounding and compression, in grey levels, which even a still place has.
FLOOR = 0.7
# Texture's variance, as a share of that floor and as a multiple of its measured mean.
TEXTURE = (0.6, 1.5)
# A thread or a wire is longer and narrower than these, and sways by this much, all in cells.
THREAD, SWAY = (24, 6), 7
# One that stirs near a place in all but this share of the frames never leaves it. The second share
# of its contrast is then the least deviation there.
ABSENT, CLUTTER = 0.2, 0.3
# A square counts up to this many variances, so that a missed object adds little.
BOUND = 16.0
# Radius, in cells, over which a variance is pooled.
POOLING = 2.5
# A quiet spot of up to this radius is chance, as a codec repeats one error for many frames. It
# keeps this share of the variance round it.
DIP, DEEPEST = 8, 0.75
# What the last measurement weighs against a window's frames.
MEMORY_FRAMES = 20.0
# Under so many frames cannot tell a restless spot from an object that lingers. A variance then
# grows to at most its surroundings', and as much again for every `BELIEF` frames.
FEW_FRAMES, BELIEF = 64, 10.0


@dataclass(frozen=True)
class Spread:
    """What is known of each place's unrest.

    Attributes:
        squares: (3, h, w), the mean squares of the changes of brightness, hue and texture.
        frames: How many frames they rest on.
        clutter: (h, w), the least variance that a swaying thread asks for.
    """

    squares: np.ndarray
    frames: float
    clutter: np.ndarray

    @classmethod
    def first(cls, changes: Sequence[Change], holes: np.ndarray) -> "Spread":
        """From frames with their objects still in them, and their (T, h, w) `holes`."""
        _, brightnesses, hues, textures = zip(*changes, strict=True)
        steps, shown = np.stack(brightnesses), ~holes
        brightness = noise_of(steps, shown)
        hue, texture = (noise_of(map(np.sqrt, part), shown) for part in (hues, textures))
        # What is always off but never changes is an object, or a ghost.
        later, also = (np.roll(part, len(steps) // 2, axis=0) for part in (steps, shown))
        most = noise_of(steps - later, shown & also)
        squares = np.square(np.minimum(np.stack([brightness, hue, texture]), most))
        return cls(squares, 1.0, _clutter(steps, squares[0]))

    def aged(self, changes: Sequence[Change]) -> "Spread":
        """With half of any clutter forgotten that a window's `changes` no longer show."""
        if not self.clutter.any():
            return self
        steps = np.stack([one.brightness for one in changes[:: 1 + len(changes) // 13]])
        shown = np.minimum(self.clutter, _clutter(steps, self.squares[0]))
        return replace(self, clutter=np.floor(self.clutter + shown) / 2)

    def updated(self, sums: np.ndarray) -> "Spread":
        """With the (4, h, w) `sums` of `add_squares`."""
        weight = np.float32(min(self.frames, MEMORY_FRAMES))
        pooled = np.stack([cv2.GaussianBlur(plane, (0, 0), POOLING) for plane in sums])
        squares = (pooled[:3] + weight * self.squares) / (pooled[3] + weight)
        frames = self.frames + float(sums[3].mean())
        if frames < FEW_FRAMES:
            most = np.float32(1 + frames / BELIEF) * np.stack(list(map(wide_median, squares)))
            squares = np.minimum(squares, np.maximum(most, self.squares))
        return Spread(squares, frames, self.clutter)

    def variances(self, floor: np.ndarray, *, local: bool) -> np.ndarray:
        """The variances, over an (h, w) `floor`. Unless `local`, places share their median."""
        closed = [cv2.morphologyEx(one, cv2.MORPH_CLOSE, square(DIP)) for one in self.squares]
        squares = np.maximum(self.squares, np.float32(DEEPEST) * np.stack(closed))
        squares = squares if local else np.median(squares, (1, 2), keepdims=True)
        variances = squares + floor
        variances[2] = TEXTURE[0] * floor + TEXTURE[1] * squares[2]
        shares = np.array([1, 0, 1 / 3], np.float32)  # A thread has no hue, and some texture.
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


def add_squares(change: Change, bounds: np.ndarray, sure: np.ndarray, sums: np.ndarray) -> None:
    """Where it is `sure`, add a frame's three squares, up to the `bounds`, and 1 to `sums`."""
    own = np.square(change.brightness), change.hue, change.texture
    for part, total in zip((*map(np.minimum, own, bounds), sure.view(np.uint8)), sums, strict=True):
        cv2.accumulate(part, total, sure.view(np.uint8))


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
