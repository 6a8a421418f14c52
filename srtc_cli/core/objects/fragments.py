"""Join the tracks that prove to be parts of one object.

A track earns a frame of credit while it keeps clear of larger ones, and spends one while it rides
along with them. So a part that came into view before the rest is soon joined to it, and two
objects that were long apart stay two.
"""

import math
from collections.abc import Collection, Mapping

import numpy as np

from srtc_cli.core.objects.regions import Region, box_gaps, grown, intersection, union
from srtc_cli.core.objects.track import Tracklet, move_as_one

# In frames: the most credit, and the least at which touching another costs none.
MOST_CREDIT, ESTABLISHED = 100, 10
# A track lies within another if this share of its box does.
WITHIN = 0.5
# A joined object takes its older part's id, if that part has this share of the other's weight.
SENIOR = 0.3
# Frames for which a new track gets no id while it looks like a part of a neighbour.
PROBATION = 10
# A scrap has under this share of its neighbour's area.
SCRAP = 0.1
# The parts of an object enter the picture within this share of its shorter side.
ENTRY_SPREAD = 0.2


def join_fragments(
    found: dict[Tracklet, Region], merged: Collection[Tracklet], frame: np.ndarray
) -> None:
    """Take each fragment out of `found`, and add its pixels to its host's.

    `merged` has the tracks that share their region with another.
    """
    tracks = sorted(found, key=lambda track: -track.weight)
    if not tracks:
        return
    boxes = np.array([found[track].box for track in tracks])
    sizes = boxes[:, 2:] - boxes[:, :2]
    gaps = box_gaps(boxes, boxes)
    common = np.clip(-gaps, 0, np.minimum(sizes[:, None], sizes)).prod(axis=2)
    within = common / sizes.prod(axis=1)[:, None]
    young = np.array([[track in merged and track.credit < ESTABLISHED] for track in tracks])
    touching = np.tril((gaps <= 0).all(axis=2), -1)
    riding = touching & ((within >= WITHIN) | young) & move_as_one(tracks)
    hosts = np.where(riding, within, -1).argmax(axis=1).tolist()
    rides, touches = (np.count_nonzero(pairs, axis=1).tolist() for pairs in (riding, touching))
    for at, track in reversed(list(enumerate(tracks))):
        if track.id and not touches[at]:
            track.credit = min(track.credit + 1, MOST_CREDIT)
        elif rides[at]:
            track.credit -= 1
        if track.credit < 0:
            host = tracks[hosts[at]]
            found[host] = union([found[host], found.pop(track)])
            if track.id and (not host.id or _is_senior(track, host)):
                host.id = track.id
            host.take_look(found[host], frame)
            host.forget_extent()


def _is_senior(part: Tracklet, host: Tracklet) -> bool:
    return part.id < host.id and part.weight >= SENIOR * host.weight


def may_be_fragment(track: Tracklet, found: Mapping[Tracklet, Region], frame: np.ndarray) -> bool:
    """Whether a new track is a scrap beside a known object, or enters the picture beside one."""
    if track.age > PROBATION:
        return False
    mine = found[track]
    entering = mine.at_border(frame)
    for theirs in (region for other, region in found.items() if other.id):
        reach = math.sqrt(theirs.area) if mine.area < SCRAP * theirs.area else 0
        if entering and theirs.at_border(frame):
            reach = max(reach, ENTRY_SPREAD * min(frame.shape[:2]))
        if reach and intersection(grown(mine.box, round(reach)), theirs.box):
            return True
    return False
