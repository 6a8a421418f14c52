"""Which pixels of a mask belong to which of its rows."""

from collections.abc import Sequence

import numpy as np

from srtc_cli.core.objects.sighting import Sighting
from srtc_cli.core.objects.tracklets.regions import Box, find_regions, near_boxes, slices


def id_picture(mask: np.ndarray, rows: Sequence[Sighting]) -> np.ndarray:
    """(H, W) int32: each object's id in its pixels, and 0 in the rest and in specks.

    Where the boxes of several that share a region overlap, the nearest centroid wins.
    """
    picture = np.zeros(mask.shape, np.int32)
    whole, rest = {(_box(row), row.area): row for row in rows}, []
    for region in find_regions(mask) if rows else ():
        if row := whole.pop((region.box, region.area), None):
            picture[slices(region.box)][region.pixels] = row.id
        else:
            rest.append(region)
    others = list(whole.values())
    near = near_boxes([region.box for region in rest], [_box(row) for row in others])
    for region, places in zip(rest, near, strict=True):
        y, x = np.ogrid[slices(region.box)]
        least = np.where(region.pixels, np.inf, 0)
        for row in (others[at] for at in places):
            box, far = _box(row), np.hypot((x - row.x) / row.width, (y - row.y) / row.height)
            nearer = (box[0] <= x) & (x < box[2]) & (box[1] <= y) & (y < box[3]) & (far < least)
            picture[slices(region.box)][nearer], least[nearer] = row.id, far[nearer]
    return picture


def _box(row: Sighting) -> Box:
    return row.left, row.top, row.left + row.width, row.top + row.height
