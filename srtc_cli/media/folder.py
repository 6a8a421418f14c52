"""A folder of pictures as a clip, and a lone picture as a clip of one frame."""

import os
import re
from collections.abc import Hashable
from itertools import islice, pairwise
from pathlib import Path

import numpy as np

from srtc_cli.errors import InputError
from srtc_cli.media import limits
from srtc_cli.media.clip import Clip, Frames, OnDamage, UnreadableImage
from srtc_cli.media.files import reading
from srtc_cli.media.images import IMAGE_SUFFIXES, image_kind, read_image

_DIGITS = re.compile(r"([0-9]+)")


class PictureClip(Clip):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._picture = read_image(path)
        self.height, self.width, self.channels = self._picture.shape
        self.dtype, self.count = self._picture.dtype, 1

    def frames(self, start: int, stop: int | None, on_damage: OnDamage, step: int = 1) -> Frames:
        for _ in self.indices(start, stop, step):
            yield self._picture.copy()


class FolderClip(Clip):
    def __init__(self, path: Path) -> None:
        names = _picture_names(path)
        if (path / "input").is_dir() and (inner := _picture_names(path / "input")):
            path, names = path / "input", inner
        super().__init__(path)
        if not names:
            raise InputError(
                f"{path} holds no frames: give the folder with the PNG, JPEG, BMP or TIFF files."
            )
        self._names = sorted(self._without_strays(names), key=natural_key)
        self.count = len(self._names)
        self._check_numbers()
        self._survey()

    def _without_strays(self, names: list[str]) -> list[str]:
        """Among numbered frames, a picture with no number (ROI.bmp, preview.png) is not one."""
        strays = {name for name in names if _number(name) is None}
        if not strays or 2 * len(strays) >= len(names):
            return names
        self.notes.append(
            f"Pictures with no frame number in {self.path} are left out: "
            f"{len(strays)}, such as {min(strays)}."
        )
        return [name for name in names if name not in strays]

    def _check_numbers(self) -> None:
        numbers = [_number(name) for name in self._names]
        gaps: list[str] = []
        repeats: list[str] = []
        for names, (before, after) in zip(pairwise(self._names), pairwise(numbers), strict=True):
            if before is not None and after is not None and after != before + 1:
                (gaps if after > before else repeats).append(" and ".join(names))
        if gaps:
            self.damage.append(
                f"{self.path} has gaps in its frame numbers ({len(gaps)}, first between {gaps[0]})"
            )
        if repeats:
            self.notes.append(
                f"Frame numbers in {self.path} repeat or start again, first between {repeats[0]}. "
                "If it holds several clips, give each a folder."
            )

    def _survey(self) -> None:
        """Read every header and decode one picture of each kind, so that a misfit shows now."""
        kinds: set[Hashable] = set()
        self._first: str | None = None
        for name in self._names:
            try:
                if (kind := image_kind(self.path / name)) in kinds:
                    continue
                picture = read_image(self.path / name)
            except InputError as error:
                if _is_damage(error):
                    continue
                raise
            kinds.add(kind)
            if self._first is None:
                self._first, self.dtype = name, picture.dtype
                self.height, self.width, self.channels = picture.shape
            self.channels = max(self.channels, picture.shape[2])
            self._fit(name, picture)
        if self._first is None:
            raise InputError(f"No picture in {self.path} can be read: check the files.")

    def _fit(self, name: str, picture: np.ndarray) -> np.ndarray:
        if picture.shape[:2] != self.size:
            raise InputError(
                f"{self.path / name} is {limits.size_text(picture.shape)} but {self._first} is "
                f"{limits.size_text(self.size)}: give frames of one size."
            )
        if picture.dtype != self.dtype or picture.shape[2] > self.channels:
            raise InputError(
                f"{self.path / name} holds {picture.shape[2]} × {picture.dtype} a pixel but "
                f"{self._first} holds {self.channels} × {self.dtype}: give frames of one depth."
            )
        return picture if picture.shape[2] == self.channels else picture.repeat(3, axis=2)

    def frames(self, start: int, stop: int | None, on_damage: OnDamage, step: int = 1) -> Frames:
        for index in self.indices(start, stop, step):
            name = self._names[index]
            try:
                picture = read_image(self.path / name)
            except InputError as error:
                if not _is_damage(error):
                    raise
                on_damage(f"{self.path / name} cannot be read, so frame {index} counts as missing")
                yield None
            else:
                yield self._fit(name, picture)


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


def _number(name: str) -> int | None:
    """The last number in a file's name."""
    numbers = _DIGITS.findall(name.rpartition(".")[0])
    return int(numbers[-1]) if numbers else None


def natural_key(name: str) -> tuple[list[int | str], str]:
    """Sorts 2.png before 10.png, whatever the case and the extension."""
    parts = _DIGITS.split(name.rpartition(".")[0].casefold())
    return [int(part) if place % 2 else part for place, part in enumerate(parts)], name
