"""Link the regions of each frame to the tracklets of the frames before."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from srtc_cli.core.objects.tracklets.cleaving import are_abreast, cleave, usual_shape
from srtc_cli.core.objects.tracklets.matching import WEAK, Claim, Claims, match
from srtc_cli.core.objects.tracklets.regions import Region, slices, trimmed, union
from srtc_cli.core.objects.tracklets.sharing import share_out
from srtc_cli.core.objects.tracklets.template import Picture, Template
from srtc_cli.core.objects.tracklets.tracklet import Tracklet

# A tracklet is hidden while less than this share of it shows.
HIDDEN = 0.15
# Frames for which a tracklet goes on: hidden by others, not found, and not found while it may be
# a speck.
MOST_HIDDEN, MOST_MISSED, MOST_MISSED_SPECK = 30, 10, 2
# Frames apart after which two tracklets stay two, however long they then travel together.
ESTABLISHED = 8
# Unless this share of one's box is within the other's: it then lasts for as many frames as it was
# apart, up to these.
WITHIN, MOST_CREDIT = 0.85, 30
# What may be a speck is lost in one that it touches, if it has under this share of its area.
MINOR = 0.2
# Two move as one if their velocities differ by under any of these: pixels a frame, a share of
# the greater length, or a share of the greater speed.
LEAST_DRIFT, DRIFT, SPEED_DRIFT = 0.5, 0.03, 0.5
# Frames for which a tracklet must look like two objects before it is cut, and the pixels by
# which the gap between them may lag.
CLEFT, LAG = 3, 0.5
# How much a view tells of an object's look if the picture's border cuts it.
CUT_OFF = 0.2


class TrackletView(NamedTuple):
    """One tracklet in one frame.

    Attributes:
        row: The left, top, width, height, area, x and y of its pixels.
        mates, absorbed: The tracklets that share a region with it, and that prove parts of it.
        look, weight: See `appearance`. The weight is 0 unless it is in clear view.
        shown: The share of it that explains what no other does.
        sure: Whether it has proved to be no speck.
        reported: The row of the part of it in the region of interest, which may be empty. None
            if there is no such region.
    """

    row: Sequence[float]
    velocity: Sequence[float]
    mates: Sequence[int]
    absorbed: Sequence[int]
    look: Sequence[float]
    weight: float
    shown: float
    sure: bool
    at_border: bool
    reported: Sequence[float] | None = None


@dataclass
class Linker:
    """The tracklets that go on, and how many there have been."""

    tracklets: list[Tracklet] = field(default_factory=list)
    count: int = 0

    def update(
        self,
        regions: Sequence[Region],
        mask: np.ndarray,
        picture: Picture,
        reported: np.ndarray | None,
    ) -> dict[int, TrackletView]:
        """The views of the `regions` of the next `mask`, by their tracklets' keys."""
        for one in self.tracklets:
            one.predict()
        claims, new = match(self.tracklets, regions, picture)
        hosts = _absorb(claims, mask)
        self.tracklets = [one for one in self.tracklets if one not in hosts]
        for pieces in new:
            claims[self._add(union(pieces), picture)] = Claim(pieces)
        views, sharers = {}, _sharers(claims)
        parts = list(_parts(claims, sharers))
        usual = usual_shape(
            [part for one, part, shared in parts if one.evidence.sure and not shared]
        )
        for one, part, contested in parts:
            claim = claims[one]
            mates = {other.key for region in claim.regions for other in sharers[region]} - {one.key}
            absorbed = [guest.key for guest, host in hosts.items() if host is one]
            views[one.key] = _see(one, claim, part, contested, mask, picture)._replace(
                mates=sorted(mates), absorbed=absorbed, reported=_row_within(part, reported)
            )
            renewed = views[one.key].look or one.cleft
            sides = cleave(part, usual) if renewed and claim.shown >= WEAK else []
            views |= self._cut(one, sides, views[one.key], picture, reported)
        for one in self.tracklets:
            if one.key in views:
                one.age, one.missed = one.age + 1, 0
            else:
                one.coast()
        self.tracklets = [one for one in self.tracklets if _goes_on(one, mask.shape)]
        return views

    def _add(self, region: Region, picture: Picture) -> Tracklet:
        self.count += 1
        self.tracklets.append(Tracklet(self.count, Template.around(region, picture)))
        return self.tracklets[-1]

    def _cut(
        self,
        one: Tracklet,
        sides: Sequence[Region],
        view: TrackletView,
        picture: Picture,
        reported: np.ndarray | None,
    ) -> dict[int, TrackletView]:
        """The views of the two that `one` proves to be, if it does."""
        if not sides:
            one.cleft = max(0, one.cleft - 1)
            return {}
        x = max(side.left for side in sides)
        one.cleft, one.cleft_x = one.cleft + 1, one.cleft_x if one.cleft else x
        # A gap that stays behind while the object goes on is a post.
        way, shift = one.velocity[0] * (one.cleft - 1), x - one.cleft_x
        if one.age and (one.cleft < CLEFT or abs(shift - way) > abs(shift) + LAG):
            return {}
        other = self._add(sides[1], picture)
        other.velocity, views = one.velocity, {}
        for own, mate, side in ((one, other, sides[0]), (other, one, sides[1])):
            own.start(side, picture)
            own.credit, own.heading = max(own.credit, ESTABLISHED), None
            mates, sure = [*view.mates, mate.key], own.evidence.sure
            views[own.key] = view._replace(
                row=_row(side),
                mates=mates,
                weight=0.0,
                sure=sure,
                reported=_row_within(side, reported),
            )
        return views


def _goes_on(one: Tracklet, shape: tuple[int, ...]) -> bool:
    if not one.missed:
        return one.hidden <= MOST_HIDDEN
    x, y = one.template.centroid
    most = MOST_MISSED if one.evidence.sure else min(one.age, MOST_MISSED_SPECK)
    return 0 <= x < shape[1] and 0 <= y < shape[0] and one.missed <= most


def _sharers(claims: Claims) -> dict[Region, list[Tracklet]]:
    sharers: dict[Region, list[Tracklet]] = {}
    for one, claim in claims.items():
        for region in claim.regions:
            sharers.setdefault(region, []).append(one)
    return sharers


def _absorb(claims: Claims, mask: np.ndarray) -> dict[Tracklet, Tracklet]:
    """Take out the tracklets that prove to be parts of another. Returns each one's host.

    A part that came into view before the rest has little credit, and soon spends it.
    """
    sharers, hosts = _sharers(claims), {}
    for one in sorted(claims, key=lambda one: one.template.area):
        home = claims[one].regions[0]
        others = [other for other in sharers[home] if other is not one and other not in hosts]
        if not others:
            one.credit = min(one.credit + (not home.at_border(mask)), MOST_CREDIT)
            continue
        host = max(others, key=lambda other: other.template.area)
        minor = one.template.area < MINOR * host.template.area
        young = one.credit < ESTABLISHED and not are_abreast(one.template.box, host.template.box)
        junior = young and (one.template.area <= host.template.area or host.credit >= ESTABLISHED)
        one.credit -= (junior or _lies_within(one, host)) and _move_as_one(one, host)
        if one.credit < 0 or (minor and not one.evidence.sure):
            hosts[one], kept = host, claims[host].regions
            kept += [region for region in claims.pop(one).regions if region not in kept]
    return hosts


def _lies_within(one: Tracklet, host: Tracklet) -> bool:
    mine, theirs, share = one.template.box, host.template.box, 1.0
    for low, high in ((0, 2), (1, 3)):
        common = min(mine[high], theirs[high]) - max(mine[low], theirs[low])
        share *= max(0, common) / max(1, mine[high] - mine[low])
    return share >= WITHIN and one.template.area <= host.template.area


def _move_as_one(one: Tracklet, other: Tracklet) -> bool:
    speed = max(math.hypot(*one.velocity), math.hypot(*other.velocity))
    allowed = max(LEAST_DRIFT, DRIFT * max(one.length, other.length), SPEED_DRIFT * speed)
    return math.dist(one.velocity, other.velocity) < allowed


def _parts(
    claims: Claims, sharers: Mapping[Region, Sequence[Tracklet]]
) -> Iterator[tuple[Tracklet, Region, Region | None]]:
    """Each tracklet's pixels and, if it shares a region, the pixels that several claim."""
    parts: dict[Tracklet, list[Region]] = {one: [] for one in claims}
    overlaps: dict[Tracklet, list[Region]] = {}
    for region, owners in sharers.items():
        if len(owners) == 1:
            parts[owners[0]].append(region)
            continue
        showing = [claims[one].shown >= HIDDEN for one in owners]
        shares, contested = share_out(region, [one.template for one in owners], showing)
        for one, share in zip(owners, shares, strict=True):
            parts[one] += [share] if share else []
            overlaps.setdefault(one, []).append(contested)
    for one, pieces in parts.items():
        if pieces:
            yield one, union(pieces), union(overlaps[one]) if one in overlaps else None


def _see(
    one: Tracklet,
    claim: Claim,
    part: Region,
    contested: Region | None,
    mask: np.ndarray,
    picture: Picture,
) -> TrackletView:
    at_border, ratio = part.at_border(mask), part.area / (one.template.area or part.area)
    # A view that is smaller or larger than usual lacks a part of the object, or holds another.
    weight = min(ratio, 1 / ratio) ** 4 * (CUT_OFF if at_border else 1)
    if contested:
        look, weight = one.see_among(part, contested.within(part.box), claim.shown, picture), 0.0
        one.hidden = one.hidden + 1 if claim.shown < HIDDEN else 0
    elif one.age and not claim.parted:
        look = one.see_alone(part, claim.regions[1:], picture, claim.lonely)
    else:
        look = one.start(part, picture)
    if not one.evidence.sure and claim.shown >= WEAK:
        one.evidence.add(part, one.missed, mask, picture)
    weight, sure = weight if look else 0.0, one.evidence.sure
    return TrackletView(
        _row(part), one.velocity, (), (), look, weight, claim.shown, sure, at_border
    )


def _row(part: Region) -> Sequence[float]:
    (height, width), (x, y) = part.pixels.shape, part.centroid
    return part.left, part.top, width, height, part.area, round(x, 2), round(y, 2)


def _row_within(part: Region, mask: np.ndarray | None) -> Sequence[float] | None:
    if mask is None:
        return None
    inside = trimmed(part.pixels & mask[slices(part.box)], part.box)
    return _row(inside) if inside else ()
