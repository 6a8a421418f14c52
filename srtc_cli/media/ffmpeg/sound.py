"""The sound that plays along with some frames of a video, in a form that an MP4 can hold."""

import errno
import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from srtc_cli.media.ffmpeg.probe import PICTURES, SHOW, SHOWN, Track
from srtc_cli.media.ffmpeg.process import Ffmpeg, input_file, local

# Codecs that players accept in an MP4. Any other is turned into AAC.
_COPIED = {"aac", "mp3", "ac3", "eac3", "alac", "opus", "flac"}
_NO_ROOM = tuple(os.strerror(code) for code in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG))


@dataclass(frozen=True)
class Sound:
    """The `tracks` of a video, between seconds from its first frame. No `stop` is the end."""

    path: Path
    tracks: tuple[Track, ...]
    start: float
    stop: float | None

    def extract(self, target: Path, lost: Callable[[str], None]) -> bool:
        """Store it, with `start` at time 0. False if there is none; `lost` hears why.

        Raises OSError if the fault lies with the disk, so that the step can be repeated.
        """
        problem = None
        for copied in (_COPIED, ()):
            codecs = []
            for at, track in enumerate(self.tracks):
                # Silence takes the place of lost packets, which keeps the rest in step.
                encode = [f"-c:a:{at}", "aac", f"-filter:a:{at}", "aresample=async=1"]
                codecs += [f"-c:a:{at}", "copy"] if track.codec in copied else encode
            with Ffmpeg(self._command(target, codecs)) as ffmpeg:
                problem = ffmpeg.finish()
            full = [error for error in ffmpeg.errors if error.endswith(_NO_ROOM)]
            if full or ffmpeg.was_killed:
                raise OSError(full[0] if full else problem)
            if not ffmpeg.code:
                return _holds_sound(target)
        lost(f"the sound ({problem})")
        return False

    @property
    def _maps(self) -> list[str]:
        return [word for track in self.tracks for word in ("-map", f"0:{track.index}")]

    def _command(self, target: Path, codecs: list[str]) -> list[str]:
        start = self._origin() + self.start
        span = ["-ss", f"{start:.6f}"] if start > 0 else []
        span += [] if self.stop is None else ["-t", f"{self.stop - self.start:.6f}"]
        sound = [*self._maps, *codecs, *span, "-f", "mp4", "-y", local(target)]
        # ffmpeg's clock starts with the first stream in use, so the picture is used here too.
        picture = ["-map", "0:V:0", "-c", "copy", "-frames:v", "1", "-f", "null", "-"]
        return ["-max_error_rate", "1", *input_file(self.path), *sound, *picture]

    def _origin(self) -> float:
        """When the first frame shows, on ffmpeg's clock for the picture and the sound together."""
        times: list[float] = []

        def watch(line: str) -> None:
            if shown := SHOWN.search(line):
                times.append(float(shown["seconds"].replace("NOPTS", "0")))

        first = [*PICTURES, "-vf", SHOW, "-frames:v", "1", *self._maps, "-c:a", "copy"]
        command = [*input_file(self.path), *first, "-f", "null", "-"]
        with Ffmpeg(command, verbose=True, on_line=watch) as ffmpeg:
            ffmpeg.finish()
        return times[0] if times else 0.0


def _holds_sound(path: Path) -> bool:
    """A stretch after the sound's end gives a file without a stream."""
    nothing = ["-map", "0:a", "-c", "copy", "-t", "0", "-f", "null", "-"]
    with Ffmpeg([*input_file(path), *nothing]) as ffmpeg:
        ffmpeg.finish()
    return not ffmpeg.code
