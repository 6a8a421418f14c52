"""Link the regions of each frame to the tracklets of the frames before."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from srtc_cli.core.objects.tracklets.cleaving import cleave, usual_shape
from srtc_cli.core.objects.tracklets.matching import WEAK, Claim, Claims, match
from srtc_cli.core.objects.tracklets.picture import Picture
from srtc_cli.core.objects.tracklets.regions import Region, union
from srtc_cli.core.objects.tracklets.sharing import share_out
from srtc_cli.core.objects.tracklets.template import Template
from srtc_cli.core.objects.tracklets.tracklet import Tracklet

# Frames for which a tracklet goes on while it is not found, and while it may also be a speck.
MOST_MISSED, MOST_MISSED_SPECK = 10, 2
# Frames apart after which two tracklets stay two, however long they then travel together.
ESTABLISHED = 8
# Unless this share of one's box is within the other's, or under this share of it shows: it then
# lasts for as many frames as it was apart, up to these.
WITHIN, HIDDEN, MOST_CREDIT = 0.85, 0.15, 30
# What may be a speck is lost in one that it touches, if it has under this share of its area.
MINOR = 0.2
# Two move as one if their velocities differ by under these pixels a frame, or this share of the
# greater speed.
LEAST_DRIFT, DRIFT = 0.5, 0.5
# Frames for which a tracklet must look like two objects before it is cut, and between looks.
CLEFT = 3


class TrackletView(NamedTuple):
    """One tracklet in one frame.

    Attributes:
        row: The left, top, width, height, area, x, y and mean value of its pixels.
        mates, absorbed: The tracklets that share a region with it, and that prove parts of it.
        look, weight: See `appearance`. The weight is 0 unless it is in clear view.
        shown: The share of it that explains what no other does.
        sure: Whether it has proved to be no speck.
        reported: The row of the part of it in the region of interest, which may be empty. None
            if there is no such region.
    """

    row: Sequence[Any]
    velocity: Sequence[float]
    mates: Sequence[int]
    absorbed: Sequence[int]
    look: Sequence[float]
    weight: float
    shown: float
    sure: bool
    at_border: bool
    reported: Sequence[Any] | None = None


@dataclass
class Linker:
    """The tracklets that go on, and how many there have been."""

    tracklets: list[Tracklet] = field(default_factory=list)
    count: int = 0

    def update(self, picture: Picture) -> dict[int, TrackletView]:
        """The views of the next frame's regions, by their tracklets' keys."""
        for one in self.tracklets:
            one.predict()
        claims, new = match(self.tracklets, picture)
        hosts = _absorb(claims, picture)
        self.tracklets = [one for one in self.tracklets if one not in hosts]
        for region in new:
            claims[self._add(region, picture)] = Claim([region])
        views, sharers = {}, _sharers(claims)
        parts = _parts(sharers, picture)
        alone = (one for one in parts if len(sharers[claims[one].regions[0]]) == 1)
        usual = usual_shape([parts[one] for one in alone if one.evidence.sure])
        for one, part in parts.items():
            claim, absorbed = claims[one], [guest.key for guest in hosts if hosts[guest] is one]
            mates = {other.key for region in claim.regions for other in sharers[region]} - {one.key}
            views[one.key] = view = _see(one, claim, part, sorted(mates), absorbed, picture)
            due = one.cleft or not one.age % CLEFT
            sides = cleave(part, usual) if due and claim.shown >= WEAK else []
            one.cleft = one.cleft + 1 if sides else max(0, one.cleft - 1)
            if sides and (one.cleft >= CLEFT or not one.age):
                views |= self._cut(one, sides, view, picture)
        for one in self.tracklets:
            if one.key in views:
                one.age, one.missed = one.age + 1, 0
            else:
                one.coast()
        self.tracklets = [one for one in self.tracklets if _goes_on(one, picture.missing.shape)]
        return views

    def _add(self, region: Region, picture: Picture) -> Tracklet:
        self.count += 1
        self.tracklets.append(Tracklet(self.count, Template.around(region, picture)))
        return self.tracklets[-1]

    def _cut(
        self, one: Tracklet, sides: Sequence[Region], view: TrackletView, picture: Picture
    ) -> dict[int, TrackletView]:
        """The views of the two that `one` has proved to be."""
        other = self._add(sides[1], picture)
        other.velocity, views = one.velocity, {}
        for own, mate, side in ((one, other, sides[0]), (other, one, sides[1])):
            own.start(side, picture)
            own.credit = max(own.credit, ESTABLISHED)
            row, reported = picture.rows(side)
            mates, sure = [*view.mates, mate.key], own.evidence.sure
            views[own.key] = view._replace(
                row=row, mates=mates, weight=0.0, sure=sure, reported=reported
            )
        return views


def _goes_on(one: Tracklet, shape: tuple[int, ...]) -> bool:
    x, y = one.template.centroid
    most = MOST_MISSED if one.evidence.sure else min(one.age, MOST_MISSED_SPECK)
    return not one.missed or (0 <= x < shape[1] and 0 <= y < shape[0] and one.missed <= most)


def _sharers(claims: Claims) -> dict[Region, list[Tracklet]]:
    sharers = defaultdict(list)
    for one, claim in claims.items():
        for region in claim.regions:
            sharers[region].append(one)
    return sharers


def _absorb(claims: Claims, picture: Picture) -> dict[Tracklet, Tracklet]:
    """Take out the tracklets that prove to be parts of another. Returns each one's host.

    A part that came into view before the rest has little credit, and soon spends it.
    """
    sharers, hosts = _sharers(claims), {}
    for one in sorted(claims, key=lambda one: one.template.area):
        home = claims[one].regions[0]
        others = [other for other in sharers[home] if other is not one and other not in hosts]
        if not others:
            one.credit = min(one.credit + (not picture.cuts(home.box)), MOST_CREDIT)
            continue
        host = max(others, key=lambda other: other.template.area)
        ratio = one.template.area / host.template.area
        junior = one.credit < ESTABLISHED and (ratio <= 1 or host.credit >= ESTABLISHED)
        rides = (junior or (ratio <= 1 and _lies_within(one, host))) and _move_as_one(one, host)
        one.credit -= rides or claims[one].shown < HIDDEN
        if one.credit < 0 or (ratio < MINOR and not one.evidence.sure):
            hosts[one], kept = host, claims[host].regions
            kept += [region for region in claims.pop(one).regions if region not in kept]
    return hosts


def _lies_within(one: Tracklet, host: Tracklet) -> bool:
    mine, theirs, share = one.template.box, host.template.box, 1.0
    for low, high in ((0, 2), (1, 3)):
        common = min(mine[high], theirs[high]) - max(mine[low], theirs[low])
        share *= max(0, common) / max(1, mine[high] - mine[low])
    return share >= WITHIN


def _move_as_one(one: Tracklet, other: Tracklet) -> bool:
    speed = max(math.hypot(*one.velocity), math.hypot(*other.velocity))
    return math.dist(one.velocity, other.velocity) < max(LEAST_DRIFT, DRIFT * speed)


def _parts(
    sharers: Mapping[Region, Sequence[Tracklet]], picture: Picture
) -> dict[Tracklet, Region]:
    """Each tracklet's pixels."""
    parts = defaultdict(list)
    for region, owners in sharers.items():
        shares = share_out(region, [one.template for one in owners], picture)
        for one, share in zip(owners, shares, strict=True):
            if share:
                parts[one].append(share)
    return {one: union(pieces) for one, pieces in parts.items()}


def _see(
    one: Tracklet,
    claim: Claim,
    part: Region,
    mates: list[int],
    absorbed: list[int],
    picture: Picture,
) -> TrackletView:
    at_border, ratio = picture.cuts(part.box), part.area / (one.template.area or part.area)
    # A view that is smaller or larger than usual lacks a part of the object, or holds another.
    weight = min(ratio, 1 / ratio) ** 4
    look: list[float] = []
    if mates:
        one.see_among(part, claim.shown, picture)
    elif one.age and not claim.parted:
        look = one.see_alone(part, len(claim.regions) > 1, picture)
    else:
        look = one.start(part, picture)
    if not one.evidence.sure and claim.shown >= WEAK:
        one.evidence.add(part, one.missed, picture)
    (row, reported), weight, sure = picture.rows(part), weight if look else 0.0, one.evidence.sure
    return TrackletView(
        row, one.velocity, mates, absorbed, look, weight, claim.shown, sure, at_border, reported
    )
