"""Sets of pixels, each held as the crop of its box, so that their cost follows their size."""

import math
from collections.abc import Sequence
from functools import cached_property
from itertools import compress

import cv2
import numpy as np

# Left, top, right, bottom. The last two lie just outside.
Box = tuple[int, int, int, int]

# Regions taken from one frame, largest first. It bounds the time that a mask of speckle takes.
MOST_REGIONS = 2000


class Region:
    """`pixels` is (height, width) bool, and true somewhere along each of its four sides."""

    def __init__(self, left: int, top: int, pixels: np.ndarray, area: int | None = None) -> None:
        self.left, self.top, self.pixels = left, top, pixels
        self.box: Box = left, top, left + pixels.shape[1], top + pixels.shape[0]
        self.area = int(np.count_nonzero(pixels)) if area is None else area

    @cached_property
    def _moments(self) -> dict[str, float]:
        return cv2.moments(self.pixels.view(np.uint8))

    @cached_property
    def centroid(self) -> tuple[float, float]:
        sums = self._moments
        return self.left + sums["m10"] / self.area, self.top + sums["m01"] / self.area

    @cached_property
    def axes(self) -> tuple[float, float, float]:
        """Its standard deviations along and across its longest axis, and that axis's angle."""
        xx, xy, yy = (self._moments[name] / self.area for name in ("mu20", "mu11", "mu02"))
        mean, half = (xx + yy) / 2 + 1 / 12, math.hypot((xx - yy) / 2, xy)
        return math.sqrt(mean + half), math.sqrt(mean - half), math.atan2(2 * xy, xx - yy) / 2

    def reach(self, x: float, y: float) -> float:
        """How far its box's farthest side is from a point."""
        left, top, right, bottom = self.box
        return max(x - left, right - 1 - x, y - top, bottom - 1 - y) + 0.5


def find_regions(mask: np.ndarray) -> list[Region]:
    """The 8-connected components of an (H, W) bool mask, largest first."""
    picture = np.ascontiguousarray(mask).view(np.uint8)
    # Tracing outlines passes over empty ground far faster than labelling it does.
    outlines, family = cv2.findContours(picture, cv2.RETR_CCOMP, cv2.CHAIN_APPROX_SIMPLE)
    if not outlines:
        return []
    outer = list(compress(outlines, family[0, :, 3] < 0))
    if len(outer) > MOST_REGIONS:
        outer = sorted(outer, key=cv2.contourArea, reverse=True)[:MOST_REGIONS]
    regions = []
    for outline in outer:
        left, top, width, height = cv2.boundingRect(outline)
        crop = mask[top : top + height, left : left + width].astype(np.uint8, order="C")
        x, y = outline[0, 0].tolist()
        area, *_ = cv2.floodFill(crop, None, (x - left, y - top), (2,), flags=8)
        regions.append(Region(left, top, crop == 2, area))
    return sorted(regions, key=lambda region: (-region.area, region.top, region.left))


def trimmed(picture: np.ndarray, x: int, y: int) -> Region | None:
    """The true pixels, if any, in a picture whose top left one is at x, y."""
    left, top, width, height = cv2.boundingRect(picture.view(np.uint8))
    crop = picture[top : top + height, left : left + width].copy()
    return Region(x + left, y + top, crop) if width else None


def union(regions: Sequence[Region]) -> Region:
    if len(regions) == 1:
        return regions[0]
    lefts, tops, rights, bottoms = zip(*(region.box for region in regions), strict=True)
    box = min(lefts), min(tops), max(rights), max(bottoms)
    pixels = np.zeros((box[3] - box[1], box[2] - box[0]), bool)
    for region in regions:
        pixels[slices(region.box, box)] |= region.pixels
    return Region(box[0], box[1], pixels)


def distance_to(picture: np.ndarray) -> np.ndarray:
    """Each pixel's distance from the nearest true one, within a few per cent."""
    return cv2.distanceTransform((~picture).view(np.uint8), cv2.DIST_L2, 3)


def slices(box: Box, frame: Box = (0, 0, 0, 0)) -> tuple[slice, slice]:
    """Where `box` lies in a picture of `frame`."""
    left, top = frame[:2]
    return slice(box[1] - top, box[3] - top), slice(box[0] - left, box[2] - left)
