"""Between a clip in its own type, (T, H, W, C), and a piece's planes, (C, t, h, w)."""

import numpy as np

from srtc_cli.core.completion.pieces import Box, Piece
from srtc_cli.core.grid.jit import kernel
from srtc_cli.core.grid.levels import Levels


def load_residual(
    clip: np.ndarray, box: Box, background: np.ndarray, missing: np.ndarray | None, levels: Levels
) -> np.ndarray:
    """The `box` of `clip` less `background`, in grey levels, with 0 in any `missing` pixels."""
    gaps = np.zeros(background.shape[1:], bool) if missing is None else missing
    if clip.dtype != np.uint8:
        known = np.where(gaps, levels.black, np.moveaxis(clip[box], -1, 0))
        return np.multiply(levels.to_grey(known) - background, ~gaps, order="C")
    residual = np.empty_like(background)
    corner = tuple(side.start for side in box)
    _load_bytes(_lines(clip), corner, background, gaps.view(np.uint8), residual)
    return residual


def store_piece(
    planes: np.ndarray, piece: Piece, where: np.ndarray, levels: Levels, clip: np.ndarray
) -> None:
    """Write the pixels `where` of a piece's kept part from its grey levels into `clip`."""
    if clip.dtype != np.uint8:
        values = levels.from_grey(np.moveaxis(planes[:, *piece.kept], 0, -1), clip.dtype)
        np.copyto(clip[piece.inner], values, where=where[..., None])
        return
    source, target = (tuple(side.start for side in box) for box in (piece.kept, piece.inner))
    _store_bytes(planes, source, where.view(np.uint8), _lines(clip), target)


def _lines(clip: np.ndarray) -> np.ndarray:
    return clip.reshape(*clip.shape[:2], -1)


@kernel
def _load_bytes(
    clip: np.ndarray,
    corner: tuple[int, ...],
    background: np.ndarray,
    gaps: np.ndarray,
    out: np.ndarray,
) -> None:
    channels, count, height, width = out.shape
    for t in range(count):
        for y in range(height):
            line, lost = clip[corner[0] + t, corner[1] + y, corner[2] * channels :], gaps[t, y]
            for c in range(channels):
                values, scene, result = line[c:], background[c, t, y], out[c, t, y]
                if channels == 1:  # Each loop has a fixed stride, so that it vectorises.
                    for x in range(width):
                        result[x] = (np.float32(values[x]) - scene[x]) * np.float32(lost[x] == 0)
                else:
                    for x in range(width):
                        result[x] = (np.float32(values[3 * x]) - scene[x]) * np.float32(
                            lost[x] == 0
                        )


@kernel
def _store_bytes(
    planes: np.ndarray,
    source: tuple[int, ...],
    where: np.ndarray,
    clip: np.ndarray,
    target: tuple[int, ...],
) -> None:
    """Only the chosen pixels are touched, as pieces that share a box run side by side."""
    channels, (count, height, width) = len(planes), where.shape
    places, rounded = np.empty(width + 1, np.uint32), np.empty(width, np.uint8)
    stride = np.uint32(channels)
    for t in range(count):
        for y in range(height):
            found, chosen = np.uint32(0), where[t, y]
            for x in range(width):  # Listed without a branch, as gaps are hard to predict.
                places[found] = x
                found += np.uint32(chosen[x] != 0)
            for c in range(channels):
                values = planes[c, source[0] + t, source[1] + y, source[2] :]
                for x in range(width):
                    value = min(max(values[x] + np.float32(0.5), np.float32(0)), np.float32(255))
                    rounded[x] = np.uint8(np.int32(value))
                line = clip[target[0] + t, target[1] + y, target[2] * channels + c :]
                for n in range(found):
                    line[places[n] * stride] = rounded[places[n]]
