"""The bytes of a video: how ffmpeg is started on them, and what its failures say about them."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from srtc_cli.errors import InputError, SrtcError
from srtc_cli.media import limits
from srtc_cli.media.ffmpeg.decoder_log import PREDICTING
from srtc_cli.media.ffmpeg.endings import is_several_files, sign_of_a_cut
from srtc_cli.media.ffmpeg.packets import Packets
from srtc_cli.media.ffmpeg.probe import PICTURES, SHOW, Header, is_torn, read_header
from srtc_cli.media.ffmpeg.process import BOUNDS, Ffmpeg, Playlist, input_file
from srtc_cli.media.files import Witness, reading

# For a pass that looks at no pixel.
HASTY = ["-skip_loop_filter", "all", "-skip_idct", "all"]
# By default a change of size or format rebuilds the filters, and their count starts again.
_KEEP_FILTERS = ["-reinit_filter", "0"]
# Attempts at a log that is whole.
_PROBES = 5


class Recording:
    """Messages call it `path`. Its bytes are at `file`, which may be the playlist of `pieces`.

    Attributes:
        header: The stream, as the frame that was probed last shows it.
        damage: Damage seen on opening.
    """

    header: Header

    def __init__(self, path: Path, file: Path, pieces: Sequence[Path]) -> None:
        self.path, self.file, self._one_thread = path, file, True
        self._witnesses = list(map(Witness, pieces))
        self.damage: list[str] = []
        self.probe([], [], required=True)

    @property
    def is_unchanged(self) -> bool:
        """Whether `file` still is the recording that was opened."""
        return all(witness.holds for witness in self._witnesses)

    @property
    def is_at_rest(self) -> bool:
        return all(witness.is_at_rest for witness in self._witnesses)

    def start(self, options: Sequence[str], output: Sequence[str], **hooks: Any) -> Ffmpeg:
        for witness in self._witnesses:
            witness.check()
        return Ffmpeg(self._command(self.file, options, output), **hooks)

    def _command(
        self, file: Path | None, options: Sequence[str], output: Sequence[str]
    ) -> list[str]:
        opening = [*BOUNDS, *_KEEP_FILTERS, *options, *input_file(file, self._one_thread)]
        return [*opening, *PICTURES, *output]

    def probe(self, options: list[str], filters: list[str], required: bool = False) -> None:
        """Set `header` by the first frame that passes. Only a frame's size shows rotation."""
        log: list[str] = []
        show = ["-vf", ",".join([*filters, SHOW]), "-frames:v", "1", "-f", "null", "-"]
        for _ in range(_PROBES):
            log.clear()
            with self.start([*HASTY, *options], show, level="info", on_line=log.append) as ffmpeg:
                problem = self.finish(ffmpeg)
            if not is_torn(log):
                break
        if header := read_header(log):
            limits.check_size(self.path, header.height, header.width)
            if isinstance(self.file, Playlist):
                header = replace(header, notes=self.file.notes)
            self.header, self._one_thread = header, header.codec.startswith(PREDICTING)
        elif required:
            errors = "\n".join(ffmpeg.errors)
            if claim := re.search(r"Picture size (\d+x\d+)", errors):
                raise limits.too_large(self.path, claim[1])
            if "not on whitelist" in errors:
                problem = "it is a playlist, or of a kind that holds no video"
            elif "matches no streams" in errors:
                problem = "it has no video stream"
            raise self._no_video(problem or "it has no frames")

    def _no_video(self, problem: str) -> InputError:
        return InputError(
            f"{self.path} is not a video that can be read ({problem}): "
            "give a video, a GIF, a TIFF stack, a .npy array or a folder of frames."
        )

    def packets(self) -> Packets | None:
        """Refuses a file of which ffmpeg would list, and decode, only a part."""
        with reading(self.path):
            several = is_several_files(self.file, self.header.container)
        if several and self.header.container.startswith("matroska"):  # ffmpeg mostly reads on.
            self.damage.append(f"{self.path} is several files, and some may be unread: use --join")
        elif several:
            raise InputError(
                f"{self.path} is several files end to end, and ffmpeg reads only the first: give "
                "the files themselves, with --join."
            )
        return Packets([*BOUNDS, *input_file(self.file, one_thread=True)], self.header)

    def is_harmless(self, line: str) -> bool:
        return self.header.is_about_other_streams(line)

    def finish(self, ffmpeg: Ffmpeg) -> str | None:
        problem = ffmpeg.finish()
        if ffmpeg.was_killed:
            raise SrtcError(f"ffmpeg was stopped while it read {self.path}: check the free memory.")
        return problem

    def damage_of(self, ffmpeg: Ffmpeg, count: int, at_the_end: bool) -> str | None:
        """What went wrong in a pass that met `count` frames. Raises if it failed outright."""
        problem = self.finish(ffmpeg)
        if self._has_failed(ffmpeg, count):
            reason = "; ".join(dict.fromkeys([*ffmpeg.errors[:1], *ffmpeg.errors[-1:]])) or problem
            raise InputError(
                f"ffmpeg could not read {self.path} ({reason}): check the file, or convert it."
            )
        return (self._sign_of_a_cut() if at_the_end else None) or problem

    def _has_failed(self, ffmpeg: Ffmpeg, count: int) -> bool:
        # After 255, frames that are sound may be left unread.
        return ffmpeg.code == 255 or (bool(ffmpeg.code) and not count)

    def _sign_of_a_cut(self) -> str | None:
        with reading(self.path):
            return sign_of_a_cut(self.file, self.header.container) if self.is_unchanged else None
