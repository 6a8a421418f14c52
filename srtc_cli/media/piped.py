"""A video on standard input, whose end may be days away."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from srtc_cli.errors import InputError
from srtc_cli.host.process import instead_of_interrupt
from srtc_cli.media import limits
from srtc_cli.media.clip import OnDamage
from srtc_cli.media.ffmpeg.endings import Y4M, y4m_cut, y4m_layout
from srtc_cli.media.ffmpeg.process import Ffmpeg
from srtc_cli.media.ffmpeg.spool import Spool
from srtc_cli.media.recording import Recording
from srtc_cli.media.video import VideoClip

_NAME = Path("Standard input")
_EXAMPLE = "as in `ffmpeg -i SOURCE -c copy -f mpegts - | srtc separate - -o DIR`"
# Microseconds of a stream that ffmpeg examines before it decodes. Its default is five seconds.
_BRIEF_LOOK = ["-analyzeduration", "1000000"]


@contextmanager
def open_pipe(scratch: Path) -> Iterator["PipedClip"]:
    """Standard input, which a request to stop ends. `scratch` is a name for a file meanwhile."""
    if sys.stdin is None or sys.stdin.isatty():
        raise InputError(f"Nothing is piped into srtc: send it a video stream, {_EXAMPLE}.")
    with closing(Spool(sys.stdin.fileno(), scratch)) as spool, instead_of_interrupt(spool.stop):
        try:
            yield PipedClip(spool)
        except InputError:
            if spool.stopped:  # Too little had arrived, which is no fault of the stream's.
                raise KeyboardInterrupt from None
            raise


class PipedClip(VideoClip):
    """Passes over its first frames can be repeated. Whatever ends it, what arrived is used."""

    live = True

    def __init__(self, spool: Spool) -> None:
        self.spool = spool
        super().__init__(_Stream(spool))
        _ = self.luma, self.field_order  # Later, the start of the stream may be forgotten.
        first = list(self.layers(0, 1, lambda problem: None)) if self.has_alpha else []
        self._uses_alpha = any(one.alpha.any() for one in first if one and one.alpha is not None)

    def times(self, start: int, stop: int) -> np.ndarray:
        """Those so far."""
        return np.array(self.clock.times[start:stop])

    def begin_at(self, index: int) -> None:
        """Every frame gets the first one's size."""

    def count_frames(self, on_damage: OnDamage) -> int:
        """Those so far."""
        return len(self.clock.times)

    def _check_sizes(self, checked: range, on_damage: OnDamage) -> None:
        on_damage(
            f"{_NAME} changes its frames' size or format, and they are converted to "
            f"{limits.size_text(self.size)}"
        )


class _Stream(Recording):
    def __init__(self, spool: Spool) -> None:
        self.spool = spool
        super().__init__(_NAME, spool.path, ())
        self._y4m = y4m_layout(spool.replay()) if self.header.container == Y4M else None

    def packets(self) -> None:
        """They are not listed: enough of them would be minutes in coming."""

    def start(self, options: Sequence[str], output: Sequence[str], **hooks: Any) -> Ffmpeg:
        command = self._command(None, [*_BRIEF_LOOK, *options], output)
        return Ffmpeg(command, source=self.spool.replay(), **hooks)

    def _no_video(self, problem: str) -> InputError:
        if not self.spool.size:
            return InputError(f"{_NAME} is empty: check the command that sends the stream.")
        return InputError(
            f"{_NAME} is not a video stream ({problem}): give a file by its path, which an MP4 "
            f"usually needs, or send a stream, {_EXAMPLE}, with -f nut for Motion JPEG and other "
            "codecs that MPEG-TS cannot hold."
        )

    def is_harmless(self, line: str) -> bool:
        """A stream that srtc itself has ended may well stop inside a frame."""
        return self.spool.stopped or super().is_harmless(line)

    def finish(self, ffmpeg: Ffmpeg) -> str | None:
        self.spool.check()
        return ffmpeg.finish()

    def _has_failed(self, ffmpeg: Ffmpeg, count: int) -> bool:
        return bool(ffmpeg.code) and not count

    def _sign_of_a_cut(self) -> str | None:
        return None if self.spool.stopped else y4m_cut(self.spool.size, self._y4m)
