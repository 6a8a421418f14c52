"""MATLAB's files, whose clips have time last. SciPy reads an array whole."""

import copy
import io
import math
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np
from scipy.io import loadmat, whosmat
from scipy.io.matlab import MatReadError, matfile_version

from srtc_cli.errors import InputError
from srtc_cli.media import limits
from srtc_cli.media.clip import (
    Clip,
    Layered,
    Layers,
    OnDamage,
    as_frame,
    chosen_channels,
    frame_dtype,
    is_time,
)
from srtc_cli.media.files import reading

_WHOLE = [f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)]
_TYPES = {"double": "f8", "single": "f4", "logical": "?"} | {name: name for name in _WHOLE}
# Bytes in an array: MATLAB's own limit below version 7.3, twice over.
_LARGEST = 2**32
_DAMAGE = (MatReadError, OSError, ValueError, TypeError, LookupError, ArithmeticError, zlib.error)
_HDF5 = b"\x89HDF"
# The format's codes: a compressed element, the classes of dense numbers, the types that they are
# stored in, and the flag of a complex array.
_COMPRESSED, _DENSE, _STORED, _COMPLEX = 15, range(6, 16), (*range(1, 8), 9, 12, 13), 0x800
# Bytes that hold any array's flags, shape and name, also when they are compressed.
_HEAD = 2**12
_FILE_HEADER = 128
# Bytes of an array that is read on opening, before memory is planned, to check its axes.
_CHECKED_BYTES = 2**27
# A lone matrix this many times as long as it is wide holds a frame in each column, or row.
_UNROLLED = 8


class _Variable(NamedTuple):
    """`words` are its first 32-bit words, in a file of versions 5 to 7."""

    name: str
    shape: tuple[int, ...]
    kind: str
    words: list[int]

    def __str__(self) -> str:
        return f"{self.name} ({'×'.join(map(str, self.shape))} {self.kind})"

    @property
    def time_first(self) -> bool:
        """T×H×W×3, as SciPy saves a NumPy clip."""
        return len(self.shape) == 4 and self.shape[3] == 3 and self.shape[2] > 4

    @property
    def axes(self) -> tuple[int, ...]:
        """(H, W, C, T). As in a .npy file, H×W×3 is one picture in colour."""
        if self.time_first:
            return *self.shape[1:], self.shape[0]
        height, width, *rest = self.shape
        if len(rest) == 1:
            rest = [3, 1] if rest == [3] else [1, *rest]
        return height, width, *(rest or (1, 1))


class MatClip(Clip):
    """The file's one H×W×T or H×W×3×T array, or else its one picture.

    A logical array of that size beside it is its mask. One named Omega marks what was observed.
    """

    natural_format = "npy"

    def __init__(self, path: Path, channel: int | None = None) -> None:
        super().__init__(path)
        with self._open() as file:
            if file.read(len(_HDF5)) == _HDF5 or matfile_version(file)[0] == 2:
                raise InputError(
                    f"{path} is in the HDF5 form of MATLAB 7.3, which srtc does not read: save it "
                    "again with save('clip.mat', 'NAME', '-v7')."
                )
            self._array, self._masks = _choose(path, list(_variables(file)), channel)
            for variable in self._array, *self._masks:
                self._check_head(variable)
        self._omega = next((one for one in self._masks if one.name.lower() == "omega"), None)
        self.dtype = frame_dtype(path, np.dtype(_TYPES[self._array.kind]))
        self.height, self.width, stored, self.count = self._array.axes
        self._chosen = chosen_channels(path, stored, channel)
        self.channels = self._chosen.stop - self._chosen.start
        limits.check_size(path, self.height, self.width)
        self.held_bytes = math.prod(self._array.shape) * (self.dtype.itemsize + bool(self._masks))
        if self.held_bytes > _LARGEST:
            raise InputError(f"{self._array} in {path} claims over 4 GiB: save it as .npy or TIFF.")

    def find_time_axis(self) -> None:
        array = self._array
        if len(array.shape) > 3 or self.held_bytes > _CHECKED_BYTES:
            return
        if self.count != 1 and is_time(stored := self._values[:, :, 0], 0, usual=2):
            self._values = np.moveaxis(stored, 0, 2)[:, :, None]
            if self._observed is not None:
                self._observed = np.moveaxis(self._observed[:, :, 0], 0, 2)[:, :, None]
            self.height, self.width, _, self.count = self._values.shape
            self.notes.append(
                f"{array} in {self.path} changes least along its first axis, so that is taken for "
                f"time. If the last is, save permute({array.name}, [1 2 4 3])."
            )

    def as_mask(self) -> "MatClip":
        if not self._masks:
            return self
        if len(self._masks) > 1 and not self._omega:
            raise _refusal(self.path, "several arrays that could be the mask", self._masks)
        mask = copy.copy(self)
        vars(mask).pop("_values", None)
        mask._array, mask._omega = self._omega or self._masks[0], None
        mask.dtype = np.dtype(np.uint8)
        return mask

    def _check_head(self, variable: _Variable) -> None:
        """SciPy trusts the type of an array's values, and an unknown one crashes the process."""
        if not (words := variable.words):
            return
        flags, at = words[2], 4
        if flags & _COMPLEX or flags & 0xFF not in _DENSE:
            raise InputError(
                f"{variable.name} in {self.path} is complex, sparse or damaged: save real numbers, "
                "as full(real(NAME)) gives them."
            )
        for _ in "shape", "name":  # A short element shares its first word with its length.
            at += 2 if words[at] >> 16 else 2 + 2 * math.ceil(words[at + 1] / 8)
        if words[at] & 0xFFFF not in _STORED:
            raise MatReadError("The values are of no known type.")

    @contextmanager
    def _open(self) -> Iterator[IO[bytes]]:
        with reading(self.path), self.path.open("rb") as file:
            try:
                with warnings.catch_warnings(action="ignore"):
                    yield file
            except InputError:
                raise
            except _DAMAGE as error:
                raise InputError(
                    f"{self.path} is damaged, or is not a binary MATLAB file: save it again with "
                    "save('clip.mat', 'NAME', '-v7')."
                ) from error

    def _load(self, variable: _Variable) -> np.ndarray:
        """(H, W, C, T) as stored: MATLAB keeps whole numbers in the least type that holds them."""
        with self._open() as file:
            values = loadmat(file, variable_names=[variable.name])[variable.name]
            frame_dtype(self.path, values.dtype)  # Version 4 shows complex numbers only now.
            values = np.moveaxis(values, 0, 3) if variable.time_first else values
            return np.reshape(values, variable.axes, order="F")

    @cached_property
    def _values(self) -> np.ndarray:
        return self._load(self._array)

    @cached_property
    def _observed(self) -> np.ndarray | None:
        return self._load(self._omega) if self._omega else None

    def layers(self, start: int, stop: int | None, on_damage: OnDamage, step: int = 1) -> Layered:
        for index in self.indices(start, stop, step):
            at = np.s_[:, :, self._chosen, index]
            frame = as_frame(self.path, self._values[at].astype(_TYPES[self._array.kind]))
            lost = None if self._observed is None else np.asarray(~self._observed[at].all(axis=2))
            yield Layers(frame, no_data=lost)


def _variables(file: IO[bytes]) -> Iterator[_Variable]:
    """Each is listed alone, since `whosmat` fails on a file with any object, as a string is."""
    if matfile_version(file)[0] == 0:
        yield from (_Variable(name, shape, held, []) for name, shape, held in whosmat(file))
        return
    file.seek(0)
    start = file.read(_FILE_HEADER)
    word = np.dtype("<u4" if start.endswith(b"IM") else ">u4")
    while tag := file.read(8):
        kind, size = np.frombuffer(tag, word).tolist()
        head = file.read(min(size, _HEAD))
        file.seek(size - len(head), io.SEEK_CUR)
        element = (
            zlib.decompressobj().decompress(head, _HEAD) if kind == _COMPRESSED else tag + head
        )
        words = np.frombuffer(element, word, len(element) // 4).tolist()[2:]
        with suppress(TypeError):
            name, shape, held = whosmat(io.BytesIO(start + element))[0]
            if not name.startswith("__"):  # Where MATLAB keeps the objects' content.
                yield _Variable(name, shape, held, words)


def _choose(
    path: Path, variables: list[_Variable], channel: int | None
) -> tuple[_Variable, list[_Variable]]:
    """The clip, and the logical arrays of its shape."""

    def is_usable(one: _Variable) -> bool:
        if one.kind not in _TYPES or len(one.shape) > 4 or min(one.shape) < 1:
            return False
        return min(one.axes[:2]) > 1 and (one.axes[2] in (1, 3) or channel is not None)

    usable = list(filter(is_usable, variables))
    clips = [one for one in usable if one.axes[3] > 1]
    if not clips and (nest := next((v for v in variables if v.kind in ("struct", "cell")), None)):
        raise InputError(
            f"{path} has no array of frames, unless within {nest}. Make one, as in V = cat(4, "
            "video.frames.cdata) or cat(4, frames{:}), and save('clip.mat', 'V')."
        )
    found = [one for one in clips or usable if one.kind != "logical"] or clips or usable
    if not clips and (flat := [v for v in found if max(v.shape) > _UNROLLED * min(v.shape[:2])]):
        raise InputError(
            f"{path} has no array of frames, but {flat[0]} may hold one in each column. If so, "
            f"save V = reshape({flat[0].name}, height, width, []), or its transpose's for rows."
        )
    if len(found) == 1:
        masks = [one for one in usable if one.kind == "logical" and one.shape == found[0].shape]
        return found[0], [one for one in masks if one is not found[0]]
    held = "several arrays that could be the clip" if found else "no H×W×T or H×W×3×T array"
    raise _refusal(path, held, found or variables)


def _refusal(path: Path, held: str, variables: list[_Variable]) -> InputError:
    return InputError(
        f"{path} holds {held}: {', '.join(map(str, variables)) or 'it is empty'}. Save the one "
        "that you want alone, with save('clip.mat', 'NAME')."
    )
