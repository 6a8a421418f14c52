"""Decide which object each tracklet is, with the frames that follow in view.

An id stays with its tracklet, except where that is in doubt: when the tracklet is new, has been
lost, or has parted from others. There it takes the id whose appearance it has.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from srtc_cli.core.objects.sighting import PATIENCE, Sighting
from srtc_cli.core.objects.tracklets.appearance import MeanLook
from srtc_cli.core.objects.tracklets.linking import TrackletView

# Costs are in the units of `MeanLook.distance`. At this one, a look is as likely a stranger's.
STRANGER = 1.8
# What it costs to overrule the linking, and the most that it costs to be off a lost object's path.
SWITCH, OFF_PATH = 0.6, 0.5
# A lost object is sought within this many of its lengths, plus this many times the way that it
# covers at its top speed. That speed is forgotten by this factor a frame.
REACH, PACE, SPEED_KEPT = 1.2, 1.2, 0.97
# An object among others is where its tracklet says only if this share of it shows.
IN_SIGHT = 0.4
# Clear views' worth of a look that is fully believed, and frames that a tracklet must last.
ENOUGH_VIEWS, LEAST_FRAMES = 1.0, 3

Views = Mapping[int, TrackletView]


@dataclass(eq=False)
class Identity:
    """One object. Lengths are in pixels, and times in frames.

    Attributes:
        tracklet: The key of the one that it goes with, which may have ended.
        place, velocity, at_border: When it was last in sight, `unseen` frames ago.
        absent: Frames since it was last found.
        neighbours: The ids that it has shared a region with since it was last alone.
        number: The id in its rows, which count only what enters the region of interest; or 0.
        unreported: Frames since its last row.
    """

    id: int
    tracklet: int
    appearance: MeanLook = field(default_factory=MeanLook)
    place: Sequence[float] = ()
    velocity: Sequence[float] = ()
    top_speed: float = 0.0
    at_border: bool = False
    unseen: int = 0
    absent: int = 0
    neighbours: Sequence[int] = ()
    number: int = 0
    unreported: int = 0

    def see(self, view: TrackletView) -> None:
        self.absent, self.at_border = 0, view.at_border
        self.appearance.add(view.look, view.weight)
        if _in_sight(view) or not self.place:
            self.unseen, self.place, self.velocity = 0, view.row[5:7], view.velocity
            self.top_speed = max(SPEED_KEPT * self.top_speed, math.hypot(*view.velocity))

    def cost_of_way(self, view: TrackletView) -> float:
        """Least if it went straight on, more if it stopped or turned, and infinite if too far."""
        area, x, y = view.row[4:7]
        frames, length = self.unseen + 1, math.sqrt(max(area, self.appearance.area))
        # What the border cuts is coming into view, unless the object was lost right there.
        reach = REACH * length + (0 if view.at_border else PACE * self.top_speed * frames)
        ahead = [at + frames * step for at, step in zip(self.place, self.velocity, strict=True)]
        far, astray = math.dist((x, y), self.place) / reach, math.dist((x, y), ahead) / reach
        return math.inf if far > 1 else OFF_PATH * min(1, 2 * astray, 0.5 + far)


@dataclass
class Registry:
    """The objects that may still be seen, and the last id and number given."""

    known: list[Identity] = field(default_factory=list)
    last_id: int = 0
    last_number: int = 0

    def is_plain(self, views: Views) -> bool:
        """Whether the next frame to settle needs no later one."""
        held = self._held()
        return not any(key not in held or _in_doubt(held[key], one) for key, one in views.items())

    def settle(self, index: int, frames: Sequence[Views]) -> list[Sighting]:
        """The rows of the first of `frames`, whose number is `index`, in order of id."""
        views, future = frames[0], _Future(frames)
        self._reassign(views, future)
        held = self._held()
        for key, view in sorted(views.items()):
            if key not in held and _in_sight(view) and future.is_object(key):
                self.last_id += 1
                held[key] = Identity(self.last_id, key)
                self.known.append(held[key])
        rows, ids = [], {one.id for one in self.known}
        for one in self.known:
            one.absent, one.unseen = one.absent + 1, one.unseen + 1
            one.unreported += 1
            if seen := views.get(one.tracklet):
                met = (held[mate].id for mate in seen.mates if mate in held)
                one.neighbours = sorted(ids & {*one.neighbours, *met}) if seen.mates else []
                one.see(seen)
                if row := seen.row if seen.reported is None else seen.reported:
                    rows.append(Sighting(index, self._number(one), *row))
        self.known = [one for one in self.known if one.absent <= PATIENCE]
        return sorted(rows)

    def _number(self, one: Identity) -> int:
        """A new one for what has been out of the region of interest for too long."""
        if not one.number or one.unreported > PATIENCE + 1:
            one.number = self.last_number = self.last_number + 1
        one.unreported = 0
        return one.number

    def _held(self) -> dict[int, Identity]:
        return {one.tracklet: one for one in self.known}

    def _reassign(self, views: Views, future: "_Future") -> None:
        """Make the exchanges of ids that gain most, one for each tracklet."""
        held, offers = self._held(), []
        for key, view in views.items():
            own = held.get(key)
            if _in_doubt(own, view) if own else not view.mates and future.lasts(key):
                gains = ((_gain(key, own, other, views, future), other) for other in self.known)
                offers += [(gain, key, other) for gain, other in gains if gain > 0]
        done: set[int] = set()
        for _, key, other in sorted(offers, key=lambda offer: -offer[0]):
            if done.isdisjoint((key, other.tracklet)):
                done |= {key, other.tracklet}
                if key in held:
                    held[key].tracklet = other.tracklet
                other.tracklet = key


class _Future:
    """What the frames from now on tell of each tracklet."""

    def __init__(self, frames: Sequence[Views]) -> None:
        self._frames = frames
        self._looks: dict[int, MeanLook] = {}

    def lasts(self, key: int) -> bool:
        return sum(key in views for views in self._frames) >= LEAST_FRAMES

    def is_object(self, key: int) -> bool:
        """Neither a speck nor a part of another."""
        if not any(views[key].sure for views in self._frames if key in views):
            return False
        return key not in self._absorbed

    @cached_property
    def _absorbed(self) -> set[int]:
        return {key for views in self._frames for view in views.values() for key in view.absorbed}

    def look(self, key: int) -> MeanLook:
        """Up to its next meeting, after which it may be another object."""
        if key not in self._looks:
            self._looks[key] = found = MeanLook()
            for view in (views[key] for views in self._frames if key in views):
                if view.mates and found.weight >= ENOUGH_VIEWS:
                    break
                found.add(view.look, view.weight)
        return self._looks[key]

    def cost(self, key: int, identity: Identity | None) -> float:
        """Of the tracklet being this object, or a new one."""
        look = self.look(key)
        if identity is None or not look.weight or not identity.appearance.weight:
            return STRANGER
        trust = min(1, look.weight / ENOUGH_VIEWS)
        return STRANGER + trust * (identity.appearance.distance(look) - STRANGER)


def _in_sight(view: TrackletView) -> bool:
    return not view.mates or view.shown >= IN_SIGHT


def _in_doubt(identity: Identity, view: TrackletView) -> bool:
    return not view.mates and bool(identity.neighbours or identity.absent)


def _gain(key: int, own: Identity | None, other: Identity, views: Views, future: _Future) -> float:
    """What is saved if the tracklet `key` and the one that has `other` exchange their ids."""
    theirs = views.get(other.tracklet)
    if own and other.id in own.neighbours and own.id in other.neighbours:
        way = 0.0
    elif other is own or (_in_sight(theirs) if theirs else other.at_border):
        return 0.0  # It is accounted for, or has left the picture.
    elif (way := other.cost_of_way(views[key])) == math.inf:
        return 0.0
    gain = future.cost(key, own) - future.cost(key, other) - way
    gain += future.cost(other.tracklet, other) - future.cost(other.tracklet, own)
    return gain - SWITCH * bool(own or future.look(other.tracklet).weight)
