"""Frames in their own type, and their coarse copy."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from srtc_cli.core.grid.cells import Grid, grown, luma
from srtc_cli.core.grid.fill import fill_planes
from srtc_cli.core.grid.levels import Levels
from srtc_cli.core.grid.planar import frame_planes, store_frame
from srtc_cli.core.grid.windows import Series
from srtc_cli.core.kernels.threads import parallel_map

# Grey levels. A deep clip with no noise at all is taken to have this much.
FINEST = 1 / 64
# Scattered loss empties a square of cells by chance, unless the odds of that are under these.
CHANCE = 1e-6
# The radius, in cells, from which a gap is a hole however much is lost.
WIDEST = 6


@dataclass(frozen=True)
class Cells:
    """A clip on the coarse grid.

    Attributes:
        values: (T, C, h, w) float32 grey levels. Empty cells hold a guess.
        shares: (T, h, w), the share of each cell's pixels that are observed.
        unit: The finest change that counts, in grey levels: 1 in an 8-bit clip.
        step: The clip's frames from one of these to the next.
    """

    values: np.ndarray
    shares: np.ndarray
    unit: float = 1.0
    step: int = 1

    def every(self, step: int) -> "Cells":
        return Cells(self.values[::step], self.shares[::step], self.unit, step * self.step)

    def holes(self) -> np.ndarray:
        """(T, h, w), the gaps that are too wide to be part of the clip's scattered loss."""
        empty = self.shares == 0
        rate = float(np.median(empty.mean(axis=0)))
        radii = (radius for radius in range(WIDEST) if rate ** (2 * radius + 1) ** 2 < CHANCE)
        radius = next(radii, WIDEST)
        seen = np.pad(~empty, ((0, 0), (1, 1), (1, 1)), constant_values=True)
        return empty & grown(~grown(seen, radius), radius + 1)[:, 1:-1, 1:-1]


@dataclass(frozen=True)
class Footage:
    """(H, W, C) frames in the clip's own type, each with its (H, W) missing pixels."""

    frames: Series
    missing: Series
    levels: Levels

    @classmethod
    def of(cls, pairs: Sequence[tuple[np.ndarray, np.ndarray]], levels: Levels) -> "Footage":
        """From (frame, missing) pairs."""
        frames, missing = zip(*pairs, strict=True)
        return cls(frames, missing, levels)

    def __len__(self) -> int:
        return len(self.frames)

    @property
    def grid(self) -> Grid:
        return Grid.over(*self.missing[0].shape)

    @cached_property
    def is_whole(self) -> bool:
        return not any(missing.any() for missing in self.missing)

    def planes(self, time: int, box: tuple[slice, ...] = ()) -> np.ndarray:
        """One frame, or a box of it, as (C, H, W) grey levels. Values in its gaps mean nothing."""
        return frame_planes(self.frames[time][box], self.missing[time][box], self.levels)

    def pixels(self, time: int, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`planes` at 2-D `places` of a flat frame, and which of those are missing."""
        frame, missing = self.frames[time], self.missing[time].take(places)
        values = frame.reshape(-1, frame.shape[2]).take(places, axis=0)
        return frame_planes(values, missing, self.levels), missing

    def chosen(self, times: Sequence[int]) -> "Footage":
        frames, missing = ([part[time] for time in times] for part in (self.frames, self.missing))
        return Footage(frames, missing, self.levels)

    def cells(self, plate: np.ndarray | None = None) -> Cells:
        """The coarse clip.

        Given the scene's (C, H, W) `plate`, only the difference from it is averaged, so that a
        cell's value does not depend on which pixels of a texture were observed.
        """
        grid = self.grid
        values = np.empty((len(self), self.frames[0].shape[2], *grid.shape), np.float32)
        shares = np.empty((len(self), *grid.shape), np.float32)
        in_bytes = self.frames[0].dtype == np.uint8
        if not self.is_whole:
            plate = np.zeros((values.shape[1], *grid.size), np.float32) if plate is None else plate
            # Any picture near the plate will do, and bytes are read four times as fast.
            picture = np.empty((*grid.size, len(plate)), np.uint8)
            store_frame(plate, self.levels, picture)
            under = grid.byte_means(picture) if in_bytes else grid.means(plate)

        def shrink(time: int) -> None:
            frame, missing = self.frames[time], self.missing[time]
            if self.is_whole or not missing.any():
                values[time] = grid.byte_means(frame) if in_bytes else grid.means(self.planes(time))
                shares[time] = 1
                return
            if in_bytes:
                seen = (~missing).view(np.uint8)
                shown = cv2.copyTo(np.ascontiguousarray(frame), seen, picture.copy())
                shares[time] = grid.byte_means(seen[..., None])[0]
                means = grid.byte_means(shown.reshape(frame.shape)) - under
                means /= np.maximum(shares[time], np.float32(1e-6))
            else:
                means, shares[time] = grid.observed_means(self.planes(time), missing, plate)
            values[time] = fill_planes(means, shares[time] == 0) + under

        parallel_map(shrink, range(len(self)))
        return Cells(values, shares, 1.0 if in_bytes else _grain(values))


def _grain(values: np.ndarray) -> float:
    """The usual size of a deep clip's noise and fine detail, which its range says nothing of."""
    some = luma(values[:: 1 + len(values) // 4])
    grain = max(float(np.median(np.abs(frame - cv2.blur(frame, (9, 9))))) for frame in some)
    return min(max(grain, FINEST), 1.0)
