"""A folder of pictures or of TIFF stacks as a clip, and a lone picture as a clip of one frame."""

import os
import re
from bisect import bisect_right
from contextlib import closing
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from srtc_cli.errors import InputError
from srtc_cli.media import limits
from srtc_cli.media.clip import (
    Clip,
    Layered,
    OnDamage,
    PixelForm,
    UnreadableImage,
    several_channels,
)
from srtc_cli.media.files import reading
from srtc_cli.media.images import (
    IMAGE_SUFFIXES,
    TIFF_SUFFIXES,
    PictureHeader,
    is_tiff,
    picture_header,
    read_layers,
)
from srtc_cli.media.pictures.order import (
    FrameOrder,
    counter_label,
    frame_order,
    is_numbered,
    times_in_names,
)

if TYPE_CHECKING:
    from srtc_cli.media.tiff import TiffClip

# Words before a stack's number which say that it is not a later part of one recording.
_NOT_TIME = re.compile("c|ch|chan|channel|cam|camera|fov|pos|position|series|well|xy|z|slice")
# A file of a series that says it has up to this many channels, and no time, is believed.
_MOST_CHANNELS = 4


class PictureClip(Clip):
    loose_channels = 1

    def __init__(self, path: Path, channel: int | None = None) -> None:
        super().__init__(path)
        self._picture = read_layers(path, channel)
        self.height, self.width, self.channels = self._picture.frame.shape
        self.dtype, self.count = self._picture.frame.dtype, 1
        self.has_alpha = self._picture.alpha is not None
        self.natural_format = "mp4" if self.dtype == np.uint8 else "tiff"

    def layers(self, start: int, stop: int | None, on_damage: OnDamage, step: int = 1) -> Layered:
        for _ in self.indices(start, stop, step):
            yield self._picture._replace(frame=self._picture.frame.copy())


def open_picture(path: Path, channel: int | None = None) -> "PictureClip | TiffClip":
    """A picture or a TIFF stack, told apart by content."""
    if not is_tiff(path):
        return PictureClip(path, channel)
    from srtc_cli.media.tiff import TiffClip

    return TiffClip(path, channel)


class FolderClip(Clip):
    def __init__(self, path: Path, channel: int | None = None) -> None:
        names = _picture_names(path)
        if (path / "input").is_dir() and (inner := _picture_names(path / "input")):
            path, names = path / "input", inner
        super().__init__(path)
        if not names:
            raise InputError(
                f"{path} holds no frames: give the folder with the PNG, JPEG, BMP or TIFF files."
            )
        order = frame_order(self._without_strays(names))
        self._names = order.names
        self._report(order)
        self._channel = channel
        known: dict[PictureHeader | PixelForm, PixelForm] = {}
        # What each file holds; None if it cannot be read.
        self._forms: list[PixelForm | None] = []
        # The index of each file's first frame, and then the number of frames.
        self._starts = [0]
        for name in self._names:
            form, count = self._survey(name, known)
            self._forms.append(form)
            self._starts.append(self._starts[-1] + count)
        self.count = self._starts[-1]
        if not known:
            raise InputError(f"No picture in {self.path} can be read: check the files.")
        if self.count > len(self._names) > 1:
            self._check_stacks()
        self.begin_at(0)
        stacked = self.count > len(self._names)
        self.natural_format = "mp4" if self.dtype == np.uint8 and not stacked else "tiff"
        if not stacked:
            self.set_times(times_in_names(self._names))
        if self.taken is None and (interval := self.calibration.interval):
            self.set_times(interval * np.arange(self.count))

    def begin_at(self, index: int) -> None:
        place = self._place_of(index)
        if form := next(filter(None, self._forms[place:]), None):
            self._first = self._names[self._forms.index(form, place)]
            (self.height, self.width), self.dtype = form.size, form.dtype
            self.channels = max(
                other.channels for other in self._forms if other and other.fits(form)
            )

    def _place_of(self, index: int) -> int:
        """Which of the files holds this frame."""
        return bisect_right(self._starts, index) - 1

    def _without_strays(self, names: list[str]) -> list[str]:
        """Among numbered frames, a picture with no number (ROI.bmp, preview.png) is not one."""
        strays = {name for name in names if not is_numbered(name)}
        if len(strays) == len(names):
            return names
        last = max(name for name in names if name not in strays)
        strays -= {name for name in strays if _is_first_part(name, last)}
        if not strays or 2 * len(strays) >= len(names):
            return names
        self.notes.append(
            f"Pictures with no frame number in {self.path} are left out: "
            f"{len(strays)}, such as {min(strays)}."
        )
        return [name for name in names if name not in strays]

    def _report(self, order: FrameOrder) -> None:
        if order.gaps:
            self.damage.append(
                f"{self.path} has gaps in its frame numbers or times "
                f"({len(order.gaps)}, first {order.between(order.gaps[0])})"
            )
        if order.repeats:
            self.notes.append(
                f"Frame numbers in {self.path} repeat or start again, first "
                f"{order.between(order.repeats[0])}. If it holds several clips, give each a folder."
            )
        if order.wraps:
            self.notes.append(
                f"The counter in {self.path} starts again {order.between(order.wraps[0])}, so the "
                f"order is taken to begin at {order.names[0]}."
            )
        if order.restarts:
            self.notes.append(
                f"The numbers in {self.path} leap {order.between(order.restarts[0])}. If the "
                "camera's counter started again, the order is wrong: rename the frames."
            )

    def _survey(
        self, name: str, known: dict[PictureHeader | PixelForm, PixelForm]
    ) -> tuple[PixelForm | None, int]:
        """A file's form and number of frames. Only one picture of each kind is decoded."""
        path = self.path / name
        try:
            header = None if is_tiff(path) else picture_header(path)
            if header and header in known:
                return known[header], 1
            part = open_picture(path, self._channel)
        except InputError as error:
            if _is_damage(error):
                return None, 1
            raise
        if 1 < part.loose_channels <= _MOST_CHANNELS and len(self._names) > 1:
            raise several_channels(path, part.loose_channels)
        if not known:
            self.calibration = part.calibration
        self.has_alpha |= part.has_alpha
        self.damage += part.damage
        self.notes += [] if self.notes else part.notes
        form = PixelForm(part.size, part.channels, part.dtype)
        return known.setdefault(header or form, form), part.count or 1

    def _check_stacks(self) -> None:
        """Stacks are joined only if their names make them parts of one recording."""
        last = self._names[-1]
        parts = [name for name in self._names if not _is_first_part(name, last)]
        if len({re.sub("[0-9]+", "0", name.casefold()) for name in parts}) > 1:
            raise InputError(
                f"{self.path} holds stacks whose names are not one numbered series, from "
                f"{self._names[0]} to {last}: give the stacks themselves, each as a clip."
            )
        if _NOT_TIME.fullmatch(counter_label(self._names)):
            self.notes.append(
                f"The stacks in {self.path} are joined end to end, though names such as {last} "
                "suggest other views of the same time. If so, give each as a clip."
            )

    def _check_fit(self, name: str, form: PixelForm) -> None:
        if form.size != self.size:
            raise InputError(
                f"{self.path / name} is {limits.size_text(form.size)} but {self._first} is "
                f"{limits.size_text(self.size)}: give frames of one size, or select some with "
                "--start and --frames."
            )
        if form.dtype != self.dtype or form.channels > self.channels:
            raise InputError(
                f"{self.path / name} holds {form.channels} × {form.dtype} a pixel but "
                f"{self._first} holds {self.channels} × {self.dtype}: give frames of one depth."
            )

    def layers(self, start: int, stop: int | None, on_damage: OnDamage, step: int = 1) -> Layered:
        indices = self.indices(start, stop, step)
        # A misfit anywhere in the selection shows now, and not after hours of solving.
        for place in range(self._place_of(start), self._place_of(indices.stop - 1) + 1):
            if form := self._forms[place]:
                self._check_fit(self._names[place], form)
        while indices:
            place = self._place_of(indices.start)
            name, (first, end) = self._names[place], self._starts[place : place + 2]
            pages = range(indices.start - first, min(indices.stop, end) - first, indices.step)
            given = 0
            try:
                with closing(self._read(name, pages, on_damage)) as frames:
                    for frame in frames:
                        given += 1
                        yield frame
            except InputError as error:
                if not _is_damage(error):
                    raise
            for index in indices[given : len(pages)]:
                on_damage(f"{self.path / name} cannot be read, so frame {index} counts as missing")
                yield None
            indices = indices[len(pages) :]

    def _read(self, name: str, pages: range, on_damage: OnDamage) -> Layered:
        part = open_picture(self.path / name, self._channel)
        with closing(part.layers(pages.start, pages.stop, on_damage, pages.step)) as pictures:
            for picture in pictures:
                if picture:
                    frame = picture.frame
                    self._check_fit(name, PixelForm(frame.shape[:2], frame.shape[2], frame.dtype))
                    if frame.shape[2] < self.channels:
                        picture = picture._replace(frame=frame.repeat(3, axis=2))
                yield picture


def _is_first_part(name: str, later: str) -> bool:
    """Microscopes go on from run.ome.tif to run_1.ome.tif."""
    stem, dot, ending = name.partition(".")
    continued = re.fullmatch(rf"{re.escape(stem)}[-_@ ]+\D?\d+{re.escape(dot + ending)}", later)
    return bool(continued) and Path(name).suffix.lower() in TIFF_SUFFIXES


def _is_damage(error: InputError) -> bool:
    return isinstance(error, UnreadableImage) or isinstance(error.__cause__, OSError)


def _picture_names(folder: Path) -> list[str]:
    with reading(folder), os.scandir(folder) as entries:
        pictures = (
            entry.name
            for entry in entries
            if not entry.name.startswith(".")
            and Path(entry.name).suffix.lower() in IMAGE_SUFFIXES
            # A link to nothing is a lost frame; a folder or a pipe is no frame at all.
            and (entry.is_file() or not Path(entry.path).exists())
        )
        names = list(islice(pictures, limits.MAX_FILES + 1))
    if len(names) > limits.MAX_FILES:
        raise InputError(f"{folder} holds over {limits.MAX_FILES} pictures: split it first.")
    return names
