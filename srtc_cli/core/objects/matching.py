"""Which regions of a frame belong to which tracks."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from srtc_cli.core.objects.look import Look
from srtc_cli.core.objects.regions import Region, box_gaps
from srtc_cli.core.objects.track import Tracklet

# How far from its extent a track looks for its object, in its own lengths. One that was found
# only once has no velocity yet, and looks further.
REACH, FIRST_REACH = 0.6, 3.0
# A region holds a track if it covers this share of the track's predicted shape.
HELD = 0.3
# The least ratio of areas for a match that rests on nearness alone.
ALIKE = 0.4
# What a match costs more if its track was not found in the last frame.
LOST_COST = 0.3
# Fragments of one object are at most this far apart: in pixels, or in roots of its area.
LEAST_GAP, GAP = 2, 0.2

# Above the cost of any allowed match.
_UNMATCHED = 3.0


@dataclass(eq=False)
class Group:
    """Tracks and the regions that they share. The first region is the body of the first track."""

    tracks: list[Tracklet] = field(default_factory=list)
    regions: list[Region] = field(default_factory=list)


def match(tracks: Sequence[Tracklet], regions: Sequence[Region], frame: np.ndarray) -> list[Group]:
    """Put each region in one group. A group with no track is a new object."""
    groups: dict[int, Group] = {}
    if tracks and regions:
        shapes = [track.region for track in tracks]
        overlaps = _overlaps(shapes, regions)
        held = overlaps / np.array([[shape.area] for shape in shapes])
        held[[track.missed > 0 for track in tracks]] = 0
        pairs = _assign(_costs(tracks, shapes, regions, overlaps, held.max(axis=1) >= HELD, frame))
        groups = {at: Group([tracks[row]], [regions[at]]) for row, at in pairs.items()}
        for row, at in enumerate(held.argmax(axis=1).tolist()):
            if held[row, at] < HELD or at not in groups or pairs.get(row) == at:
                continue
            # A track with a region of its own has a share in another only while the two are close.
            if row not in pairs:
                _merge(groups, groups[at], Group([tracks[row]]))
            elif regions[pairs[row]].is_near(regions[at], fragment_gap(shapes[row].area)):
                _merge(groups, groups[at], groups[pairs[row]])
    found = list(dict.fromkeys(groups.values()))
    return _with_fragments(found, [one for at, one in enumerate(regions) if at not in groups])


def fragment_gap(area: int) -> float:
    """How far apart the fragments of an object of this area may be."""
    return max(LEAST_GAP, GAP * math.sqrt(area))


def _overlaps(shapes: Sequence[Region], regions: Sequence[Region]) -> np.ndarray:
    mine, theirs = (np.array([one.box for one in some]) for some in (shapes, regions))
    touching = (box_gaps(mine, theirs) < 0).all(axis=2)
    overlaps = np.zeros(touching.shape)
    for row, at in np.argwhere(touching).tolist():
        overlaps[row, at] = shapes[row].overlap(regions[at])
    return overlaps


def _costs(
    tracks: Sequence[Tracklet],
    shapes: Sequence[Region],
    regions: Sequence[Region],
    overlaps: np.ndarray,
    held: np.ndarray,
    frame: np.ndarray,
) -> np.ndarray:
    """Of each track with each region: low for a good overlap, a short way and a like area."""
    extents = np.array([track.extent for track in tracks])
    boxes = np.array([region.box for region in regions])
    mine = np.array([[shape.area] for shape in shapes])
    theirs = np.array([region.area for region in regions])
    lengths = np.array([[math.sqrt(track.size.prod())] for track in tracks])
    speeds = np.array([[math.hypot(*track.velocity)] for track in tracks])
    missed = np.array([[track.missed] for track in tracks])
    first = np.array([[track.age == 1 and not track.missed] for track in tracks])

    alike = np.minimum(mine, theirs) / np.maximum(mine, theirs)
    reach = np.where(first & (alike >= ALIKE), FIRST_REACH, REACH) * lengths + speeds + LEAST_GAP
    gaps = np.linalg.norm(np.maximum(box_gaps(extents, boxes), 0), axis=2)
    centres = (extents[:, None, :2] + extents[:, None, 2:] - boxes[:, :2] - boxes[:, 2:]) / 2
    way = np.linalg.norm(centres, axis=2)
    costs = 1 - overlaps / (mine + theirs - overlaps) + way / (way + lengths) + (1 - alike) / 2
    costs += LOST_COST * (missed > 0)
    # A track that is safe within another's region does not leave it for a scrap.
    allowed = (gaps <= reach) & (~held[:, None] | (alike >= ALIKE) | (overlaps >= HELD * mine))
    # Nor does a lost track take over the object that another one covers.
    taken = (overlaps[missed[:, 0] == 0] >= HELD * theirs).any(axis=0)
    allowed &= ~(taken & (missed > 0))
    # Away from where it was expected, a lost object must be known by its colours.
    for row, at in np.argwhere(allowed & (missed > 0) & (gaps > LEAST_GAP)).tolist():
        allowed[row, at] = tracks[row].look.resembles(Look.of(regions[at], frame))
    return np.where(allowed, costs, _UNMATCHED)


def _assign(costs: np.ndarray) -> dict[int, int]:
    from scipy.optimize import linear_sum_assignment

    rows, columns = linear_sum_assignment(costs)
    kept = costs[rows, columns] < _UNMATCHED
    return dict(zip(rows[kept].tolist(), columns[kept].tolist(), strict=True))


def _merge(groups: dict[int, Group], host: Group, guest: Group) -> None:
    if host is not guest:
        host.tracks += guest.tracks
        host.regions += guest.regions
        groups.update({at: host for at, group in groups.items() if group is guest})


def _with_fragments(groups: list[Group], pieces: Sequence[Region]) -> list[Group]:
    """Give each piece to the object in whose extent, or near whose body, it is; or a new group."""
    if not pieces:
        return groups
    boxes = np.array([piece.box for piece in pieces])
    owners = [group for group in groups for _ in group.tracks]
    tracks = [track for group in groups for track in group.tracks]
    extents = np.reshape([track.extent for track in tracks], (-1, 4))
    slack = [LEAST_GAP + math.hypot(*track.velocity) for track in tracks]
    centres = (boxes[:, :2] + boxes[:, 2:]) / 2
    inside = box_gaps(np.tile(centres, 2), extents).max(axis=2) <= slack
    homes = {region: group for group in groups for region in group.regions}
    bodies = [*homes, *pieces]
    gaps = [fragment_gap(body.area) for body in bodies]
    close = box_gaps(boxes, np.array([body.box for body in bodies])).max(axis=2) <= gaps
    for at, piece in enumerate(pieces):
        if inside[at].any():
            home = owners[inside[at].argmax()]
        else:
            earlier = (other for other in np.flatnonzero(close[at]) if bodies[other] in homes)
            near = (bodies[other] for other in earlier if bodies[other].is_near(piece, gaps[other]))
            home = next((homes[body] for body in near), Group())
        if not home.regions:
            groups.append(home)
        home.regions.append(piece)
        homes[piece] = home
    return groups
