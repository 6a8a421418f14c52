"""Which pixels of a mask belong to which of its rows."""

from collections.abc import Sequence

import numpy as np

from srtc_cli.core.objects.sighting import Sighting
from srtc_cli.core.objects.tracklets.regions import Box, find_regions, slices


def id_picture(mask: np.ndarray, rows: Sequence[Sighting]) -> np.ndarray:
    """(H, W) int32: each object's id in its pixels, and 0 in the rest and in specks.

    Where the boxes of several that share a region overlap, the nearest centroid wins.
    """
    picture = np.zeros(mask.shape, np.int32)
    whole = {(_box(row), row.area): row for row in rows}
    least = np.zeros(mask.shape, np.float32)
    for region in find_regions(mask) if rows else ():
        if row := whole.pop((region.box, region.area), None):
            picture[slices(region.box)][region.pixels] = row.id
        else:
            least[slices(region.box)][region.pixels] = np.inf
    for row in whole.values():
        box = slices(_box(row))
        y, x = np.ogrid[box]
        far = np.hypot((x - row.x) / row.width, (y - row.y) / row.height)
        nearer = far < least[box]
        picture[box][nearer], least[box][nearer] = row.id, far[nearer]
    return picture


def _box(row: Sighting) -> Box:
    return row.left, row.top, row.left + row.width, row.top + row.height
