"""L at full size, drawn a piece at a time so that no window of it need be held."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby

import numpy as np

from srtc_cli.core.background.illumination import blocks_over, draw_lit
from srtc_cli.core.background.lowrank import Background
from srtc_cli.core.background.plate import View
from srtc_cli.core.grid.cells import Grid
from srtc_cli.core.kernels.jit import kernel
from srtc_cli.core.kernels.threads import parallel_map
from srtc_cli.core.measure.gain import ratio
from srtc_cli.core.measure.pose import posed

# A change of L below this root mean square, and nowhere over this many grey levels, is less than
# rounding and noise. The picture before is then delivered again, and need not be encoded.
UNCHANGED = (0.5, 3.0)


@dataclass(frozen=True)
class Rendering:
    """L of some frames: a (C, H, W) picture for each, which most share, under a (C, h, w) gain."""

    pictures: Sequence[np.ndarray]
    gains: np.ndarray
    side: int

    @classmethod
    def of(cls, picture: np.ndarray, views: Sequence[View], grid: Grid) -> "Rendering":
        pictures = parallel_map(lambda view: posed(picture, view.pose, grid.side), views)
        return cls(pictures, np.stack([view.gain for view in views]), grid.side)

    @classmethod
    def given(cls, clip: np.ndarray) -> "Rendering":
        """A (C, T, H, W) clip as it is."""
        pictures = [np.ascontiguousarray(frame) for frame in clip.swapaxes(0, 1)]
        return cls(pictures, np.ones((len(pictures), len(clip), 1, 1), np.float32), 1)

    @cached_property
    def level(self) -> float:
        """The root mean square of L, roughly."""
        return float(np.sqrt(np.mean(np.square(self.pictures[0][:, ::4, ::4]))))

    def frame(
        self, time: int, rows: slice = slice(None), columns: slice = slice(None)
    ) -> np.ndarray:
        """(C, h, w) float32, in a box of pixels."""
        return self.piece(slice(time, time + 1), rows, columns)[:, 0]

    def piece(self, times: slice, rows: slice, columns: slice) -> np.ndarray:
        """(C, t, h, w) float32."""
        channels, height, width = self.pictures[0].shape
        span, down, across = (
            range(len(self.gains))[times],
            range(height)[rows],
            range(width)[columns],
        )
        out = np.empty((channels, len(span), len(down), len(across)), np.float32)
        corner, first = (down.start, across.start), 0
        for _, run in groupby(self.pictures[times], id):
            count, time = len(list(run)), span[first]
            gains = self.gains[time : time + count]
            _draw_run(self.pictures[time], gains, self.side, *corner, out, first)
            first += count
        return out


@kernel
def _draw_run(
    picture: np.ndarray, gains: np.ndarray, side: int, top: int, left: int, out: np.ndarray, at: int
) -> None:
    for time in range(len(gains)):
        draw_lit(picture, gains[time], side, top, left, out, at + time)


def views_of(background: Background, plate: np.ndarray, side: int, span: slice) -> list[View]:
    """The view that takes the coarse `plate` to each frame of L in `span`, less passing light."""
    blocks, passing = blocks_over(plate.shape[1:]), background.passing

    def view(time: int) -> View:
        pose = background.poses[time]
        gain = ratio(background.values[time], posed(plate, pose))
        return View(pose, gain / np.stack([blocks.smooth(one) for one in passing[time]]), side)

    return parallel_map(view, range(len(background.poses))[span])


def repeats(background: Background, times: range) -> list[int]:
    """For each of `times`, the frame whose L stands for it: itself, or the last one drawn."""
    drawn = [times[0]]
    for time in times[1:]:
        step = background.values[time, :, ::2, ::2] - background.values[drawn[-1], :, ::2, ::2]
        still = background.poses[time] is background.poses[drawn[-1]]
        slight = np.square(step).mean() < UNCHANGED[0] ** 2 and np.abs(step).max() < UNCHANGED[1]
        drawn.append(drawn[-1] if still and slight else time)
    return drawn
