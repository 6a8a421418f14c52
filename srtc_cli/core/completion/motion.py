"""Optical flow on partly observed frames, and the links that tie pixels along it."""

from typing import NamedTuple

import cv2
import numpy as np

from srtc_cli.core.completion.weights import Evidence, blur, halved, tall

# Halvings of the picture on which flow is sought first. Four follow about 16 pixels a frame.
LEVELS = 4
# Radius, in pixels of each level, of the Gaussian over which flow is taken to be constant.
FLOW_RADIUS = 2.0
# Squared gradient, in (grey levels a pixel)², below which flow is taken from round about.
FLAT_GRADIENT = 5.0
# Mismatch, in grey levels, beyond which a sample is likely covered or uncovered and counts less.
OCCLUSION = 10.0
# Radius, in pixels, over which a link's agreement is measured. It is wider than a stencil's
# because both ends of a link are less often observed.
LINK_RADIUS = 4.0
# A link costs ten stencils, so it must weigh this share of all the others at its voxel.
LEAST_SHARE = 0.1


class Tracking(NamedTuple):
    """The distances in frames to link over, and whether to refine the flow at full size."""

    lags: tuple[int, ...]
    fine: bool = False


class Links(NamedTuple):
    """Terms weight · (voxel − bicubic sample of another frame)², in flat positions.

    Attributes:
        corners: The top left of the 4 × 4 voxels under each sample.
        taps: (N, 8), the sample's weights across and then down.
        nearest: The voxel nearest to each sample.
    """

    sources: np.ndarray
    corners: np.ndarray
    taps: np.ndarray
    weights: np.ndarray
    nearest: np.ndarray


def link_frames(
    picture: np.ndarray,
    trust: np.ndarray,
    moving: np.ndarray,
    diagonal: np.ndarray,
    tracking: Tracking,
    gain: float,
    power: float,
) -> Links | None:
    """Link each `moving` voxel to where it is `lag` frames later, for each tracked lag.

    `picture` is (C, T, H, W) with brightness first, and `trust` says how far to believe each
    voxel. A link weighs `gain` / variance^`power`, the variance being that of the mismatch
    round it, so wrong flow does little harm. Links that are slight beside the other terms'
    `diagonal` are left out. Returns None if the clip is too short.
    """
    usable = [lag for lag in tracking.lags if abs(lag) < len(trust)]
    least = LEAST_SHARE * diagonal.reshape(trust.shape)
    parts = [
        _link(picture, trust, moving, least, lag, tracking.fine, gain, power) for lag in usable
    ]
    return Links(*map(np.concatenate, zip(*parts, strict=True))) if parts else None


def optical_flow(
    first: np.ndarray,
    second: np.ndarray,
    first_trust: np.ndarray,
    second_trust: np.ndarray,
    *,
    fine: bool = True,
    levels: int = LEVELS,
) -> tuple[np.ndarray, np.ndarray]:
    """How far each pixel of `first` moves across and down to reach `second`.

    This is pyramidal Lucas–Kanade with a positive weight on each sample. OpenCV's flows take no
    weights, and so follow the still edges of a filled gap in place of the object. Without
    `fine` the flow is found at half size and enlarged.
    """
    across, down = np.zeros_like(first), np.zeros_like(first)
    if levels and min(first.shape) >= 8:
        trusts = cv2.pyrDown(first_trust), cv2.pyrDown(second_trust)
        small_first = cv2.pyrDown(first * first_trust) / trusts[0]
        small_second = cv2.pyrDown(second * second_trust) / trusts[1]
        coarse = optical_flow(small_first, small_second, *trusts, levels=levels - 1)
        across, down = (cv2.pyrUp(2 * part, dstsize=first.shape[::-1]) for part in coarse)
    if fine:
        targets = _targets(across, down)
        trust = first_trust * _sample(second_trust, targets, cv2.INTER_LINEAR)
        warped = _sample(second, targets, cv2.INTER_LINEAR)
        across, down = _refine(first, warped, trust, across, down)
    return across, down


def _refine(
    first: np.ndarray, warped: np.ndarray, trust: np.ndarray, across: np.ndarray, down: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The flow that best explains what is left between `first` and the `warped` second image."""
    both, mismatch = first + warped, first - warped
    dx = cv2.Sobel(both, -1, 1, 0, scale=1 / 16)
    dy = cv2.Sobel(both, -1, 0, 1, scale=1 / 16)
    weight = trust / np.sqrt(1 + np.square(mismatch / OCCLUSION))
    mismatch += dx * across + dy * down
    prior = FLAT_GRADIENT * float(weight.mean())
    wx, wy = weight * dx, weight * dy
    xx, yy = blur(wx * dx, FLOW_RADIUS) + prior, blur(wy * dy, FLOW_RADIUS) + prior
    xy = blur(wx * dy, FLOW_RADIUS)
    pull_x = blur(wx * mismatch + prior * across, FLOW_RADIUS)
    pull_y = blur(wy * mismatch + prior * down, FLOW_RADIUS)
    determinant = xx * yy - xy * xy
    return (yy * pull_x - xy * pull_y) / determinant, (xx * pull_y - xy * pull_x) / determinant


def _link(
    picture: np.ndarray,
    trust: np.ndarray,
    moving: np.ndarray,
    least: np.ndarray,
    lag: int,
    fine: bool,
    gain: float,
    power: float,
) -> Links:
    count, height, width = trust.shape
    here = slice(max(0, -lag), count - max(0, lag))
    there = slice(here.start + lag, here.stop + lag)
    shape = trust[here].shape
    images = (picture[0, here], picture[0, there], trust[here], trust[there])
    across, down = (
        cv2.blur(part.reshape(shape[0], -1), (1, 3)).reshape(part.shape)  # Motion is steady.
        for part in optical_flow(*map(tall, images), fine=fine)
    )
    targets = _targets(across, down)
    mismatch = tall(images[0]) - _sample(tall(images[1]), targets, cv2.INTER_CUBIC)
    squares = np.square(mismatch)
    for colour in picture[1:]:  # Smooth, so a cheaper sample will do.
        squares += np.square(
            tall(colour[here]) - _sample(tall(colour[there]), targets, cv2.INTER_LINEAR)
        )
    both = trust[here] * _sample(tall(trust[there]), targets, cv2.INTER_NEAREST).reshape(shape)
    weights, squares = np.empty_like(both), squares.reshape(shape)
    Evidence(both, LINK_RADIUS).weights(halved(squares * both), gain / 2, 2, power, weights)

    x = targets[0].reshape(shape)
    y = down.reshape(shape) + np.arange(height, dtype=np.float32)[:, None]
    linked = moving[here] & (weights > least[here])
    linked &= (x >= 1) & (x < width - 2) & (y >= 1) & (y < height - 2)
    sources = np.flatnonzero(linked) + here.start * height * width
    frame = (sources // (height * width) + lag) * (height * width)
    x, y = x[linked], y[linked]
    left, top = np.floor(x), np.floor(y)
    return Links(
        sources=sources,
        corners=frame + (top.astype(int) - 1) * width + left.astype(int) - 1,
        taps=np.stack([*_cubic(x - left), *_cubic(y - top)], axis=1),
        weights=weights[linked],
        nearest=frame + np.rint(y).astype(int) * width + np.rint(x).astype(int),
    )


def _targets(across: np.ndarray, down: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    rows, columns = (np.arange(size, dtype=np.float32) for size in across.shape)
    return across + columns, down + rows[:, None]


def _sample(image: np.ndarray, targets: tuple[np.ndarray, np.ndarray], method: int) -> np.ndarray:
    return cv2.remap(image, *targets, method, borderMode=cv2.BORDER_REPLICATE)


def _cubic(f: np.ndarray) -> list[np.ndarray]:
    """Catmull–Rom weights of the samples at −1, 0, 1 and 2 for the point at `f`."""
    g = 1 - f
    return [
        -0.5 * f * g * g,
        (1.5 * f - 2.5) * f * f + 1,
        (1.5 * g - 2.5) * g * g + 1,
        -0.5 * g * f * f,
    ]
