"""What a recording has lost, found with no mask: by default what the file proves, and with
--find-loss also what is only likely. It is all handed on as missing, but for concealed blocks.
"""

from array import array
from collections import deque
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, suppress
from dataclasses import replace
from functools import cached_property
from itertools import chain, repeat

import numpy as np

from srtc_cli.core.loss import dropouts
from srtc_cli.errors import InputError
from srtc_cli.media.piped import PipedClip
from srtc_cli.source.concealed import Concealed
from srtc_cli.source.known_loss import KnownLoss, SourceFrame
from srtc_cli.source.selection import Loss
from srtc_cli.source.timeline import Timeline

Stream = Generator[SourceFrame, None, None]

# Frames on either side of a flat one by which it is judged.
_AROUND = dropouts.LONGEST_DROPOUT + dropouts.CONTEXT
# By default, flat frames are looked for once in this many frames, for a hint.
_HINT_STEP = 8


class FoundLoss:
    """The places `first:stop` of a timeline, whose stored frames `known` reads.

    Attributes:
        kinds: What each place that `frames` has passed had lost, if anything.
    """

    def __init__(
        self,
        timeline: Timeline,
        known: KnownLoss,
        loss: Loss,
        first: int,
        stop: int | None,
        note: Callable[[str], None],
    ) -> None:
        self._timeline, self._known, self._loss, self._note = timeline, known, loss, note
        self._first, self._stop, self._clip = first, stop, timeline.stored
        self._live = isinstance(self._clip, PipedClip)
        self.concealed = Concealed(self._clip, known.stop, note)
        self.kinds: dict[int, str] = {}

    def frames(self, start: int) -> Stream:
        """From the place `start` on, with their places for indices."""
        if self._loss.find_loss is False:
            return self._known.frames(start)
        if not self._loss.find_loss:
            return self._hinting(self._placed(start, set()))
        from srtc_cli.core.loss.transients import REACH  # Its flow loads Numba.

        begin = max(self._first, start - REACH)
        if self._live:
            return self._with_transients(self._placed(begin, set()), start)
        self.concealed.search()  # It also finds frames whose reference is lost.
        return self._with_transients(self._placed(begin, self._flat), start)

    def _placed(self, start: int, flat: set[int]) -> Stream:
        timeline, clip, due = self._timeline, self._clip, start
        # A pipe's times are known only once its frames are.
        first = 0 if self._live else timeline.stored_from(start)

        def blank(place: int, kind: str) -> SourceFrame:
            self.kinds[place] = kind
            frame = np.zeros((*clip.size, clip.channels), clip.dtype)
            return SourceFrame(place, frame, np.ones(clip.size, bool))

        with closing(self._known.frames(first, read=self.concealed.marked_frames)) as frames:
            for one in self._settled(frames):
                place = timeline.place_of(one.index)
                end = place if self._stop is None else min(place, self._stop)
                yield from (blank(absent, "absent") for absent in range(due, end))
                if place >= start and (self._stop is None or place < self._stop):
                    if one.index in self.concealed.repaired:
                        self.kinds[place] = "concealed"
                    yield blank(place, "flat") if one.index in flat else replace(one, index=place)
                due = max(due, place + 1)
        for after, place in timeline.gaps:
            if self._first < place < due and self.concealed.doubt(after):
                break

    def _settled(self, frames: Stream) -> Iterator[SourceFrame]:
        """A frame after a long step waits for those by which the step is judged."""
        waiting: deque[SourceFrame] = deque()
        for one in frames:
            waiting.append(one)
            while waiting and self._timeline.is_settled(waiting[0].index, one.index):
                yield waiting.popleft()
        yield from waiting

    @cached_property
    def _flat(self) -> set[int]:
        """Stored indices. Finding them takes a pass, which looks beyond the selection if it can."""
        known, first = self._known, self._timeline.stored_from(self._first)
        with suppress(InputError):  # Frames out there may be of another size.
            if not self._loss.mask_files:
                stop = known.stop and known.stop + _AROUND
                known = KnownLoss(self._clip, self._loss, stop, lambda problem: None)
            return self._find_flat(known, max(0, first - _AROUND))
        return self._find_flat(self._known, first)

    def _find_flat(self, known: KnownLoss, start: int) -> set[int]:
        contrasts = array("d")
        with closing(known.frames(start)) as frames:
            for one in frames:
                contrasts.extend(dropouts.contrast(one.frame, one.missing))
        stretches = dropouts.flat_frames(contrasts, self._clip.dtype)
        return {start + at for stretch in stretches for at in stretch}

    def _with_transients(self, frames: Stream, start: int) -> Stream:
        from srtc_cli.core.loss.transients import REACH, transients

        near: deque[SourceFrame | None] = deque(repeat(None, 2 * REACH), 2 * REACH + 1)
        with closing(frames):
            for newest in chain(frames, repeat(None, REACH)):
                near.append(newest)
                if (middle := near[REACH]) and middle.index >= start:
                    pairs = {
                        at: (one.frame, one.missing) for at, one in enumerate(near, -REACH) if one
                    }
                    found = transients(pairs)
                    if found.any():
                        self.kinds.setdefault(middle.index, "transient")
                    yield middle.losing(found)

    def _hinting(self, frames: Stream) -> Stream:
        """`frames` as they are, with a note on the first flat ones.

        It is given on the way, since a resumed run does not meet them again.
        """
        recent: deque[tuple[float, float]] = deque(maxlen=_AROUND + _HINT_STEP)
        last, told = None, False

        def tell(last: int, ended: bool) -> bool:
            start = last + 1 - len(recent)
            for flat in dropouts.flat_frames(np.ravel(recent), self._clip.dtype):
                whole = ended or flat.stop + dropouts.FADE_FRAMES < len(recent)
                if whole and (start == self._first or flat.start > dropouts.FADE_FRAMES):
                    self._note(
                        f"{self._clip.path} has flat frames, as a dropout or a flash leaves them, "
                        f"at frame {start + flat.start}. If they are lost, add --find-loss"
                        f"{', on a copy saved to a file' * self._live}."
                    )
                    return True
            return False

        with closing(frames):
            for one in frames:
                last = one.index
                recent.append(dropouts.contrast(one.frame, one.missing))
                told = told or (last % _HINT_STEP == 0 and tell(last, False))
                yield one
        if last is not None and not told:
            tell(last, True)
