"""Dense optical flow between two pictures, and pictures moved along it."""

import math
from typing import Any

import cv2
import numpy as np

from srtc_cli.core.grid.fill import faded
from srtc_cli.core.kernels.jit import inlined, kernel

# Flow is found in at most this many pixels, and enlarged. More costs time and gains little.
MOST_PIXELS = 480 * 270
# OpenCV's search needs a few patches along each side.
SHORTEST_SIDE = 32
# Pixels beside a hole whose flow is not believed, and how far into it a correction reaches.
RIM, REACH = 2, 32

# Pixels of flow below which a sharp warp copies. Most of a fixed camera's picture is so.
AT_REST = 0.05
_NO_MAP: Any = None


def brightness(picture: np.ndarray) -> np.ndarray:
    """The mean of the channels of (H, W, C), in its own type."""
    channels = picture.shape[2]
    return cv2.transform(picture, np.full((1, channels), 1 / channels, np.float32))


def flow_between(
    one: np.ndarray,
    other: np.ndarray,
    *,
    fine: bool = True,
    spacing: int = 4,
    most_pixels: int = MOST_PIXELS,
) -> np.ndarray:
    """(H, W, 2): how far to the right and down each pixel of `one` lies in `other`.

    Both are (H, W) grey levels. The method is dense inverse search, down to single pixels if it is
    `fine`, and else to pairs in a quarter of the time. Its patches lie a `spacing` apart.
    Pictures of over `most_pixels` are shrunk.
    """
    height, width = one.shape
    scale = min(1.0, math.sqrt(most_pixels / one.size))
    size = tuple(max(SHORTEST_SIDE, round(side * scale)) for side in (width, height))
    search = cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_MEDIUM)
    search.setFinestScale(0 if fine else 1)
    search.setPatchStride(spacing)
    search.setGradientDescentIterations(12)
    search.setUseMeanNormalization(False)
    search.setVariationalRefinementIterations(0)
    small = (cv2.resize(picture, size, interpolation=cv2.INTER_AREA) for picture in (one, other))
    pair = [cv2.addWeighted(picture, 1, picture, 0, 0, dtype=cv2.CV_8U) for picture in small]
    flow = search.calc(*pair, None)  # type: ignore[call-overload]
    if size == (width, height):
        return np.asarray(flow)
    return cv2.resize(
        cv2.multiply(flow, (width / size[0], height / size[1], 0, 0)), (width, height)
    )


def completed_flow(
    one: np.ndarray, other: np.ndarray, forecast: np.ndarray, belief: np.ndarray
) -> np.ndarray:
    """`flow_between` two float32 pictures with holes. `belief`, 0 to 1, is where both are real.

    There the `forecast` flow is corrected, and the correction is spread into the holes. In those
    the forecast stands in for `one`, so that they do not look still.
    """
    expected = warp(other, forecast, sharp=True)
    change = flow_between(
        expected + np.minimum(2 * belief, 1) * (one - expected), expected, fine=False
    )
    sure = cv2.erode((belief > 0.3).view(np.uint8), np.ones((2 * RIM + 1,) * 2, np.uint8))
    camera: Any = (*common_motion(change, sure > 0).tolist(), 0, 0)
    change = cv2.subtract(change, camera)
    change = cv2.add(
        cv2.copyTo(change, sure, faded(change, sure.astype(np.float32), REACH)), camera
    )
    return np.asarray(change + warp(forecast, change))


def common_motion(flow: np.ndarray, where: np.ndarray) -> np.ndarray:
    """The median of `flow` in `where`, which is the camera's. It is 0 if that is under a tenth."""
    some = flow[::3, ::3][where[::3, ::3]]
    return np.median(some, axis=0) if 90 * len(some) > where.size else np.zeros(2, np.float32)


def warp(picture: np.ndarray, flow: np.ndarray, *, sharp: bool = False) -> np.ndarray:
    """`picture`, (H, W) or (H, W, C) float32, with each pixel taken from where `flow` points.

    A `sharp` warp is Catmull–Rom. OpenCV's cubic amplifies detail, and diverges if it is repeated.
    """
    if not sharp:
        return sample(picture, places_of(flow), cv2.INTER_LINEAR)
    moved = np.array(picture, np.float32, order="C")
    padded = cv2.copyMakeBorder(moved, 1, 2, 1, 2, cv2.BORDER_REPLICATE)
    _warp_cubic(padded.ravel(), np.ascontiguousarray(flow), moved.reshape(*flow.shape[:2], -1))
    return moved


def places_of(flow: np.ndarray) -> np.ndarray:
    """(H, W, 2): the column and the row that each pixel's `flow` points to."""
    height, width = flow.shape[:2]
    places = flow.reshape(height, -1) + np.arange(width, dtype=np.float32).repeat(2)
    places[:, 1::2] = flow[..., 1] + np.arange(height, dtype=np.float32)[:, None]
    return places.reshape(flow.shape)


def sample(picture: np.ndarray, places: np.ndarray, interpolation: int) -> np.ndarray:
    """`picture` at those `places`, or at its nearest edge."""
    found = cv2.remap(picture, places, _NO_MAP, interpolation, borderMode=cv2.BORDER_REPLICATE)
    return found.reshape(picture.shape)


def pushed(flow: np.ndarray, share: np.ndarray | float, priority: np.ndarray) -> np.ndarray:
    """`flow`, as it is found where each pixel arrives after that `share` of it.

    Where several arrive they are weighed by their (H, W) `priority`. Where none does, the flow is
    that round about.
    """
    sums = np.zeros((3, priority.shape[0] + 1, priority.shape[1] + 1), np.float32)
    ends = places_of(flow * np.float32(share))
    _splat(np.ascontiguousarray(flow), ends, priority, sums)
    across, down, total = (
        cv2.scaleAdd(cv2.blur(part, (9, 9)), 1e-3, part)[:-1, :-1] for part in sums
    )
    total += np.float32(1e-9)
    return cv2.merge([across / total, down / total])


@inlined
def cubic_taps(f: Any) -> tuple[Any, Any, Any, Any]:
    """Catmull–Rom weights of the samples at −1, 0, 1 and 2 for the float32 points at `f`."""
    one, half, cube, square = np.float32(1), np.float32(0.5), np.float32(1.5), np.float32(2.5)
    g = one - f
    return (
        -half * f * g * g,
        (cube * f - square) * f * f + one,
        (cube * g - square) * g * g + one,
        -half * g * f * f,
    )


@kernel
def _warp_cubic(padded: np.ndarray, flow: np.ndarray, out: np.ndarray) -> None:
    """`out` comes as the picture. `padded` is flat, with one more pixel before it and two after."""
    height, width, channels = out.shape
    step, line = np.uint64(channels), np.uint64((width + 3) * channels)
    zero, right, bottom = np.float32(0), np.float32(width - 1), np.float32(height - 1)
    for y in range(height):
        for x in range(width):
            if abs(flow[y, x, 0]) + abs(flow[y, x, 1]) < AT_REST:
                continue
            to_x = min(max(np.float32(x) + flow[y, x, 0], zero), right)
            to_y = min(max(np.float32(y) + flow[y, x, 1], zero), bottom)
            left, top = np.int32(to_x), np.int32(to_y)
            h0, h1, h2, h3 = cubic_taps(to_x - np.float32(left))
            down = cubic_taps(to_y - np.float32(top))
            for channel in range(step):
                at, total = np.uint64(top) * line + np.uint64(left) * step + channel, zero
                for row in range(4):
                    near = h1 * padded[at + step] + h2 * padded[at + step + step]
                    far = h0 * padded[at] + h3 * padded[at + step + step + step]
                    total += down[row] * (near + far)
                    at += line
                out[y, x, channel] = total


@kernel
def _splat(flow: np.ndarray, ends: np.ndarray, priority: np.ndarray, sums: np.ndarray) -> None:
    height, width = priority.shape
    for y in range(height):
        for x in range(width):
            to_x, to_y = ends[y, x, 0], ends[y, x, 1]
            if 0 <= to_x < width and 0 <= to_y < height:
                for corner in range(4):
                    row, column = np.uint32(to_y) + corner // 2, np.uint32(to_x) + corner % 2
                    weight = priority[y, x] * (1 - abs(to_x - column)) * (1 - abs(to_y - row))
                    sums[0, row, column] += weight * flow[y, x, 0]
                    sums[1, row, column] += weight * flow[y, x, 1]
                    sums[2, row, column] += weight
