"""The links that tie a pixel to the place in another frame that it moves to."""

from typing import NamedTuple

import numpy as np

from srtc_cli.core.kernels.jit import kernel
from srtc_cli.core.measure.flow import cubic_taps
from srtc_cli.core.tenpam.weighted.motion import flow_along
from srtc_cli.core.tenpam.weighted.weights import PAD, Evidence, blank_halves

# How often a link's mismatch is blurred, for a radius of five pixels. That is wider than a
# stencil's because both ends of a link are less often observed.
LINK_ROUNDS = 7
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
    most, kept = int(np.count_nonzero(moving)), 0
    room = most * len(usable)
    sources, corners, nearest = np.empty((3, room), np.uint32)
    taps, weights = np.empty((room, 8), np.float32), np.empty(room, np.float32)
    links, field = Links(sources, corners, taps, weights, nearest), np.empty_like(trust)
    for lag in usable:
        flow = flow_along(picture[0], trust, lag, fine=tracking.fine)
        halves, rest = blank_halves(2, trust.shape), Links(*(part[kept:] for part in links))
        found = _follow(picture, trust, np.ascontiguousarray(moving), lag, flow, rest, halves)
        Evidence(halves[0], LINK_ROUNDS).weights(halves[1], gain / 2, 2, power, field)
        kept += _keep_strong(rest, found, field.ravel(), diagonal.ravel(), LEAST_SHARE)
    return Links(*(part[:kept] for part in links)) if usable else None


@kernel
def link_product(x: np.ndarray, links: Links, width: int, out: np.ndarray) -> float:
    """out += Mᵀ diag(weights) M x, and return Σ weights · (M x)². M has a row for each link."""
    sources, corners, taps, weights, _ = links
    energy = 0.0
    for link in range(sources.size):
        h0, h1, h2, h3 = taps[link, 0], taps[link, 1], taps[link, 2], taps[link, 3]
        gap = x[sources[link]]
        for row in range(4):
            a, b, c, d = _four(corners[link] + row * width)
            gap -= taps[link, 4 + row] * (h0 * x[a] + h1 * x[b] + h2 * x[c] + h3 * x[d])
        flux = weights[link] * gap
        energy += flux * gap
        out[sources[link]] += flux
        for row in range(4):
            a, b, c, d = _four(corners[link] + row * width)
            part = flux * taps[link, 4 + row]
            out[a] -= part * h0
            out[b] -= part * h1
            out[c] -= part * h2
            out[d] -= part * h3
    return energy


@kernel
def add_link_diagonal(links: Links, diagonal: np.ndarray) -> None:
    """Roughly: a sample counts as its nearest voxel."""
    for link in range(links.sources.size):
        diagonal[links.sources[link]] += links.weights[link]
        diagonal[links.nearest[link]] += links.weights[link]


@kernel
def _follow(
    picture: np.ndarray,
    trust: np.ndarray,
    moving: np.ndarray,
    lag: int,
    flow: tuple[np.ndarray, np.ndarray],
    links: Links,
    halves: np.ndarray,
) -> int:
    """List the links that stay in the frame, without weights, and return their number.

    `halves` gathers their trust, and that times their squared mismatch.
    """
    channels, count, height, width = picture.shape
    planes, believed = picture.reshape(channels, -1), trust.reshape(-1)
    sources, corners, taps, _, nearest = links
    (across, down), first, found = flow, max(0, -lag), 0
    for t in range(first, count - max(0, lag)):
        for y in range(height):
            for x in range(width):
                if not moving[t, y, x]:
                    continue
                to_x = np.float32(x) + across[t - first, y, x]
                to_y = np.float32(y) + down[t - first, y, x]
                if not (1 <= to_x < width - 2 and 1 <= to_y < height - 2):
                    continue
                left, top = int(to_x), int(to_y)
                right, lower = to_x - np.float32(left), to_y - np.float32(top)
                h0, h1, h2, h3 = cubic_taps(right)
                taps[found, 0], taps[found, 1], taps[found, 2], taps[found, 3] = h0, h1, h2, h3
                taps[found, 4], taps[found, 5], taps[found, 6], taps[found, 7] = cubic_taps(lower)
                source = np.uint64((t * height + y) * width + x)
                under = ((t + lag) * height + top) * width + left
                sources[found], corners[found] = source, under - width - 1
                nearest[found] = under + (lower > 0.5) * width + (right > 0.5)
                gap = planes[0, source]
                for row in range(4):
                    a, b, c, d = _four(under + (row - 1) * width - 1)
                    sample = h0 * planes[0, a] + h1 * planes[0, b] + h2 * planes[0, c]
                    gap -= taps[found, 4 + row] * (sample + h3 * planes[0, d])
                square = gap * gap
                (a, b, _, _), (c, d, _, _) = _four(under), _four(under + width)
                for k in range(1, channels):  # Colour is smooth, so a linear sample will do.
                    above = planes[k, a] + right * (planes[k, b] - planes[k, a])
                    below = planes[k, c] + right * (planes[k, d] - planes[k, c])
                    gap = planes[k, source] - above - lower * (below - above)
                    square += gap * gap
                both = believed[source] * believed[nearest[found]]
                halves[0, t, PAD + y // 2, x // 2] += both
                halves[1, t, PAD + y // 2, x // 2] += both * square
                found += 1
    return found


@kernel
def _keep_strong(
    links: Links, count: int, field: np.ndarray, diagonal: np.ndarray, share: float
) -> int:
    """Weigh the first `count` links by `field`, close up those that matter, and count them."""
    sources, corners, taps, weights, nearest = links
    kept = 0
    for link in range(count):
        source = sources[link]
        sources[kept], corners[kept], nearest[kept] = source, corners[link], nearest[link]
        weights[kept] = field[source]
        for tap in range(8):
            taps[kept, tap] = taps[link, tap]
        kept += field[source] > share * diagonal[source]
    return kept


@kernel
def _four(start: int) -> tuple[np.uint64, np.uint64, np.uint64, np.uint64]:
    """Four positions in a row, unsigned so that indexing skips the test for negatives."""
    return np.uint64(start), np.uint64(start + 1), np.uint64(start + 2), np.uint64(start + 3)
