"""A video's packets, listed in a moment since none is decoded."""

import re

import numpy as np

from srtc_cli.media.ffmpeg.clock import SAME_STAMP, Clock, packet_steps
from srtc_cli.media.ffmpeg.probe import PICTURES, Header
from srtc_cli.media.ffmpeg.process import Ffmpeg

_KEY, _CORRUPT, _DISCARDED = 0x1, 0x2, 0x4
# A muxer would flatten stamps that fall back, unless the packets' order of decoding still rises.
_IN_ORDER = "setts=pts=PTS:dts=N-1e15"
# A packet with no stamp is listed with that order, or with the least number there is.
_NO_STAMP = -1e14
# Packets that are listed at first: minutes of video.
_FIRST_PACKETS = 5000
# Most frames by which H.264 and its kin store a picture ahead of its turn.
_REORDERING = 16
# Codecs that spend one packet on each progressive frame.
_ONE_A_FRAME = ("h264", "hevc", "vp9", "av1", "prores", "ffv1")
# These drop every frame that depends on a lost one. A step of so many usual ones may be that loss.
_DROPPING, _GAP = ("hevc", "vp9", "av1"), 1.5
# Containers in which ffmpeg can seek, and those of them that it must search.
_SEEKABLE = ("mov", "matroska", "mpegts", "concat")
UNINDEXED = ("mpegts", "concat")
# Seconds by which a seek aims before its key frame in a transport stream, which has no index.
_RUN_UP = 1.0


class Packets:
    """A file's packets, listed as far as they are asked for.

    Attributes:
        whole: Whether those so far are all.
    """

    def __init__(self, opening: list[str], header: Header) -> None:
        self._opening, self._header = opening, header
        self._list(_FIRST_PACKETS)

    def _list(self, most: int) -> None:
        stamps, flags = list_packets(self._opening, most)
        self._listed = stamps, flags & _KEY > 0
        self.whole = 0 < len(stamps) < most - _REORDERING
        header, shown = self._header, np.sort(stamps)
        steps = np.diff(shown if self.whole else shown[:-_REORDERING])
        plain = header.codec in _ONE_A_FRAME and header.container.startswith(_SEEKABLE)
        # Each packet is then a frame, in one run of stamps that begins with the first decoded.
        regular = (
            plain
            and not header.field_order
            and len(steps) > _REORDERING
            and not (flags & _CORRUPT).any()
            and (steps > 2 * SAME_STAMP).all()
            and (header.codec not in _DROPPING or steps.max() < _GAP * np.median(steps))
            and np.abs(np.argsort(stamps) - np.arange(len(stamps))).max() <= _REORDERING
            and np.isclose(shown[0], header.start, rtol=1e-5, atol=SAME_STAMP)
        )
        self._shown = shown[: None if self.whole else -_REORDERING] if regular else shown[:0]

    def __len__(self) -> int:
        return len(self._listed[0])

    @property
    def steps(self) -> np.ndarray:
        """Seconds from each frame to the next."""
        steps = packet_steps(*self._listed)
        return steps if self.whole else steps[:-_REORDERING]

    def _stamps(self, index: float, seconds: float = np.inf) -> np.ndarray:
        """The frames' stamps, past this index or time if it has so many. Empty if irregular."""
        while len(shown := self._shown) and len(shown) <= index and not self.whole:
            if shown[-1] - shown[0] > seconds:
                break
            self._list(4 * len(self))
        return self._shown

    @property
    def are_frames(self) -> bool:
        """Whether each packet so far is a frame, and tells its time."""
        return len(self._shown) > 0

    def index_at(self, seconds: float) -> int:
        """About which frame shows then; 0 if the packets cannot tell."""
        stamps = self._stamps(np.inf, seconds)
        return int(np.searchsorted(stamps, seconds + stamps[0])) if len(stamps) else 0

    def set_clock(self, clock: Clock, index: int) -> None:
        """Give the clock the frames up to this one, if its own agree with the packets."""
        stamps, known = self._stamps(index), len(clock.times)
        if known < len(stamps) and (
            not known or abs(clock.last_stamp - stamps[known - 1]) < SAME_STAMP
        ):
            for stamp in stamps[known : min(index + 1, len(stamps) - 1)].tolist():
                clock.add(round(stamp, 6))

    def seek(self, clock: Clock, index: int) -> tuple[list[str], str] | None:
        """The options and the filter that begin a decoding at a frame which the clock has."""
        if len(self._stamps(index)) <= index or len(clock.stretches) != 1:
            return None
        stamps, keys = self._listed
        target = clock.stamp(index)
        earlier = stamps[keys & (stamps <= target + SAME_STAMP)]
        if len(earlier) < 2:
            return None
        aim = earlier.max() - _RUN_UP if self._header.container in UNINDEXED else target
        options = ["-seek_timestamp", "1", "-noaccurate_seek", "-ss", f"{aim:.6f}"]
        return options, f"select='gte(t,{target - SAME_STAMP:.6f})'"


def list_packets(opening: list[str], most: int | None = None) -> tuple[np.ndarray, np.ndarray]:
    """Each packet's stamp, or NaN, and its flags. Empty if ffmpeg cannot tell."""
    limit = ["-frames:v", str(most)] if most else []
    listing = [*PICTURES, "-c", "copy", "-bsf:v", _IN_ORDER, *limit, "-f", "framecrc", "pipe:1"]
    tick, stamps, listed = 0.0, [], []
    with Ffmpeg([*opening, *listing]) as ffmpeg:
        for line in ffmpeg.pipe:
            if base := re.match(rb"#tb 0: (\d+)/(\d+)", line):
                tick = int(base[1]) / int(base[2])
            elif packet := re.match(rb"0,[^,]*, *(-?\d+),(?:.*F=0x(\w+))?", line):
                stamp, flags = int(packet[1]), int(packet[2] or b"1", 16)
                if not flags & _DISCARDED:
                    stamps.append(np.nan if stamp < _NO_STAMP else stamp * tick)
                    listed.append(flags)
    return np.array(stamps), np.array(listed, int)
