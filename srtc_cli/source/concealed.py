"""Video in which the decoder made up lost blocks. It is read as any other until the first."""

import math
from collections import deque
from collections.abc import Callable, Generator
from contextlib import closing
from itertools import chain, islice
from typing import TYPE_CHECKING, cast

import numpy as np

from srtc_cli.media import limits
from srtc_cli.media.clip import Clip, Marked, OnDamage
from srtc_cli.media.ffmpeg.decoder_log import CONCEALING, PREDICTING, DecoderLog
from srtc_cli.media.piped import PipedClip
from srtc_cli.media.video import VideoClip
from srtc_cli.source.joined import JoinedClip, videos_of

if TYPE_CHECKING:
    from srtc_cli.core.tenpam.concealment import Decoded

# What the repair holds for each pixel: a second decoder, and a stretch of frames with their flow.
REPAIR_BYTES = 570
# The decoder owns up to a frame when it is shown, which is after the B-frames that lean on it.
_HELD_BACK = 8


class Concealed:
    """Reads `clip` up to `stop` with its concealed blocks repaired. `note` hears of what is not.

    Attributes:
        spare_bytes: The memory that the repair may take.
        repaired: The indices of the frames that it has changed.
    """

    def __init__(self, clip: Clip, stop: int | None, note: Callable[[str], None]) -> None:
        self._clip, self._stop, self._note = clip, stop, note
        self._videos, self._live = videos_of(clip), clip.live
        self._surveys: dict[VideoClip, tuple[str, DecoderLog]] = {}
        self.spare_bytes: float = math.inf
        self.repaired: set[int] = set()

    def search(self) -> bool:
        """Whether any block is concealed. It takes a pass."""
        first = 0
        for video in self._videos:
            if self._stop is None or first < self._stop:
                first += len(self._survey(video, self._stop and self._stop - first))
        return any(video.concealed for video in self._surveys)

    def doubt(self, after_gap: int) -> bool:
        """Whether frames that are absent before this stored one may have left an error."""
        video, own = self._piece_at(after_gap)
        if self._live or not video.header.codec.startswith(PREDICTING):
            return False
        kinds = self._survey(video, self._stop and self._stop - after_gap + own)
        # Only H.264 numbers its frames in a way that tells a lost one from one never taken.
        if doubtful := kinds[own : own + 1] != "I" and video.header.codec != "h264":
            self._unrepaired(video, f"may have lost a frame before frame {own}")
        return doubtful

    def _survey(self, video: VideoClip, stop: int | None) -> str:
        """How each frame is coded."""
        from srtc_cli.core.tenpam.concealment import HORIZON, LEAD

        if video not in self._surveys:  # The repair may depend on frames past the selection.
            self._surveys[video] = _, log = video.survey(stop and stop + HORIZON + LEAD)
            if log.orphan:
                self._unrepaired(video, f"has lost a frame before its frame {log.orphan}")
        return self._surveys[video][0]

    def _unrepaired(self, video: VideoClip, what: str) -> None:
        self._note(
            f"{video.path} {what} on which later ones depend. The error that this leaves up to "
            "the next key frame cannot be mended, so masks there may be wrong."
        )

    def _piece_at(self, index: int) -> tuple[VideoClip, int]:
        clip = self._clip
        piece, own = clip.piece_at(index) if isinstance(clip, JoinedClip) else (clip, index)
        return cast(VideoClip, piece), own

    def _may_repair(self) -> bool:
        if not (fits := REPAIR_BYTES * math.prod(self._clip.size) <= self.spare_bytes):
            self._note(
                "The blocks that the decoder concealed are not repaired, as the plan leaves no "
                "memory for it: raise --max-memory, or add --find-loss."
            )
        return fits

    def marked_frames(self, start: int, stop: int | None, on_damage: OnDamage, step: int) -> Marked:
        """As those of a `Clip`."""
        if step > 1 or not any(one.header.codec.startswith(CONCEALING) for one in self._videos):
            yield from self._clip.marked_frames(start, stop, on_damage, step)
            return
        if isinstance(self._clip, PipedClip):
            yield from ((frame, None) for frame in self._live_frames(self._clip, stop, on_damage))
            return
        while True:
            held: deque[tuple[np.ndarray | None, np.ndarray | None]] = deque()
            with closing(self._clip.marked_frames(start, stop, on_damage)) as frames:
                for index, marked in enumerate(frames, start):
                    video, own = self._piece_at(index)
                    if video.concealed and self._may_repair():
                        break
                    held.append(marked)
                    if len(held) > _HELD_BACK:
                        yield held.popleft()
                else:
                    yield from held
                    return
            origin = index - own
            start = max(origin, index - len(held))
            yield from islice(held, max(0, len(held) - own))
            for frame in self._mended(
                video, origin, start - origin, stop and stop - origin, on_damage
            ):
                yield frame, None
                start += 1
            if video is self._videos[-1] or start == stop or start <= index:
                return

    def _live_frames(
        self, pipe: PipedClip, stop: int | None, on_damage: OnDamage
    ) -> Generator[np.ndarray, None, None]:
        """A pipe cannot go back, so all of it is decoded twice. Only a repair delays frames."""
        from srtc_cli.core.tenpam import concealment

        pipe.spool.last_passes = 2
        given: deque[concealment.Decoded] = deque(maxlen=concealment.LEAD)
        with closing(_twice(pipe, 0, stop, on_damage)) as decoded:
            index = 0
            for one in decoded:
                if not np.array_equal(one.guessed, one.copied) and self._may_repair():
                    break
                given.append(one)
                yield one.guessed
                index += 1
            else:
                return
            mended = concealment.repair(chain(given, [one], decoded), pipe.white or 1.0)
            for at, (frame, damaged) in enumerate(islice(mended, len(given), None), index):
                if damaged:
                    self.repaired.add(at)
                yield frame

    def _mended(
        self, video: VideoClip, origin: int, start: int, stop: int | None, on_damage: OnDamage
    ) -> Generator[np.ndarray, None, None]:
        """Those frames of a piece that begins at `origin`, from two decodings."""
        from srtc_cli.core.tenpam import concealment

        kinds, ahead = self._survey(video, stop), concealment.HORIZON + concealment.LEAD
        first = max(0, kinds.rfind("I", 0, start + 1) - concealment.LEAD)
        last, checked = stop and stop + ahead, range(start, stop or limits.MAX_FRAMES)
        with closing(_twice(video, first, last, on_damage, checked)) as decoded:
            mended = enumerate(concealment.repair(decoded, video.white or 1.0), first)
            any_damaged = False
            for index, (frame, damaged) in islice(mended, start - first, stop and stop - first):
                if damaged:
                    self.repaired.add(origin + index)
                    any_damaged = True
                yield frame
            if any_damaged:
                deque(decoded, 0)  # A decoding tells of its damage when it ends.


def _twice(
    video: VideoClip, start: int, stop: int | None, tell: OnDamage, checked: range | None = None
) -> Generator["Decoded", None, None]:
    """Each frame under two kinds of concealment. A decoder that conceals leaves none unread."""
    from srtc_cli.core.tenpam.concealment import Decoded

    one = video.layers(start, stop, tell, checked=checked)
    other = video.layers(start, stop, lambda problem: None, 1, "favor_inter", checked)
    with closing(one), closing(other):
        for guessed in filter(None, one):
            copied = next(other, None) or guessed
            yield Decoded(guessed.frame, copied.frame, copied.kind)
