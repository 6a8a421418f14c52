"""--find-loss: what a recording lost on its way, found with no mask.

A frame's *place* is its index on the timeline, where absent frames count too. Without the flag,
and in the file itself and its masks, frames are counted as they are stored.
"""

from array import array
from bisect import bisect_left
from collections import deque
from collections.abc import Callable, Generator
from contextlib import closing, suppress
from functools import cached_property
from itertools import islice
from typing import cast

import numpy as np

from srtc_cli.core.damage import concealment, dropouts
from srtc_cli.errors import InputError
from srtc_cli.media import limits
from srtc_cli.media.clip import Clip, Frames, OnDamage
from srtc_cli.media.ffmpeg.clock import pace
from srtc_cli.media.ffmpeg.decoder_log import PREDICTING
from srtc_cli.media.video import CLOCK_SLACK, VideoClip
from srtc_cli.source.joined import JoinedClip, videos_of
from srtc_cli.source.known_loss import KnownLoss
from srtc_cli.source.selection import Loss

Indexed = Generator[tuple[int, np.ndarray, np.ndarray], None, None]

# Frames past the selection on which its repair may depend.
_AHEAD = concealment.HORIZON + concealment.LEAD + dropouts.CONTEXT
# Frames on either side of a flat one by which it is judged.
_AROUND = dropouts.LONGEST_DROPOUT + dropouts.CONTEXT
# Without the flag, flat frames are looked for once in this many frames.
_HINT_STEP = 8
# Animations hold each picture for as long as their author chose.
_ANIMATIONS = ("gif", "apng", "webp")


def _times(clip: Clip, stop: int) -> np.ndarray:
    """Those of the frames before `stop`, or none if they cannot show a loss."""
    videos = videos_of(clip)
    timed = videos and not videos[0].header.container.startswith(_ANIMATIONS)
    return np.fromiter(map(clip.seconds, range(stop if timed else 0)), float)


class Timeline:
    """A clip's frames with the absent ones put back, as far as a selection needs.

    `search` looks at the stored frames up to `stop`. Until then, places are stored indices.

    Attributes:
        stored: The frames as the decoder gives them.
        clip: The same, with their concealed blocks repaired.
        fps: The rate, with the absent frames counted.
    """

    def __init__(self, clip: Clip) -> None:
        self.clip, self.fps, self.stored = clip, clip.fps, clip
        self._places, self._seconds = np.zeros(0, int), np.zeros(0)

    def search(self, stop: int | None, note: Callable[[str], None]) -> None:
        """`note` hears of loss that cannot be repaired."""
        videos, kinds = videos_of(self.stored), ""
        pieces: list[Clip] = list(videos)
        for number, video in enumerate(videos):
            if stop is not None and len(kinds) >= stop + _AHEAD:
                break
            own, log = video.survey(stop and stop + _AHEAD - len(kinds))
            if log.concealed:
                pieces[number] = _RepairedClip(video, own)
            if log.orphan:
                note(_unrepaired(video, f"has lost a frame before its frame {log.orphan}"))
            kinds += own
        if pieces != videos:
            self.clip = JoinedClip(pieces) if len(pieces) > 1 else pieces[0]
        times = _times(self.stored, len(kinds))
        if not (gaps := dict(dropouts.absent_frames(times))):
            return
        steps = np.ones(len(kinds), int)
        steps[list(gaps)] += list(gaps.values())
        self._places = np.cumsum(steps) - 1
        self._seconds = np.interp(np.arange(self._places[-1] + 1), self._places, times)
        header = videos[0].header
        self.fps, _ = pace(header.rate, np.diff(self._seconds)) or (None, None)
        # Only H.264 numbers its frames in a way that tells a lost one from one never taken.
        doubtful = [index for index in gaps if kinds[index] != "I"]
        if doubtful and header.codec.startswith(PREDICTING) and header.codec != "h264":
            note(_unrepaired(self.stored, f"may have lost a frame before frame {doubtful[0]}"))

    @property
    def absent(self) -> int:
        return len(self._seconds) - len(self._places)

    def place_of(self, stored: int) -> int:
        return int(self._places[stored]) if stored < len(self._places) else stored + self.absent

    def stored_from(self, place: int) -> int:
        """The first stored frame at or after this place."""
        if place < len(self._seconds):
            return int(np.searchsorted(self._places, place))
        return place - self.absent

    def place_at(self, seconds: float, stored: int) -> int:
        """The first place at or after `seconds`, where `stored` is the first such frame."""
        place = bisect_left(self._seconds, seconds - CLOCK_SLACK)
        return place if place < len(self._seconds) else self.place_of(stored)

    def seconds(self, place: int) -> float | None:
        if place < len(self._seconds):
            return float(self._seconds[place])
        return self.stored.seconds(place - self.absent)


def _unrepaired(clip: Clip, what: str) -> str:
    return (
        f"{clip.path} {what} on which later ones depend. --find-loss cannot mend the error that "
        "this leaves up to the next key frame, so masks there may be wrong."
    )


class FoundLoss:
    """The places `first:stop` of a timeline. Absent and flat frames are missing throughout.

    `raw` reads the stored frames of those places, with no repair.
    """

    def __init__(
        self,
        timeline: Timeline,
        raw: KnownLoss,
        loss: Loss,
        first: int,
        stop: int | None,
        on_damage: OnDamage,
    ) -> None:
        self._timeline, self._raw, self._loss = timeline, raw, loss
        self._first, self._stop = timeline.stored_from(first), stop
        self._last = stop and timeline.stored_from(stop)
        self._repaired = raw
        if timeline.clip is not timeline.stored:
            self._repaired = KnownLoss(timeline.clip, loss, self._last, on_damage)

    @cached_property
    def _flat(self) -> set[int]:
        """Stored indices. Finding them takes a pass, which looks beyond the selection if it can."""
        loss, wider = self._loss, self._raw
        with suppress(InputError):  # Frames out there may be of another size.
            if not loss.mask_files:
                stop = self._last and self._last + _AROUND
                wider = KnownLoss(self._timeline.stored, loss, stop, lambda problem: None)
            return self._find_flat(wider, max(0, self._first - _AROUND))
        return self._find_flat(self._raw, self._first)

    def _find_flat(self, known: KnownLoss, start: int) -> set[int]:
        contrasts = array("f")
        with closing(known.frames(start)) as frames:
            for _, frame, missing in frames:
                contrasts.extend(dropouts.contrast(frame, missing))
        stretches = dropouts.flat_frames(contrasts, self._timeline.clip.dtype)
        return {start + at for stretch in stretches for at in stretch}

    def frames(self, start: int) -> Indexed:
        """(place, frame, missing) from the place `start` on."""
        timeline, clip, flat = self._timeline, self._timeline.clip, self._flat

        def blank(place: int) -> tuple[int, np.ndarray, np.ndarray]:
            frame = np.zeros((*clip.size, clip.channels), clip.dtype)
            return place, frame, np.ones(clip.size, bool)

        due = start
        with closing(self._repaired.frames(timeline.stored_from(start))) as frames:
            for index, frame, missing in frames:
                place = timeline.place_of(index)
                yield from map(blank, range(due, place))
                yield blank(place) if index in flat else (place, frame, missing)
                due = place + 1
        while self._stop is not None and due < self._stop and self.kind_at(due) == "absent":
            yield blank(due)
            due += 1

    def kind_at(self, place: int) -> str | None:
        """What a place that `frames` has passed had lost: `absent`, `flat` or `concealed`."""
        clip, index = self._timeline.clip, self._timeline.stored_from(place)
        if self._timeline.place_of(index) != place:
            return "absent"
        if index in self._flat:
            return "flat"
        if isinstance(clip, JoinedClip):
            clip, index = clip.piece_at(index)
        return "concealed" if isinstance(clip, _RepairedClip) and clip.repaired(index) else None


class _RepairedClip(Clip):
    """A video that is decoded twice, for `core.damage.concealment`."""

    def __init__(self, video: VideoClip, kinds: str) -> None:
        super().__init__(video.path)
        self._video, self._kinds = video, kinds
        self._repaired = bytearray(len(kinds))
        self.begin_at(0)

    def begin_at(self, index: int) -> None:
        video = self._video
        video.begin_at(index)
        self.height, self.width = video.size
        self.channels, self.dtype, self.fps = video.channels, video.dtype, video.fps

    @property
    def known_length(self) -> int | None:
        return self._video.known_length

    @property
    def estimate(self) -> int | None:
        return self._video.estimate

    def count_frames(self, on_damage: OnDamage) -> int:
        return self._video.count_frames(on_damage)

    def repaired(self, index: int) -> bool:
        return any(self._repaired[index : index + 1])

    def frames(self, start: int, stop: int | None, on_damage: OnDamage, step: int = 1) -> Frames:
        video, kinds = self._video, self._kinds
        first = max(0, kinds.rfind("I", 0, start + 1) - concealment.LEAD)
        last, checked = stop and stop + _AHEAD, range(start, stop or limits.MAX_FRAMES)

        def decoding(how: str, tell: OnDamage) -> Generator[np.ndarray, None, None]:
            # A decoder that conceals leaves no frame unread.
            frames = video.frames(first, last, tell, concealment=how, checked=checked)
            return cast(Generator[np.ndarray, None, None], frames)

        with (
            closing(decoding("guess_mvs+deblock", on_damage)) as one,
            closing(decoding("favor_inter", lambda problem: None)) as other,
        ):
            decoded = (
                concealment.Decoded(guessed, copied, kinds[index : index + 1] or "P")
                for index, (guessed, copied) in enumerate(zip(one, other, strict=False), first)
            )
            mended = enumerate(concealment.repair(decoded, video.white or 1.0), first)
            for index, (frame, damaged) in islice(
                mended, start - first, stop and stop - first, step
            ):
                if damaged and index < len(kinds):
                    self._repaired[index] = True
                yield frame
            if any(self._repaired[start:stop]):
                deque(one, 0)  # A decoding tells of its damage when it ends.


def hinting(frames: Indexed, clip: Clip, first: int, note: Callable[[str], None]) -> Indexed:
    """`frames` as they are, with a note on the first whole frames from `first` on that seem lost.

    Flat frames are told of on the way, since a resumed run does not meet them again.
    """
    recent: deque[tuple[float, float]] = deque(maxlen=_AROUND + _HINT_STEP)
    index, told = None, False

    def tell_of_flat(last: int, ended: bool) -> bool:
        start = last + 1 - len(recent)
        for flat in dropouts.flat_frames(np.ravel(recent), clip.dtype):
            whole = ended or flat.stop + dropouts.FADE_FRAMES < len(recent)
            if whole and (start == first or flat.start > dropouts.FADE_FRAMES):
                note(
                    f"{clip.path} has flat frames, as a dropout leaves them, at frame "
                    f"{start + flat.start}. Add {clip.repair_flag} to fill them in."
                )
                return True
        return False

    with closing(frames):
        for index, frame, missing in frames:
            recent.append(dropouts.contrast(frame, missing))
            told = told or (index % _HINT_STEP == 0 and tell_of_flat(index, False))
            yield index, frame, missing
    if index is None:
        return
    if not told:
        tell_of_flat(index, True)
    gaps = dropouts.absent_frames(_times(clip, index + 1))
    if gap := next((gap for gap in gaps if gap[0] > first), None):
        note(
            f"The timing of {clip.path} shows that frames are absent, the first of them before "
            f"frame {gap[0]}. Add {clip.repair_flag} to put them back."
        )
