"""Which pixels of a mask belong to which of its rows."""

from collections.abc import Iterator, Sequence

import numpy as np

from srtc_cli.core.objects.sighting import Sighting
from srtc_cli.core.objects.tracklets.regions import Box, Region, find_regions, near_boxes, slices


def id_picture(mask: np.ndarray, rows: Sequence[Sighting]) -> np.ndarray:
    """(H, W) int32: each object's id in its pixels, and 0 in the rest and in specks."""
    picture = np.zeros(mask.shape, np.int32)
    for region, ids in _owners(mask, rows):
        np.copyto(picture[slices(region.box)], ids, where=region.pixels)
    return picture


def mean_values(frame: np.ndarray, mask: np.ndarray, rows: Sequence[Sighting]) -> list[float]:
    """For each row, the mean of `frame` over its pixels in `id_picture`, and over the channels.

    An object that others hide wholly has the mean of what is marked in its box.
    """
    picture, means = id_picture(mask, rows), []
    for row in rows:
        box = slices(_box(row))
        own = picture[box] == row.id
        means.append(float(frame[box][own if own.any() else mask[box]].mean(dtype=np.float64)))
    return means


def _box(row: Sighting) -> Box:
    return row.left, row.top, row.left + row.width, row.top + row.height


def _owners(
    mask: np.ndarray, rows: Sequence[Sighting]
) -> Iterator[tuple[Region, int | np.ndarray]]:
    """Each region and its ids. Where the boxes of several overlap, the nearest centroid wins."""
    regions = find_regions(mask) if rows else []
    whole = {(_box(row), row.area): row for row in rows}
    rest = []
    for region in regions:
        if row := whole.pop((region.box, region.area), None):
            yield region, row.id
        else:
            rest.append(region)
    others = list(whole.values())
    near = near_boxes([region.box for region in rest], [_box(row) for row in others])
    for region, places in zip(rest, near, strict=True):
        y, x = np.ogrid[slices(region.box)]
        ids, least = np.zeros(region.pixels.shape, np.int32), np.full(region.pixels.shape, np.inf)
        for row in (others[at] for at in places):
            box, far = _box(row), np.hypot((x - row.x) / row.width, (y - row.y) / row.height)
            nearer = (box[0] <= x) & (x < box[2]) & (box[1] <= y) & (y < box[3]) & (far < least)
            ids[nearer], least[nearer] = row.id, far[nearer]
        yield region, ids
