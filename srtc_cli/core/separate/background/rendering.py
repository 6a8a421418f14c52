"""A picture under a smooth light, drawn a piece at a time so that no window of L need be held."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from srtc_cli.core.grid.levels import WHITE
from srtc_cli.core.kernels.jit import kernel
from srtc_cli.core.measure.gain import FLARE

_ALL = slice(None)


@dataclass(frozen=True)
class Rendering:
    """L of some frames: a (C, H, W) picture for each, which most share, under a gain.

    `gains` is (T, C, h, w), for squares of `side` pixels. The light saturates as a camera does.
    """

    pictures: Sequence[np.ndarray]
    gains: np.ndarray
    side: int

    @classmethod
    def given(cls, clip: np.ndarray) -> "Rendering":
        """A (C, T, H, W) clip as it is."""
        pictures = [np.ascontiguousarray(frame) for frame in clip.swapaxes(0, 1)]
        return cls(pictures, np.ones((len(pictures), len(clip), 1, 1), np.float32), 1)

    def frame(self, time: int, rows: slice = _ALL) -> np.ndarray:
        """(C, h, W) float32."""
        return self.piece(slice(time, time + 1), rows, _ALL)[:, 0]

    def piece(self, times: slice, rows: slice, columns: slice) -> np.ndarray:
        """(C, t, h, w) float32."""
        channels, height, width = self.pictures[0].shape
        down, across, gains = range(height)[rows], range(width)[columns], self.gains[times]
        out = np.empty((channels, len(gains), len(down), len(across)), np.float32)
        corner, first = (down.start, across.start), 0
        for _, run in groupby(self.pictures[times], id):
            picture, *others = run
            stop = first + 1 + len(others)
            _draw(picture, gains[first:stop], self.side, *corner, out, first)
            first = stop
        return out


def relit(picture: np.ndarray, gain: np.ndarray, side: int) -> np.ndarray:
    """One (C, H, W) picture under a (C, h, w) gain."""
    return Rendering([picture], gain[None], side).frame(0)


@kernel
def _draw(
    picture: np.ndarray, gains: np.ndarray, side: int, top: int, left: int, out: np.ndarray, at: int
) -> None:
    """out[:, at:] = the picture from (top, left) on, lit by gains interpolated between squares."""
    channels, _, height, width = out.shape
    count, _, rows, columns = gains.shape
    nearer, share = np.empty(width, np.uint32), np.empty(width, np.float32)
    for x in range(width):
        place = min(max((left + x + 0.5) / side - 0.5, 0.0), columns - 1.0)
        nearer[x] = max(min(int(place), columns - 2), 0)
        share[x] = place - nearer[x]
    beside, lines = np.uint32(columns > 1), np.empty(2 * width, np.float32)
    for plane in range(count * channels):
        t, c, ready = plane // channels, plane % channels, 0
        for y in range(height):
            place = min(max((top + y + 0.5) / side - 0.5, 0.0), rows - 1.0)
            row = int(place)
            for line in range(max(row, ready), row + 2):
                cells, wide = gains[t, c, min(line, rows - 1)], lines[line % 2 * width :]
                for x in range(width):
                    first = cells[nearer[x]]
                    wide[x] = first + share[x] * (cells[nearer[x] + beside] - first)
            ready, lower = row + 2, np.float32(place - row)
            above, below = lines[row % 2 * width :], lines[(row + 1) % 2 * width :]
            scene, result = picture[c, top + y, left:], out[c, at + t, y]
            for x in range(width):
                light = above[x] + lower * (below[x] - above[x])
                result[x] = min((scene[x] + FLARE) * light - FLARE, np.float32(WHITE))
