"""Masks at full size: the cells on either side of an outline are decided again, pixel by pixel."""

import cv2
import numpy as np

from srtc_cli.core.grid.cells import square
from srtc_cli.core.grid.footage import Footage
from srtc_cli.core.kernels.jit import kernel
from srtc_cli.core.measure.gain import FLARE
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
POOLING = 1.05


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
    # The samples that there are speak for their neighbourhood, however few they are.
    seen = max(1 - np.count_nonzero(missing) / missing.size, 0.1)
    votes = grid.smooth(cv2.addWeighted(marks, np.ptp(CELL_VOTES), marks, 0, 128 + CELL_VOTES[0]))
    sizes = np.sqrt(np.square(change.brightness) + change.hue)
    weight: float = PIXEL_VOTE / seen**0.5
    scenes = plate.reshape(len(plate), -1), background.reshape(len(plate), -1)
    samples = pixels.view(np.uintp), np.asarray(shown, np.float32), missing
    _vote(rim, support, sizes, variance.ravel(), *scenes, *samples, weight, votes.ravel())
    radius = POOLING / seen**0.25
    return cv2.GaussianBlur(votes, (2 * round(2.2 * radius) + 1,) * 2, radius) > 128


@kernel
def _vote(
    rim: np.ndarray,
    support: np.ndarray,
    sizes: np.ndarray,
    variance: np.ndarray,
    plate: np.ndarray,
    background: np.ndarray,
    pixels: np.ndarray,
    shown: np.ndarray,
    missing: np.ndarray,
    weight: float,
    votes: np.ndarray,
) -> None:
    """Add to the flat `votes` those of the `rim` cells' `pixels`, by their `shown` values."""
    (height, width), (channels, _, count) = support.shape, shown.shape
    squares, scene, full = np.empty(count, np.float32), np.empty(count, np.float32), np.float32(1)
    for at, cell in enumerate(rim):
        row, column = cell // width, cell % width
        inside = outside = marked = others = 0.0
        for y in range(max(row - 2, 0), min(row + 3, height)):
            for x in range(max(column - 2, 0), min(column + 3, width)):
                mark = support[y, x]
                inside, outside = inside + mark * sizes[y, x], outside + (1 - mark) * sizes[y, x]
                marked, others = marked + mark, others + 1 - mark
        outside /= others
        way = inside / marked - outside
        slope = SLOPE * way / (way**2 + outside**2 + DEVIATIONS**2 * variance[cell])
        places, middle, rate = pixels[at], np.float32(outside + HALF_WAY * way), np.float32(slope)
        for c in range(channels):
            total = np.float32(0)
            for one in range(count):
                scene[one] = plate[c, places[one]] + FLARE
                total += scene[one]
            gain = np.float32(max(background[c, cell] + FLARE, 1) / max(total / count, 1))
            for one in range(count):
                rest = shown[c, at, one] + FLARE - scene[one] * gain
                squares[one] = rest * rest + (squares[one] if c else np.float32(0))
        for one in range(count):
            own = (np.sqrt(squares[one] / np.float32(channels)) - middle) * rate
            squares[one] = min(max(own, -full), full) * np.float32(weight) * (not missing[at, one])
        for one in range(count):
            votes[places[one]] = min(max(int(votes[places[one]] + squares[one] + 0.5), 0), 255)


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
