"""Masks at full size: the cells on either side of an outline are decided again, pixel by pixel."""

import cv2
import numpy as np

from srtc_cli.core.grid.cells import square
from srtc_cli.core.grid.footage import Footage
from srtc_cli.core.measure.gain import lit, ratio
from srtc_cli.core.separate.masks.change import Change

# An outline lies this share of the way from the change outside an object to that inside it. That is
# over a half, as the cells on the rim are part scene and lower the mean inside.
HALF_WAY = 0.55
# A pixel's vote changes by this many full votes over that way, and half as fast where the way is so
# many deviations.
SLOPE, DEVIATIONS = 3.3, 4.0
# A pixel's full vote, and those that an unmarked and a marked cell give each of theirs.
PIXEL_VOTE, CELL_VOTES = 52.0, (-24, 27)
# The radius, in pixels, over which votes are pooled if none is missing.
POOLING = 0.8


def outlined(
    footage: Footage,
    time: int,
    support: np.ndarray,
    change: Change,
    plate: np.ndarray,
    background: np.ndarray,
    variance: np.ndarray,
) -> np.ndarray:
    """The (H, W) mask of a frame's (h, w) `support`.

    L is the (C, H, W) `plate`, lit to give each cell its value in the (C, h, w) `background`.
    """
    grid, marks = footage.grid, support.view(np.uint8)
    rim = np.flatnonzero(cv2.morphologyEx(marks, cv2.MORPH_GRADIENT, square(1)))
    if not rim.size or (grid.side == 1 and not footage.missing[time].any()):
        return np.ascontiguousarray(grid.blocky(support))
    pixels = grid.pixels(rim)
    shown, missing = footage.pixels(time, pixels)
    scene = plate.reshape(len(plate), -1).take(pixels, axis=1)
    cells = background.reshape(len(plate), -1).take(rim, axis=1)
    residual = shown - lit(scene, ratio(cells, scene.mean(axis=1))[:, None])
    size = np.sqrt(np.square(residual).mean(axis=0))

    sizes, marked = np.sqrt(np.square(change.brightness) + change.hue), support.astype(np.float32)
    share, total, within = (
        cv2.blur(one, (5, 5)).take(rim) for one in (marked, sizes, marked * sizes)
    )
    inside, outside = within / share, (total - within) / (1 - share)
    way = inside - outside
    slope = (
        SLOPE
        * way
        / (np.square(way) + np.square(outside) + np.square(DEVIATIONS) * variance.take(rim))
    )
    # The samples that there are speak for their neighbourhood, however few they are.
    seen = max(1 - float(missing.mean()), 0.1)
    own = ((size - outside - HALF_WAY * way) * slope).clip(-1, 1) * ~missing
    votes = grid.smooth(np.add(CELL_VOTES, 128).astype(np.uint8).take(marks))
    votes.put(
        pixels, (votes.take(pixels) + own * np.float32(PIXEL_VOTE / seen**0.5) + 0.5).clip(0, 255)
    )
    return cv2.GaussianBlur(votes, (0, 0), POOLING / seen**0.25) > 128


def drop_small(mask: np.ndarray, min_area: int) -> None:
    """Clear every object of fewer than `min_area` pixels in an (H, W) mask, in place."""
    if min_area < 2 or not (rows := np.flatnonzero(mask.any(axis=1))).size:
        return
    pixels = mask[rows[0] : rows[-1] + 1].view(np.uint8)
    contours, family = cv2.findContours(pixels, cv2.RETR_CCOMP, cv2.CHAIN_APPROX_SIMPLE)
    # An outline passes through a pixel at most four times.
    short = np.fromiter(map(len, contours), int) < 4 * min_area
    specks = []
    for at in np.flatnonzero(short & (family[0, :, 3] < 0)).tolist():
        left, top, width, height = cv2.boundingRect(contours[at])
        if width * height < min_area:
            specks.append(contours[at])
        elif max(width, height) < min_area:
            part, (x, y) = pixels[top : top + height, left : left + width], contours[at][0, 0]
            parts = cv2.connectedComponents(part)[1]
            own = parts == parts[y - top, x - left]
            part[own] = np.count_nonzero(own) >= min_area
    cv2.drawContours(pixels, specks, -1, 0, cv2.FILLED)
