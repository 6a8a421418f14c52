"""Which regions of a frame each tracklet lies on."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from srtc_cli.core.objects.tracklets.fitting import fit_together
from srtc_cli.core.objects.tracklets.picture import Picture
from srtc_cli.core.objects.tracklets.regions import Region
from srtc_cli.core.objects.tracklets.tracklet import Tracklet

# A template is found if this share of it lies on the foreground, or it covers half of a region.
FOUND = 0.1
# A region is a piece of the template that covers this share of it.
PIECE = 0.3
# Pieces are two objects once they span this many times the size of the one that they were.
OUTGROWN = 1.1
# A template that shows less than this may be misplaced. It may jump to a region that none
# explains, with at least this ratio of areas, by so many lengths; further while it has no velocity.
WEAK, ALIKE, REACH, FIRST_REACH = 0.5, 0.4, 1.0, 3.5


@dataclass(eq=False)
class Claim:
    """The regions that a tracklet lies on, its home first.

    Attributes:
        shown: The share of its template that explains what no other does.
        parted: Whether some of what the template covers has proved to be another object.
    """

    regions: list[Region]
    shown: float = 1.0
    parted: bool = False


Claims = dict[Tracklet, Claim]


def match(tracklets: Sequence[Tracklet], picture: Picture) -> tuple[Claims, list[Region]]:
    """The claims of the tracklets that are found, and the regions that are new."""
    claims: Claims = {}
    if tracklets and picture.regions:
        claims = _fit(tracklets, picture)
        _jump(tracklets, claims, _unclaimed(picture, claims))
    return claims, _unclaimed(picture, claims)


def _fit(tracklets: Sequence[Tracklet], picture: Picture) -> Claims:
    templates, spreads = [one.template for one in tracklets], [one.spread for one in tracklets]
    claims, covers = {}, {}
    for one, found in zip(tracklets, fit_together(templates, spreads, picture), strict=True):
        cover = {picture.regions[at]: float(found[1 + at]) for at in found[1:].nonzero()[0]}
        shown, total = float(found[0]), sum(cover.values())
        if not cover or (one.missed and shown < WEAK * total):
            continue
        home = max(cover, key=cover.__getitem__)
        if total >= FOUND or 2 * total * one.template.area >= home.area:
            claims[one], covers[one] = Claim([home], shown), cover
    homes = Counter(claim.regions[0] for claim in claims.values())
    for one, claim in claims.items():  # A region of its own is a better home than a shared one.
        home, cover = claim.regions[0], covers[one]
        vacant = [r for r in cover if not homes[r] and 2 * cover[r] >= cover[home]]
        if homes[home] > 1 and vacant:
            claim.regions = vacant[:1]
            homes.update({home: -1, vacant[0]: 1})
    for one, claim in claims.items():
        home, cover, area = claim.regions[0], covers[one], one.template.area
        pieces = [r for r in cover if not homes[r] and cover[r] * area >= PIECE * r.area]
        claim.parted = any(_has_parted(one, home, piece) for piece in pieces)
        claim.regions += [] if claim.parted else pieces
    return claims


def _has_parted(one: Tracklet, home: Region, piece: Region) -> bool:
    """Whether the two span more than the object did, along an axis on which they lie apart.

    Legs under a body span more with each stride, and do not lie apart from it.
    """
    for axis, whole in enumerate(one.whole):
        first, second = sorted((home.box[axis::2], piece.box[axis::2]))
        if first[1] <= second[0] and second[1] - first[0] > OUTGROWN * whole + 1:
            return True
    return False


def _unclaimed(picture: Picture, claims: Claims) -> list[Region]:
    taken = {region for claim in claims.values() for region in claim.regions}
    return [region for region in picture.regions if region not in taken]


def _jump(tracklets: Sequence[Tracklet], claims: Claims, free: Sequence[Region]) -> None:
    """Pair the tracklets that explain little with the regions that none explains, nearest first."""
    pairs, centroids = [], np.reshape([region.centroid for region in free], (-1, 2))
    for one in tracklets if free else ():
        shown, template = claims[one].shown if one in claims else 0, one.template
        if one.missed or shown >= WEAK:
            continue
        reach = (FIRST_REACH if one.age == 1 else REACH) * one.length
        reach += 2 * one.spread + math.hypot(*one.velocity)
        ways = np.hypot(*(centroids - one.expected - template.offset).T) / reach
        for at in np.flatnonzero(ways <= 1).tolist():
            ratio = min(free[at].area / template.area, template.area / free[at].area)
            if ratio >= max(ALIKE, shown):
                pairs.append((ways[at] - ratio + shown, one, free[at]))
    done: set[Tracklet | Region] = set()
    for _, one, region in sorted(pairs, key=lambda pair: pair[0]):
        if done.isdisjoint((one, region)):
            done |= {one, region}
            claims[one] = Claim([region])
            one.template.centre_on(region)
            one.box = ()
