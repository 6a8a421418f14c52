"""Find two objects in a region that has never been seen apart.

A neck alone proves nothing: an insect has a waist, and a car a windscreen. So a region is cut only
into upright figures abreast, or into the likes of the other objects in view.
"""

import math
import statistics
from collections.abc import Sequence

import cv2
import numpy as np

from srtc_cli.core.objects.tracklets.regions import Region, distance_to, trimmed

# Two figures stand abreast if the columns between them are filled to under this share of the
# lesser's height, and that is at least this share of the greater's.
VALLEY, STATURE = 0.7, 0.55
# A figure is this many times as tall as it is wide, leans by under these radians, and is at least
# this many pixels tall.
UPRIGHT, LEAN, LEAST_HEIGHT = 1.8, 0.37, 16
# Figures abreast are between these times as wide as they are tall, and each has at least this
# share of their area.
NARROWEST, WIDEST, LEAST_SHARE = 0.45, 4.0, 0.15
# Objects are of one kind if their lengths and their widths differ by under this factor. A kind is
# the scene's if it has so many members, and over half of the objects.
ALIKE, LEAST_PEERS = 1.25, 4
# A neck has under this share of the usual object's thickness.
NECK = 0.75


def usual_shape(objects: Sequence[Region]) -> Region | None:
    """One that most of them are like, as in a dish of cells."""
    if len(objects) < LEAST_PEERS:
        return None
    area = statistics.median_low(one.area for one in objects)
    usual = next(one for one in objects if one.area == area)
    peers = sum(_are_alike(one, usual) for one in objects)
    return usual if peers >= LEAST_PEERS and 2 * peers > len(objects) else None


def cleave(region: Region, usual: Region | None) -> list[Region]:
    """The two sides, larger first, or none."""
    return _figures_abreast(region) or (_clump(region, usual) if usual else [])


def _clump(region: Region, usual: Region) -> list[Region]:
    """One like `usual`, and the rest, which is no smaller."""
    if region.area < 2 * usual.area / ALIKE:
        return []
    cores = _depth(region) >= NECK * _depth(usual).max()
    count, labels = cv2.connectedComponents(cores.view(np.uint8))
    for label in range(1, count if count > 2 else 0):
        nearer = distance_to(labels == label) < distance_to(cores & (labels != label))
        one, rest = (trimmed(region.pixels & side, *region.box[:2]) for side in (nearer, ~nearer))
        if one and rest and _are_alike(one, usual) and rest.area * ALIKE**2 >= usual.area:
            return sorted((one, rest), key=lambda side: -side.area)
    return []


def _depth(region: Region) -> np.ndarray:
    """Each pixel's distance from the outline."""
    return distance_to(~np.pad(region.pixels, 1))[1:-1, 1:-1]


def _are_alike(one: Region, other: Region) -> bool:
    return all(1 / ALIKE < one.axes[at] / other.axes[at] < ALIKE for at in (0, 1))


def _figures_abreast(region: Region) -> list[Region]:
    height, width = region.pixels.shape
    if height < LEAST_HEIGHT or not NARROWEST <= width / height <= WIDEST:
        return []
    columns = cv2.reduce(region.pixels.view(np.uint8), 0, cv2.REDUCE_SUM, dtype=cv2.CV_32S)[0]
    rising = np.maximum.accumulate(columns)
    peaks = np.minimum(rising, np.maximum.accumulate(columns[::-1])[::-1])
    depths = columns / peaks + (peaks < STATURE * rising[-1])
    at = int(depths.argmin())
    if depths[at] > VALLEY:
        return []
    halves = (
        trimmed(region.pixels[:, x:stop].copy(), region.left + x, region.top)
        for x, stop in ((0, at), (at, width))
    )
    larger, smaller = sorted(filter(None, halves), key=lambda side: -side.area)
    figures = _is_upright(smaller) and (_is_upright(larger) or _figures_abreast(larger))
    return [larger, smaller] if figures and smaller.area >= LEAST_SHARE * region.area else []


def _is_upright(region: Region) -> bool:
    long, short, angle = region.axes
    return long > UPRIGHT * short and abs(angle) > math.pi / 2 - LEAN
