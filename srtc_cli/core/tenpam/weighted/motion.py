"""Optical flow on partly observed frames.

This is pyramidal Lucas–Kanade with a positive weight on each sample. OpenCV's flows take no
weights, and so follow the still edges of a filled gap in place of the object.
"""

import cv2
import numpy as np

from srtc_cli.core.kernels.jit import kernel, plus

# Halvings of the picture on which flow is sought first. Four follow about 16 pixels a frame.
LEVELS = 4
# Radius, in pixels of each level, of the Gaussian over which flow is taken to be constant.
FLOW_RADIUS = 2.0
# Squared gradient, in (grey levels a pixel)², below which flow is taken from round about.
FLAT_GRADIENT = np.float32(5)
# Mismatch, in grey levels, beyond which a sample is likely covered or uncovered and counts less.
OCCLUSION = np.float32(10)

Flow = tuple[np.ndarray, np.ndarray]


def flow_along(clip: np.ndarray, trust: np.ndarray, lag: int, *, fine: bool = True) -> Flow:
    """How far each pixel moves across and down in `lag` frames, where the clip reaches so far.

    All are (T, H, W). Without `fine` the flow is found at half size and enlarged.
    """
    count, height, width = clip.shape
    here = slice(max(0, -lag) * height, (count - max(0, lag)) * height)
    there = slice(here.start + lag * height, here.stop + lag * height)
    clip, trust = clip.reshape(-1, width), trust.reshape(-1, width)  # The frames, stacked.
    flow = _flow(clip[here], clip[there], trust[here], trust[there], fine, LEVELS)
    # Motion is steady.
    across, down = (cv2.blur(part.reshape(-1, height * width), (1, 3)) for part in flow)
    return across.reshape(-1, height, width), down.reshape(-1, height, width)


def _flow(
    first: np.ndarray,
    second: np.ndarray,
    first_trust: np.ndarray,
    second_trust: np.ndarray,
    fine: bool,
    levels: int,
) -> Flow:
    if levels and min(first.shape) >= 8:
        trusts = cv2.pyrDown(first_trust), cv2.pyrDown(second_trust)
        small_first = cv2.pyrDown(first * first_trust) / trusts[0]
        small_second = cv2.pyrDown(second * second_trust) / trusts[1]
        coarse = _flow(small_first, small_second, *trusts, True, levels - 1)
        across, down = (cv2.pyrUp(2 * part, dstsize=first.shape[::-1]) for part in coarse)
    else:
        across, down = np.zeros_like(first), np.zeros_like(first)
    if fine:
        _refine(first, second, first_trust, second_trust, across, down)
    return across, down


def _refine(
    first: np.ndarray,
    second: np.ndarray,
    first_trust: np.ndarray,
    second_trust: np.ndarray,
    across: np.ndarray,
    down: np.ndarray,
) -> None:
    """Change the flow to that which best explains what is left between the two images."""
    both, mismatch, weight = np.empty((3, *first.shape), np.float32)
    _warp(second, second_trust, across, down, both, weight)
    mean = _compare(
        first.ravel(), first_trust.ravel(), both.ravel(), mismatch.ravel(), weight.ravel()
    )
    prior = FLAT_GRADIENT * np.float32(mean)
    dx, dy = cv2.Sobel(both, -1, 1, 0, scale=1 / 16), cv2.Sobel(both, -1, 0, 1, scale=1 / 16)
    terms, flow = np.empty((5, *first.shape), np.float32), (across.ravel(), down.ravel())
    flat = terms.reshape(5, -1)
    _normal_terms(dx.ravel(), dy.ravel(), mismatch.ravel(), weight.ravel(), *flow, prior, flat)
    size = 2 * round(2 * FLOW_RADIUS) + 1
    for term in terms:
        cv2.GaussianBlur(term, (size, size), FLOW_RADIUS, term)
    _solve_pairs(flat, *flow)


@kernel
def _warp(
    image: np.ndarray,
    trust: np.ndarray,
    across: np.ndarray,
    down: np.ndarray,
    warped: np.ndarray,
    believed: np.ndarray,
) -> None:
    """Linear samples of `image` and its `trust` where the flow leads, or at the nearest edge."""
    height, width = image.shape
    values, weights, zero = image.reshape(-1), trust.reshape(-1), np.float32(0)
    for y in range(height):
        for x in range(width):
            to_x = min(max(np.float32(x) + across[y, x], zero), np.float32(width - 1))
            to_y = min(max(np.float32(y) + down[y, x], zero), np.float32(height - 1))
            left, top = int(to_x), int(to_y)
            right, lower = to_x - np.float32(left), to_y - np.float32(top)
            a, beside = np.uint64(top * width + left), np.uint64(left < width - 1)
            c = a + np.uint64(width * (top < height - 1))
            above = values[a] + right * (values[a + beside] - values[a])
            below = values[c] + right * (values[c + beside] - values[c])
            warped[y, x] = above + lower * (below - above)
            above = weights[a] + right * (weights[a + beside] - weights[a])
            below = weights[c] + right * (weights[c + beside] - weights[c])
            believed[y, x] = above + lower * (below - above)


@kernel
def _compare(
    first: np.ndarray, trust: np.ndarray, both: np.ndarray, mismatch: np.ndarray, weight: np.ndarray
) -> float:
    """`both` and `weight` come as the warped image and its trust. Returns the mean weight."""
    for i in range(first.size):
        gap = first[i] - both[i]
        mismatch[i], both[i] = gap, first[i] + both[i]
        weight[i] *= trust[i] * OCCLUSION / np.sqrt(OCCLUSION * OCCLUSION + gap * gap)
    total = np.float32(0)
    for i in range(first.size):
        total = plus(total, weight[i])
    return float(total / first.size)


@kernel
def _normal_terms(
    dx: np.ndarray,
    dy: np.ndarray,
    mismatch: np.ndarray,
    weight: np.ndarray,
    across: np.ndarray,
    down: np.ndarray,
    prior: np.float32,
    out: np.ndarray,
) -> None:
    """Each pixel's part in the 2 × 2 equations for the flow, in the order of `_solve_pairs`."""
    xx, yy, xy, pull_x, pull_y = out[0], out[1], out[2], out[3], out[4]
    for i in range(dx.size):
        wx, y = weight[i] * dx[i], dy[i]
        xx[i], yy[i], xy[i] = wx * dx[i] + prior, weight[i] * y * y + prior, wx * y
    for i in range(dx.size):
        x, y, u, v = dx[i], dy[i], across[i], down[i]
        pull = weight[i] * (mismatch[i] + x * u + y * v)
        pull_x[i], pull_y[i] = pull * x + prior * u, pull * y + prior * v


@kernel
def _solve_pairs(terms: np.ndarray, across: np.ndarray, down: np.ndarray) -> None:
    xx, yy, xy, pull_x, pull_y = terms[0], terms[1], terms[2], terms[3], terms[4]
    for i in range(across.size):
        a, b, c, p, q = xx[i], xy[i], yy[i], pull_x[i], pull_y[i]
        inverse = np.float32(1) / max(a * c - b * b, np.float32(1e-12))
        across[i], down[i] = (c * p - b * q) * inverse, (a * q - b * p) * inverse
