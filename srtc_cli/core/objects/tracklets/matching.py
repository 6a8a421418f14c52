"""Which regions of a frame each tracklet lies on."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from srtc_cli.core.objects.tracklets.fitting import fit_together
from srtc_cli.core.objects.tracklets.regions import Region, grown, near_boxes
from srtc_cli.core.objects.tracklets.template import Picture
from srtc_cli.core.objects.tracklets.tracklet import WHOLE, Tracklet

# How far a tracklet looks from its predicted box, in standard deviations of its place.
SEARCH = 2.0
# A region of its area is plainly a tracklet's if their boxes share this much of their union.
PLAIN = 0.5
# Shares of a template's area. It is found if so much lies on the foreground; once lost, only if
# so much shows. It has a part in another's region if it lies on it with so much.
FOUND, FOUND_AGAIN, GUEST = 0.1, 0.25, 0.25
# A lost template's colours must also be this much the same, from 0 to 1.
LIKE = 0.25
# A region is a piece of the template that covers this share of it.
PIECE = 0.3
# Pieces are two objects once they span this many times the size of the one that they were.
OUTGROWN = 1.1
# A template that shows less than this may be misplaced. It may jump to a region that none
# explains, with at least this ratio of areas, by so many lengths; further while it has no velocity.
WEAK, ALIKE, REACH, FIRST_REACH = 0.5, 0.4, 1.0, 3.5
# A scrap has under this share of its object's area, and lies within these pixels or lengths of it.
SCRAP, LEAST_GAP, GAP = 0.25, 2, 0.2


@dataclass(eq=False)
class Claim:
    """The regions that a tracklet lies on, its home first.

    Attributes:
        shown: The share of its template that explains what no other does.
        lonely: Whether no other tracklet looks at its home.
        parted: Whether some of what the template covers has proved to be another object.
    """

    regions: list[Region]
    shown: float = 1.0
    lonely: bool = False
    parted: bool = False


Claims = dict[Tracklet, Claim]


def match(
    tracklets: Sequence[Tracklet], regions: Sequence[Region], picture: Picture
) -> tuple[Claims, list[list[Region]]]:
    """The claims of the tracklets that are found, and the pieces of each new object."""
    claims: Claims = {}
    if tracklets and regions:
        near, homes = _neighbours(tracklets, regions)
        watchers = Counter(at for places in near for at in places)
        for row, at in homes.items():
            claims[tracklets[row]] = Claim([regions[at]], lonely=watchers[at] == 1)
        for rows, columns in _clusters(near, homes):
            together = [tracklets[row] for row in rows]
            for one in together:
                claims.pop(one, None)
            claims |= _fit(together, [regions[at] for at in columns], picture)
        _jump(tracklets, claims, _unclaimed(regions, claims))
    return claims, _attach_scraps(claims, _unclaimed(regions, claims))


def _neighbours(
    tracklets: Sequence[Tracklet], regions: Sequence[Region]
) -> tuple[list[list[int]], dict[int, int]]:
    """Which regions each tracklet looks at, and the one that is plainly its own, if there is."""
    boxes, reach = (
        [one.template.box for one in tracklets],
        [SEARCH * one.spread for one in tracklets],
    )
    near = list(near_boxes(boxes, [region.box for region in regions], reach))
    plain = [
        (row, at)
        for row, places in enumerate(near)
        for at in places
        if WHOLE <= regions[at].area / tracklets[row].template.area <= 1 / WHOLE
        and _shared(boxes[row], regions[at].box) >= PLAIN
    ]
    rows, columns = Counter(row for row, _ in plain), Counter(at for _, at in plain)
    return near, {
        row: at for row, at in plain if rows[row] == columns[at] == 1 and not tracklets[row].missed
    }


def _shared(one: Sequence[float], other: Sequence[float]) -> float:
    """The share of two boxes' union that is in both."""
    common = *map(max, one[:2], other[:2]), *map(min, one[2:], other[2:])
    first, second, both = (
        max(box[2] - box[0], 0) * max(box[3] - box[1], 0) for box in (one, other, common)
    )
    return both / (first + second - both)


def _clusters(
    near: list[list[int]], homes: dict[int, int]
) -> Iterator[tuple[list[int], list[int]]]:
    """The tracklets without a plain home, with the regions they look at and those at home there."""
    clusters: list[tuple[set[int], set[int]]] = []
    for row, places in enumerate(near):
        if row in homes or not (columns := set(places)):
            continue
        rows, apart = {row}, []
        for other in clusters:
            if other[1] & columns:
                rows, columns = rows | other[0], columns | other[1]
            else:
                apart.append(other)
        clusters = [*apart, (rows, columns)]
    for rows, columns in clusters:
        yield sorted(rows | {row for row, at in homes.items() if at in columns}), sorted(columns)


def _fit(tracklets: Sequence[Tracklet], regions: Sequence[Region], picture: Picture) -> Claims:
    first, area = tracklets[0], tracklets[0].template.area
    alone = len(tracklets) == len(regions) == 1 and not first.missed
    if alone and WHOLE <= regions[0].area / area <= 1 / ALIKE:  # Its centroid will place it.
        return {first: Claim(list(regions))}
    spreads = [(one.spread, one.swing) for one in tracklets]
    fits = fit_together([one.template for one in tracklets], spreads, regions, picture)
    claims, covers = {}, {}
    for one, (shown, likeness, cover) in zip(tracklets, fits, strict=True):
        total, home = sum(cover), regions[cover.index(max(cover))]
        if one.missed and (shown < WEAK * total or likeness < LIKE * total):
            continue
        fills = 2 * total * one.template.area >= home.area
        if fills or total >= (FOUND_AGAIN if one.missed else FOUND):
            claims[one], covers[one] = Claim([home], shown), cover
    homes = Counter(claim.regions[0] for claim in claims.values())
    for one, claim in claims.items():  # A region of its own is a better home than a shared one.
        vacant = [share * (not homes[r]) for r, share in zip(regions, covers[one], strict=True)]
        if homes[claim.regions[0]] > 1 and 2 * max(vacant) >= max(covers[one]):
            homes[claim.regions[0]] -= 1
            claim.regions = [regions[vacant.index(max(vacant))]]
            homes[claim.regions[0]] += 1
    for one, claim in claims.items():
        home, pieces = claim.regions[0], []
        for region, share in zip(regions, covers[one], strict=True):
            covered = share * one.template.area / region.area
            if not homes[region]:
                pieces += [region] * (covered >= PIECE)
            elif region is not home and (
                covered >= WHOLE or (share >= GUEST and home.is_near(region, _gap(home)))
            ):
                claim.regions.append(region)
        entering = all(piece.at_border(picture.missing) for piece in (home, *pieces))
        gone = [] if entering else [piece for piece in pieces if _has_parted(one, home, piece)]
        claim.parted = any(piece.area >= SCRAP * home.area for piece in gone)
        claim.regions += [piece for piece in pieces if piece not in gone and not claim.parted]
    return claims


def _gap(body: Region) -> float:
    return max(LEAST_GAP, GAP * math.sqrt(body.area))


def _has_parted(one: Tracklet, home: Region, piece: Region) -> bool:
    """Whether the two span more than the object did, along an axis on which they lie apart.

    Legs under a body span more with each stride, and do not lie apart from it.
    """
    for axis, whole in enumerate(one.whole):
        first, second = sorted((home.box[axis::2], piece.box[axis::2]))
        if first[1] <= second[0] and second[1] - first[0] > OUTGROWN * whole + 1:
            return True
    return False


def _unclaimed(regions: Sequence[Region], claims: Claims) -> list[Region]:
    taken = {region for claim in claims.values() for region in claim.regions}
    return [region for region in regions if region not in taken]


def _jump(tracklets: Sequence[Tracklet], claims: Claims, free: Sequence[Region]) -> None:
    """Pair the tracklets that explain little with the regions that none explains, nearest first."""
    pairs, boxes = [], np.array([region.box for region in free])
    for one in tracklets if free else ():
        shown, template = claims[one].shown if one in claims else 0, one.template
        if one.missed or shown >= WEAK:
            continue
        reach = (FIRST_REACH if one.age == 1 else REACH) * one.length
        reach += SEARCH * one.spread + math.hypot(*one.velocity)
        place = one.expected[0] + template.offset[0], one.expected[1] + template.offset[1]
        for region in (free[at] for at in next(near_boxes([*place, *place], boxes, reach))):
            ratio = min(region.area / template.area, template.area / region.area)
            if ratio >= max(ALIKE, shown) and (way := math.dist(place, region.centroid)) <= reach:
                pairs.append((way / reach - ratio + shown, one, region))
    done: set[Tracklet | Region] = set()
    for _, one, region in sorted(pairs, key=lambda pair: pair[0]):
        if done.isdisjoint((one, region)):
            done |= {one, region}
            claims[one] = Claim([region])
            one.template.centre_on(region)
            one.box = ()


def _attach_scraps(claims: Claims, free: Sequence[Region]) -> list[list[Region]]:
    """Add each free region to a far larger one beside it. Returns the groups that are new."""
    if not free:
        return []
    homes = {claim.regions[0]: claim.regions for claim in claims.values()}
    bodies, new = [*homes, *free], []
    gaps = [_gap(body) for body in bodies]
    reaches = [grown(body.box, int(gap)) for body, gap in zip(bodies, gaps, strict=True)]
    for piece, beside in zip(free, near_boxes([one.box for one in free], reaches, 1), strict=True):
        for at in beside:
            body = bodies[at]
            if body in homes and piece.area < SCRAP * body.area and body.is_near(piece, gaps[at]):
                homes[body].append(piece)
                break
        else:
            homes[piece] = [piece]
            new.append(homes[piece])
    return new
