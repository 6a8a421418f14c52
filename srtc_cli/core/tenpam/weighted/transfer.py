"""Between a clip in its own type, (T, H, W, C), and a piece's residual X − L, (C, t, h, w).

The residual of a colour clip is held as brightness and two colour differences.
"""

import cv2
import numpy as np

from srtc_cli.core.grid.levels import Levels
from srtc_cli.core.kernels.jit import kernel
from srtc_cli.core.tenpam.weighted.pieces import Box, Piece

# RGB to brightness and two colour differences. The rows are orthogonal, each of length 1/√3.
OPPONENT = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]], np.float32)
OPPONENT /= np.sqrt([[9], [6], [18]])
_THIRD, _WARM, _PURPLE = OPPONENT[:, 0]


def opponent(planes: np.ndarray, channels: int = 3) -> np.ndarray:
    """The first `channels` of RGB planes in the residual's basis. Grey ones stay as they are."""
    return _mix(OPPONENT[:channels], planes)


def from_opponent(planes: np.ndarray, channels: int) -> np.ndarray:
    """Planes of the residual's basis as so many `channels`. Absent colour differences are 0."""
    return planes.repeat(channels, axis=0) if len(planes) == 1 else _mix(3 * OPPONENT.T, planes)


def load_residual(
    clip: np.ndarray, box: Box, background: np.ndarray, missing: np.ndarray | None, levels: Levels
) -> np.ndarray:
    """The `box` of `clip` less `background`. Any `missing` pixels get some finite value."""
    if clip.dtype != np.uint8:
        known = np.moveaxis(clip[box], -1, 0)
        known = known if missing is None else np.where(missing, levels.black, known)
        return opponent(np.subtract(levels.to_grey(known), background, order="C"))
    residual, lines = np.empty_like(background), clip.reshape(*clip.shape[:2], -1)
    _load_bytes(lines, tuple(side.start for side in box), background, residual)
    return residual


def kept_pixels(
    residual: np.ndarray,
    background: np.ndarray,
    piece: Piece,
    clip: np.ndarray,
    missing: np.ndarray,
    levels: Levels,
) -> np.ndarray:
    """A piece's kept part of X, like `clip`, whose values it has where they are not `missing`."""
    known = clip[piece.inner]
    if clip.dtype != np.uint8:
        planes = (from_opponent(residual, len(residual)) + background)[:, *piece.kept]
        values = levels.from_grey(np.moveaxis(planes, 0, -1), clip.dtype)
        return np.where(missing[piece.kept][..., None], values, known)
    pixels = np.empty(known.shape, np.uint8)  # Observed bytes survive float32 as they are.
    corner = tuple(side.start for side in piece.kept)
    _store_bytes(residual, background, corner, pixels.reshape(*pixels.shape[:2], -1))
    return pixels


def paste(pixels: np.ndarray, where: np.ndarray, part: np.ndarray) -> None:
    """Write (t, h, w, C) `pixels` into `part` of a clip, `where` that is true."""
    rows = len(where) * where.shape[1]
    # OpenCV's masked copy is many times faster than NumPy's. As bytes, any type will do.
    new, old = (
        one.view(np.uint8).reshape(rows, where.shape[2], -1) for one in (pixels, part.copy())
    )
    merged = cv2.copyTo(new, np.ascontiguousarray(where).view(np.uint8).reshape(rows, -1), old)
    part[...] = merged.reshape(*where.shape, -1).view(part.dtype)


def _mix(matrix: np.ndarray, planes: np.ndarray) -> np.ndarray:
    if len(planes) == 1:
        return planes
    return (matrix @ planes.reshape(3, -1)).reshape(-1, *planes.shape[1:])


@kernel
def _load_bytes(
    clip: np.ndarray, corner: tuple[int, ...], background: np.ndarray, out: np.ndarray
) -> None:
    channels, count, height, width = out.shape
    for t in range(count):
        for y in range(height):
            line = clip[corner[0] + t, corner[1] + y, corner[2] * channels :]
            for x in range(width if channels == 1 else 0):
                out[0, t, y, x] = np.float32(line[x]) - background[0, t, y, x]
            for x in range(width if channels == 3 else 0):
                red = np.float32(line[3 * x]) - background[0, t, y, x]
                green = np.float32(line[3 * x + 1]) - background[1, t, y, x]
                blue = np.float32(line[3 * x + 2]) - background[2, t, y, x]
                out[0, t, y, x] = _THIRD * (red + green + blue)
                out[1, t, y, x] = _WARM * (red - blue)
                out[2, t, y, x] = _PURPLE * (red + blue - green - green)


@kernel
def _store_bytes(
    residual: np.ndarray, background: np.ndarray, corner: tuple[int, ...], out: np.ndarray
) -> None:
    channels, left = residual.shape[0], np.uint64(corner[2])
    width = out.shape[2] // channels
    for frame in range(out.shape[0]):
        for row in range(out.shape[1]):
            line, t, y = out[frame, row], np.uint64(corner[0] + frame), np.uint64(corner[1] + row)
            for at in range(width if channels == 1 else 0):
                x = left + np.uint64(at)
                line[at] = _byte(residual[0, t, y, x] + background[0, t, y, x])
            for at in range(width if channels == 3 else 0):
                x = left + np.uint64(at)
                grey, warm = residual[0, t, y, x], np.float32(3) * _WARM * residual[1, t, y, x]
                purple = np.float32(3) * _PURPLE * residual[2, t, y, x]
                red = _byte(background[0, t, y, x] + grey + warm + purple)
                green = _byte(background[1, t, y, x] + grey - purple - purple)
                blue = _byte(background[2, t, y, x] + grey - warm + purple)
                line[3 * at], line[3 * at + 1], line[3 * at + 2] = red, green, blue


@kernel
def _byte(value: np.float32) -> np.uint8:
    return np.uint8(np.int32(min(max(value + np.float32(0.5), np.float32(0)), np.float32(255))))
