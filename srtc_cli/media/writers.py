"""Store a clip a window at a time, so that an interrupted run loses only the window in hand."""

import shutil
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, closing, suppress
from dataclasses import dataclass, field
from itertools import islice, pairwise
from pathlib import Path

import numpy as np
from numpy.lib import format as npy_format
from numpy.typing import DTypeLike

from srtc_cli.core.grid.levels import Levels
from srtc_cli.core.grid.windows import Series
from srtc_cli.errors import OutputError, writing
from srtc_cli.media.clip import Format
from srtc_cli.media.convert import to_grey
from srtc_cli.media.ffmpeg.mp4 import (
    Timing,
    copy_picture,
    cut_pieces,
    cut_video,
    dress,
    encode_piece,
    join_pieces,
)
from srtc_cli.media.ffmpeg.tags import VideoTags
from srtc_cli.media.files import flush, put_in_place, replacing
from srtc_cli.media.pictures.calibration import Calibration
from srtc_cli.media.video import VideoClip

_SUFFIXES = {"mp4": ".mp4", "tiff": ".tif", "npy": ".npy"}
# Bytes that plain TIFF can address, and a generous size for one page's tags.
_TIFF_BYTES = 2**32
_TIFF_PAGE_BYTES = 1024
# 255 × 257 is the largest 16-bit value.
_GREY_TO_16_BITS = 257
# The whole of a piece whose frames, grey or in colour, are those of the copied input.
_UNCHANGED = b"1", b"3"


def frame_name(index: int) -> str:
    return f"{index:06d}.png"


def png_holds(dtype: DTypeLike) -> bool:
    return np.dtype(dtype) in (np.uint8, np.uint16, np.bool_)


def png_pixels(frame: np.ndarray, levels: Levels) -> np.ndarray:
    """`frame` itself if PNG can hold it; or else its grey levels 0–255, spread over 16 bits."""
    if png_holds(frame.dtype):
        return frame
    return Levels().from_grey(np.nan_to_num(levels.to_grey(frame)) * _GREY_TO_16_BITS, np.uint16)


def format_warning(format: Format, dtype: DTypeLike) -> str | None:
    """What to tell a user who asks for a lossless format that cannot hold the clip's values."""
    if format != "png" or png_holds(dtype):
        return None
    return (
        f"PNG cannot hold {np.dtype(dtype)} values, so their range is stretched over 16 bits. "
        "Use --format tiff or npy to keep them exactly."
    )


@dataclass(frozen=True)
class ClipWriter:
    """The clip `name`, as one file in `folder`. Its state is on disk, so a new writer carries on.

    Call `write` for each window and `finish` once. Either may be repeated after a crash.
    """

    folder: Path
    name: str
    format: Format
    fps: float
    tags: VideoTags = field(default_factory=VideoTags)
    calibration: Calibration = field(default_factory=Calibration)

    @property
    def path(self) -> Path:
        return self.folder / (self.name + _SUFFIXES[self.format])

    @property
    def _pieces(self) -> Path:
        return self.folder / f".{self.path.name}.pieces"

    @property
    def _copy(self) -> Path:
        return self._pieces / "original"

    def write(
        self,
        first_index: int,
        frames: Series,
        levels: Levels | None = None,
        original: VideoClip | None = None,
    ) -> None:
        """Store (H, W, C) or (H, W) frames, the first of which has `first_index`.

        `levels` maps what an MP4 cannot hold. Without it, values are taken as grey levels.

        `original` is a video that has these very frames at these indices. An MP4 then puts off
        encoding them, and takes that video's packets if all its frames come this way.
        """
        levels = levels or Levels()
        frames = [frame[..., 0] if frame.shape[2:] == (1,) else frame for frame in frames]
        with self._new_piece(first_index, len(frames)) as partial:
            if self.format == "mp4" and original and self._has_copy(original, first_index):
                partial.write_bytes(_UNCHANGED[frames[0].ndim == 3])
            elif self.format == "mp4":
                encode_piece(partial, frames, levels, self.fps, self.tags)
            else:
                _write_npy(partial, (len(frames), *frames[0].shape), frames[0].dtype, frames)

    def write_portable(self, first_index: int, count: int, pictures: Iterable[np.ndarray]) -> None:
        """Store `count` 8-bit (H, W, C) pictures in an MP4, taking one at a time.

        An odd side repeats its last line, as browsers need 4:2:0 chroma and that needs even sides.
        """
        with self._new_piece(first_index, count) as partial:
            encode_piece(partial, map(_even_sided, pictures), Levels(), self.fps, self.tags)

    def _new_piece(self, first_index: int, count: int) -> AbstractContextManager[Path]:
        with writing(self.path):
            self._pieces.mkdir(parents=True, exist_ok=True)
            self.path.unlink(missing_ok=True)
        flush(self.folder)
        return replacing(self._piece(first_index, first_index + count))

    def finish(self, timing: Timing | None = None, sounds: Sequence[Path] = ()) -> Path:
        """Join the pieces into `path`, and remove them.

        An MP4 shows its frames by `timing`, or else at the steady rate, and plays `sounds`.
        """
        if not self.path.exists():
            with replacing(self.path) as partial:
                spans = self._spans()
                pieces = [self._piece(*span) for span in spans]
                if self.format == "mp4":
                    self._join_mp4(partial, spans, timing, sounds)
                elif self.format == "tiff":
                    _join_tiff(partial, pieces, self.calibration)
                else:
                    _write_npy(partial, *_joined(pieces))
        with writing(self._pieces), suppress(FileNotFoundError):
            shutil.rmtree(self._pieces)
        return self.path

    def _has_copy(self, original: VideoClip, first_index: int) -> bool:
        """It is made with the first piece, as the input may be gone by the end."""
        if not first_index:
            draft = self._pieces / "draft"
            if copy_picture(draft, original.recording.file, original.clock.stamp(0)):
                put_in_place(draft, self._copy)
            draft.unlink(missing_ok=True)
        return self._copy.exists()

    def _is_put_off(self, span: tuple[int, ...]) -> bool:
        return self._piece(*span).stat().st_size == len(_UNCHANGED[0])

    def _join_mp4(
        self,
        target: Path,
        spans: list[tuple[int, ...]],
        timing: Timing | None,
        sounds: Sequence[Path],
    ) -> None:
        if timing and all(map(self._is_put_off, spans)):
            dress(target, self._copy, self.tags, sounds)
            if timing.is_kept_by(target):  # ffmpeg may cut the last of uneven, reordered frames.
                return
        join_pieces(target, self._encoded(spans), self.fps, timing, self.tags, sounds)

    def _encoded(self, spans: Sequence[tuple[int, ...]]) -> list[Path]:
        """The pieces' H.264. Those that were put off, which come first, are encoded now."""
        pieces = [self._piece(*span) for span in spans]
        if not (put_off := list(filter(self._is_put_off, spans))):
            return pieces
        video = VideoClip(self._copy)
        video.luma = self.tags.luma
        with closing(video.frames(put_off[0][0], put_off[-1][1], lambda problem: None)) as frames:
            for at, (start, stop) in enumerate(put_off):
                own = (frame for frame in islice(frames, stop - start) if frame is not None)
                if pieces[at].read_bytes() == _UNCHANGED[0]:
                    own = (to_grey(frame)[..., 0] for frame in own)
                pieces[at] = self._pieces / f"late-{at}"
                encode_piece(pieces[at], own, Levels(), self.fps, self.tags)
        return pieces

    def cut(self, target: Path, frames: range, timing: Timing, start: float) -> None:
        """An MP4 of some stored frames, the first of which shows `start` seconds into the clip."""
        spans = [(a, b) for a, b in self._spans() if a < frames.stop and b > frames.start]
        if not spans or spans[0][0] > frames.start:
            raise self._parts_lost()
        with replacing(target) as partial:
            if all(map(self._is_put_off, spans)):
                cut_video(partial, self._copy, start, self.fps, timing, self.tags)
            else:
                skip = frames.start - spans[0][0]
                cut_pieces(partial, self._encoded(spans), skip, self.fps, timing, self.tags)

    def holds(self, frames: range) -> bool:
        """Whether all of these frames are stored."""
        if self.path.exists() or not frames:
            return True
        with suppress(OutputError):
            spans = self._spans()
            return spans[0][0] <= frames.start and frames.stop <= spans[-1][1]
        return False

    def drop_before(self, index: int) -> None:
        """Remove the pieces that end before this frame. The clip can then not be finished."""
        for start, stop in self._spans():
            if stop <= index:
                self._piece(start, stop).unlink()

    def _piece(self, start: int, stop: int) -> Path:
        return self._pieces / f"{start}-{stop}"

    def _spans(self) -> list[tuple[int, ...]]:
        spans = sorted(tuple(map(int, p.name.split("-"))) for p in self._pieces.glob("[0-9]*"))
        if not spans or any(before[1] != after[0] for before, after in pairwise(spans)):
            raise self._parts_lost()
        return spans

    def _parts_lost(self) -> OutputError:
        return OutputError(f"Parts of {self.path} are lost: run again with --force.")


def _even_sided(picture: np.ndarray) -> np.ndarray:
    height, width, channels = picture.shape
    if height % 2 or width % 2:
        picture = np.pad(picture, ((0, height % 2), (0, width % 2), (0, 0)), "edge")
    return picture[..., 0] if channels == 1 else picture


def _write_npy(
    target: Path, shape: tuple[int, ...], dtype: np.dtype, frames: Iterable[np.ndarray]
) -> None:
    header = {"descr": npy_format.dtype_to_descr(dtype), "fortran_order": False, "shape": shape}
    with target.open("wb") as file:
        npy_format.write_array_header_1_0(file, header)
        file.writelines(np.ascontiguousarray(frame).data for frame in frames)


def _mapped(piece: Path) -> np.ndarray:
    try:
        return np.load(piece, mmap_mode="r")
    except (ValueError, EOFError) as error:
        raise OutputError(f"{piece} is cut short: run again with --force.") from error


def _joined(pieces: list[Path]) -> tuple[tuple[int, ...], np.dtype, Iterator[np.ndarray]]:
    """The whole clip's shape, the widest type of any piece, and the frames in that type."""
    shapes, dtypes = zip(*((one.shape, one.dtype) for one in map(_mapped, pieces)), strict=True)
    dtype = np.result_type(*set(dtypes))
    frames = (np.array(frame, dtype) for piece in pieces for frame in _mapped(piece))
    return (sum(shape[0] for shape in shapes), *shapes[0][1:]), dtype, frames


def _join_tiff(target: Path, pieces: list[Path], calibration: Calibration) -> None:
    import tifffile

    shape, dtype, frames = _joined(pieces)
    page_bytes = int(np.prod(shape[1:])) * dtype.itemsize + _TIFF_PAGE_BYTES
    with tifffile.TiffWriter(target, bigtiff=shape[0] * page_bytes >= _TIFF_BYTES) as stack:
        stack.write(frames, shape=shape, dtype=dtype, **calibration.tiff_options(shape))
