"""The black borders that a stabiliser leaves round a frame are no object."""

import cv2
import numpy as np

from srtc_cli.core.grid.cells import grown, region_sums
from srtc_cli.core.grid.footage import Footage

# A pixel is black under this share of the scene's light, or up to so many grey levels.
DARK, BLACK = 0.25, 16
# Pixels over which compression blurs a border.
BLUR = 2
# A border is marked along this share of the frame's shorter side, and leaves this of its area.
LEAST_LENGTH, LEAST_AREA = 0.25, 0.75
# The share of a black region that must lie outside the picture. A black object cuts
# into the picture, which a warp of it leaves convex.
OUTSIDE = 0.8


def drop_black_border(mask: np.ndarray, footage: Footage, time: int, plate: np.ndarray) -> None:
    """Clear it in the (H, W) `mask` of a frame, whose scene is the (C, H, W) `plate`."""
    if not _black_along_the_edge(mask, footage, time, plate):
        return
    shown, scene = footage.planes(time).max(axis=0), plate.max(axis=0)
    observed = ~footage.missing[time]
    black = mask & observed & (shown < DARK * scene)
    lit = observed & (shown > np.maximum(DARK * scene, BLACK))
    if not (rows := np.flatnonzero(lit.any(axis=1))).size:
        return
    ends = lit.argmax(axis=1), lit.shape[1] - 1 - lit[:, ::-1].argmax(axis=1)
    points = np.vstack([np.column_stack([end[rows], rows]) for end in ends]).astype(np.int32)
    picture = cv2.fillConvexPoly(np.zeros(mask.shape, np.uint8), cv2.convexHull(points), (1,))
    outside = grown(picture == 0, BLUR)
    if picture.mean() > LEAST_AREA:
        votes = region_sums(grown(black, BLUR), black * (outside - OUTSIDE))
        mask &= ~grown((votes > 0) & outside, BLUR)


def _black_along_the_edge(mask: np.ndarray, footage: Footage, time: int, plate: np.ndarray) -> bool:
    """Whether enough of the frame's outermost pixels are marked, and most of those are black."""
    height, width = mask.shape
    top, left = np.arange(width), np.arange(height) * width
    edge = np.concatenate([top, top + left[-1], left, left + width - 1])
    edge = edge[mask.take(edge)]
    if len(edge) < LEAST_LENGTH * min(height, width):
        return False
    shown, missing = footage.pixels(time, edge[None])
    black = shown.max(axis=0) < DARK * plate.reshape(len(plate), -1)[:, edge].max(axis=0)
    return bool(2 * np.count_nonzero(black & ~missing) > np.count_nonzero(~missing))
