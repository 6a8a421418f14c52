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
    edge = np.concatenate([mask[0], mask[-1], mask[:, 0], mask[:, -1]])
    if np.count_nonzero(edge) < LEAST_LENGTH * min(mask.shape):
        return
    shown, scene = footage.planes(time).max(axis=0), plate.max(axis=0)
    dark, observed = shown <= np.maximum(DARK * scene, BLACK), ~footage.missing[time]
    black = mask & observed & (shown < DARK * scene)
    if not black.any() or (points := cv2.findNonZero((observed & ~dark).view(np.uint8))) is None:
        return
    picture = cv2.fillConvexPoly(np.zeros(mask.shape, np.uint8), cv2.convexHull(points), (1,))
    outside = grown(picture == 0, BLUR)
    if picture.mean() > LEAST_AREA:
        votes = region_sums(grown(black, BLUR), black * (outside - OUTSIDE))
        mask &= ~grown((votes > 0) & outside, BLUR)
