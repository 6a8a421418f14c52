"""The links that tie a pixel to the place in another frame that it moves to."""

from typing import NamedTuple

import cv2
import numpy as np

from srtc_cli.core.kernels.jit import kernel
from srtc_cli.core.measure.flow import cubic_taps, flow_between, places_of, sample
from srtc_cli.core.tenpam.weighted.weights import Evidence, stacked

# The radius, in pixels, over which a link's mismatch is averaged. That is wider than a
# stencil's because both ends of a link are less often observed.
LINK_RADIUS = 5.0
# Pixels between the patches of a flow that is not fine. Closer ones take longer and gain nothing.
SPACING = 5


class Tracking(NamedTuple):
    """The distances in frames to link over, and whether to refine the flow at full size."""

    lags: tuple[int, ...]
    fine: bool = False


class Links(NamedTuple):
    """Terms weight · (voxel − bicubic sample of another frame)², in flat positions.

    Attributes:
        corners: The top left of the 4 × 4 voxels under each sample.
        taps: (N, 8), the sample's weights across and then down.
    """

    sources: np.ndarray
    corners: np.ndarray
    taps: np.ndarray
    weights: np.ndarray


def link_frames(
    picture: np.ndarray,
    trust: np.ndarray,
    moving: np.ndarray,
    least: np.ndarray,
    lag: int,
    gain: float,
    power: float,
    *,
    fine: bool,
) -> Links:
    """Link each `moving` voxel to where it is `lag` frames later, if the clip reaches so far.

    `picture` is (C, T, H, W) with brightness first, and `trust` says how far to believe each
    voxel. A link weighs `gain` / variance^`power`, the variance being that of the mismatch
    round it, so wrong flow does little harm. Links that weigh under their voxel's `least`
    are left out, and so are those between two observed voxels.
    """
    count, height, width = trust.shape
    here = slice(max(0, -lag), count - max(0, lag))
    there, shape = slice(here.start + lag, here.stop + lag), trust[here].shape
    pair = stacked(picture[0, here]), stacked(picture[0, there])
    flow = flow_between(*pair, fine=fine, spacing=4 if fine else SPACING, most_pixels=trust.size)
    steady = cv2.blur(flow.reshape(shape[0], -1), (1, 3)).reshape(flow.shape)
    places = places_of(steady)
    both = trust[here] * sample(stacked(trust[there]), places, cv2.INTER_NEAREST).reshape(shape)
    squares = np.zeros(flow.shape[:2], np.float32)
    for channel in picture:
        mismatch = stacked(channel[here]) - sample(stacked(channel[there]), places, cv2.INTER_CUBIC)
        cv2.accumulateSquare(mismatch, squares)
    weights = squares.reshape(shape) * both
    Evidence(both, LINK_RADIUS).weights(weights, gain, 2, power, weights)

    sources = np.flatnonzero(moving[here] & (both < 1) & (weights > least[here]))
    ends = places.reshape(-1, 2).take(sources, axis=0)
    left, top = (ends.astype(np.intp) - 1).T
    row = top - sources // (height * width) * height  # In the frame that the sample should lie in.
    inside = np.flatnonzero((left >= 0) & (left < width - 3) & (row >= 0) & (row < height - 3))
    sources, ends, corners = (
        sources[inside],
        ends.take(inside, axis=0),
        (top * width + left)[inside],
    )
    return Links(
        (sources + here.start * height * width).astype(np.uint32),
        (corners + there.start * height * width).astype(np.uint32),
        np.stack(cubic_taps(ends - np.floor(ends)), axis=2).reshape(-1, 8),
        weights.take(sources),
    )


@kernel
def link_product(x: np.ndarray, links: Links, width: int, out: np.ndarray) -> float:
    """out += Mᵀ diag(weights) M x, and return Σ weights · (M x)². M has a row for each link."""
    sources, corners, taps, weights = links
    one, two, three, energy = np.uint64(1), np.uint64(2), np.uint64(3), 0.0
    for link in range(sources.size):
        h0, h1, h2, h3 = taps[link, 0], taps[link, 1], taps[link, 2], taps[link, 3]
        gap, corner = x[sources[link]], corners[link]
        for row in range(4):
            at = np.uint64(corner + row * width)
            along = (h0 * x[at] + h1 * x[at + one]) + (h2 * x[at + two] + h3 * x[at + three])
            gap -= taps[link, 4 + row] * along
        flux = weights[link] * gap
        energy += flux * gap
        out[sources[link]] += flux
        for row in range(4):
            at, part = np.uint64(corner + row * width), flux * taps[link, 4 + row]
            out[at] -= part * h0
            out[at + one] -= part * h1
            out[at + two] -= part * h2
            out[at + three] -= part * h3
    return energy


def add_link_diagonal(links: Links, width: int, diagonal: np.ndarray) -> None:
    """Roughly: a sample counts as its nearest voxel."""
    right, lower = (links.taps[:, at + 1] > links.taps[:, at] for at in (1, 5))
    for ends in links.sources, links.corners + (1 + right) + (1 + lower) * width:
        np.add.at(diagonal, ends, links.weights)
