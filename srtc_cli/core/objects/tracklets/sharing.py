"""Divide a region that holds several objects."""

import math
from collections.abc import Sequence

import cv2
import numpy as np

from srtc_cli.core.objects.tracklets.picture import Picture
from srtc_cli.core.objects.tracklets.regions import Region, distance_to, slices, trimmed
from srtc_cli.core.objects.tracklets.template import Template

# A region is divided on a picture of at most about this many pixels a side.
FINEST = 96


def share_out(
    region: Region, templates: Sequence[Template], picture: Picture
) -> list[Region | None]:
    """Each template's part of the region. What is in several is marked in `picture.contested`.

    A part includes what the others hide of it. What no template covers goes to the nearest.
    """
    if len(templates) == 1:
        return [region]
    stride = 1 + math.isqrt(region.pixels.size) // FINEST

    def in_full(coarse: np.ndarray) -> Region | None:
        left, top, width, height = cv2.boundingRect(coarse.view(np.uint8))
        crop = coarse[top : top + height, left : left + width].repeat(stride, 1).repeat(stride, 0)
        left, top = left * stride, top * stride
        own = region.pixels[top : top + len(crop), left : left + crop.shape[1]]
        pixels = own & crop[: len(own), : own.shape[1]]
        return trimmed(pixels, region.left + left, region.top + top) if width else None

    shapes = [one.shape_in(region.box, stride) for one in templates]
    layers = np.add.reduce(shapes, dtype=np.uint16)
    distances = [distance_to(shape) for shape in shapes]
    least, rest = np.minimum.reduce(distances), layers == 0
    for shape, distance in zip(shapes, distances, strict=True):
        taken = rest & (distance == least)
        shape |= taken
        rest ^= taken
    # With a rim, or else a hidden outline would wear away as it is sampled again and again.
    contested = cv2.dilate((layers > 1).view(np.uint8), np.ones((3, 3), np.uint8)).view(bool)
    if overlap := in_full(contested):
        picture.contested[slices(overlap.box)] |= overlap.pixels
    return [in_full(shape) for shape in shapes]
