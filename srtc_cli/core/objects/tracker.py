"""Follow the objects in a stream of masks, a frame at a time."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from srtc_cli.core.objects.crossing import share_out
from srtc_cli.core.objects.fragments import join_fragments, may_be_fragment
from srtc_cli.core.objects.matching import Group, fragment_gap, match
from srtc_cli.core.objects.regions import Region, find_regions, hull, union
from srtc_cli.core.objects.sighting import PATIENCE, Sighting
from srtc_cli.core.objects.track import Tracklet

# Pieces are two objects once they span this many times the size of the one that they were.
OUTGROWN = 1.2
# A piece with under this share of the largest one's area stays with it from further off.
MINOR = 0.25
# A lost object is awaited for this many frames for each one in which it was found.
WAIT = 3


class Tracker:
    """Gives each object an id, from 1 up. Its rows depend only on the frames so far.

    A tracker made from another's `state()` goes on to the same rows.
    """

    def __init__(self, state: Mapping[str, Any] | None = None) -> None:
        self._begun: bool = state["begun"] if state else False
        self._last_id: int = state["last_id"] if state else 0
        self._tracks = [Tracklet.from_json(track) for track in state["tracks"]] if state else []

    def state(self) -> dict[str, Any]:
        """All that the tracker knows, in JSON's types."""
        tracks = [track.to_json() for track in self._tracks]
        return {"begun": self._begun, "last_id": self._last_id, "tracks": tracks}

    def update(self, index: int, mask: np.ndarray, frame: np.ndarray) -> list[Sighting]:
        """The objects in the next frame, in order of id.

        Args:
            index: The number that the rows give this frame.
            mask: (H, W) bool, true on objects.
            frame: The recovered picture, (H, W) or (H, W, C), in any type and units.
        """
        frame = np.atleast_3d(frame)
        for track in self._tracks:
            track.move(track.velocity)
        found: dict[Tracklet, Region] = {}
        groups = match(self._tracks, find_regions(mask), frame)
        for group in groups:
            found.update(_follow(group, frame))
        for track in self._tracks:
            track.missed = 0 if track in found else track.missed + 1
        for track, region in found.items():
            track.age += 1
            track.weight += region.area
        merged = {track for group in groups if len(group.tracks) > 1 for track in group.tracks}
        join_fragments(found, merged, frame)
        self._give_ids(found, frame)
        tracks = dict.fromkeys([*self._tracks, *found])
        self._tracks, self._begun = [one for one in tracks if _goes_on(one, mask.shape)], True
        return sorted(_sighting(index, one.id, region) for one, region in found.items() if one.id)

    def _give_ids(self, found: Mapping[Tracklet, Region], frame: np.ndarray) -> None:
        """What is in view when the clip begins is taken as it is."""
        for track in sorted(found, key=lambda track: -track.weight):
            if not track.id and not (self._begun and may_be_fragment(track, found, frame)):
                self._last_id += 1
                track.id = self._last_id


def track_clip(masks: np.ndarray, frames: np.ndarray) -> np.recarray:
    """The rows of a whole clip, as records with the fields of `Sighting`."""
    tracker = Tracker()
    rows = (row for at, mask in enumerate(masks) for row in tracker.update(at, mask, frames[at]))
    return np.fromiter(rows, list(Sighting.__annotations__.items())).view(np.recarray)


def _follow(group: Group, frame: np.ndarray) -> Iterator[tuple[Tracklet, Region]]:
    """Each of the group's objects, with its pixels."""
    if not group.tracks:
        yield _start(group.regions, frame)
    elif len(group.tracks) == 1:
        yield from _follow_one(group.tracks[0], group.regions, frame)
    else:
        parts = share_out(group.tracks, union(group.regions), frame)
        yield from ((track, part) for track, part in zip(group.tracks, parts, strict=True) if part)


def _follow_one(
    track: Tracklet, pieces: list[Region], frame: np.ndarray
) -> Iterator[tuple[Tracklet, Region]]:
    """The track with its pieces, and a new one for each that has parted from it."""
    entering = any(piece.at_border(frame) for piece in pieces)
    outgrown = len(pieces) > 1 and _has_outgrown(track, pieces)
    own, *parted = _bodies(pieces, entering) if outgrown else [pieces]
    region = union(own)
    track.observe(region, frame)
    if parted:
        track.forget_extent()
    elif len(own) == 1 or (outgrown and entering):
        track.whole = track.size
    yield track, region
    for body in parted:
        other, region = _start(body, frame)
        other.velocity = track.velocity
        yield other, region


def _start(pieces: Sequence[Region], frame: np.ndarray) -> tuple[Tracklet, Region]:
    region = union(pieces)
    return Tracklet.start(region, frame), region


def _has_outgrown(track: Tracklet, pieces: Sequence[Region]) -> bool:
    left, top, right, bottom = hull([piece.box for piece in pieces])
    width, height = OUTGROWN * track.whole + 1
    return bool(right - left > width or bottom - top > height)


def _bodies(pieces: Sequence[Region], entering: bool) -> list[list[Region]]:
    """The pieces, sorted into objects by nearness. The first piece stays first."""
    bodies: list[list[Region]] = []
    largest = max(piece.area for piece in pieces)
    for piece in pieces:
        if piece.area < MINOR * largest:
            gap = 2 * fragment_gap(largest)
        else:  # Only an object that is still coming into view has a reason to grow.
            gap = fragment_gap(piece.area if entering else 0)
        near = (body for body in bodies if any(piece.is_near(one, gap) for one in body))
        if body := next(near, None):
            body.append(piece)
        else:
            bodies.append([piece])
    return bodies


def _goes_on(track: Tracklet, shape: tuple[int, ...]) -> bool:
    """A lost object is given up after a while, and at once if it has left the picture."""
    if track.credit < 0 or track.hidden > PATIENCE:
        return False
    if not track.missed:
        return True
    x, y = (track.extent[:2] + track.extent[2:]) / 2
    inside = 0 <= x <= shape[1] and 0 <= y <= shape[0]
    return inside and track.missed <= min(PATIENCE, WAIT * track.age)


def _sighting(index: int, id: int, region: Region) -> Sighting:
    height, width = region.pixels.shape
    x, y = (round(value, 2) for value in region.centroid())
    return Sighting(index, id, region.left, region.top, width, height, region.area, x, y)
