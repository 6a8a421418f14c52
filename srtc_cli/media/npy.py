"""NumPy arrays as clips, read a frame at a time and never unpickled."""

import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from tokenize import TokenError
from typing import IO, Literal

import numpy as np
from numpy.lib import format as npy_format

from srtc_cli.arrays import misplaced_time
from srtc_cli.errors import InputError
from srtc_cli.media import limits
from srtc_cli.media.clip import Clip, Frames, OnDamage, as_frame, colour_channels, frame_dtype
from srtc_cli.media.files import reading
from srtc_cli.media.pictures.alpha import alpha_of

# NumPy reads all of a header before it checks the length. Real ones have about 128 bytes.
_LONGEST_HEADER = 2**16
# Bytes of frames gathered in one pass over a column-major file, and bytes read at a time.
_BATCH_BYTES = 2**26
_READ_BYTES = 2**22


def read_header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    """The shape, whether it is column-major, and the type. Leaves `file` at the first value."""
    if npy_format.read_magic(file) == (1, 0):
        return npy_format.read_array_header_1_0(file)
    if int.from_bytes(file.read(4), "little") > _LONGEST_HEADER:
        raise ValueError("The header is too long.")
    file.seek(-4, 1)
    return npy_format.read_array_header_2_0(file)


class NpyClip(Clip):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        with reading(path), path.open("rb") as file:
            try:
                shape, self._column_major, self._stored = read_header(file)
            except (ValueError, SyntaxError, TypeError, TokenError) as error:
                raise InputError(
                    f"{path} is not a .npy array: write it with numpy.save."
                ) from error
            self._offset = file.tell()
            length = file.seek(0, 2) - self._offset
        if self._stored.hasobject:
            raise InputError(
                f"{path} holds pickled objects, which are never loaded: save an array of numbers."
            )
        self.dtype = frame_dtype(path, self._stored)
        self._shape = _clip_shape(path, shape)
        claimed, self.height, self.width, samples = self._shape
        limits.check_size(path, self.height, self.width)
        limits.check_length(path, claimed)
        self.channels = colour_channels(samples)
        self._frame_bytes = math.prod(self._shape[1:]) * self._stored.itemsize
        self.count = min(claimed, length // self._frame_bytes)
        if self.count < 1 or (self._column_major and self.count < claimed):
            raise InputError(f"{path} holds no whole frame of its {shape} array: save it again.")
        if self.count < claimed:
            self.damage.append(f"{path} is cut short ({self.count} of {claimed} frames are there)")
        self.has_alpha = samples > self.channels
        self._check_axes()

    def _check_axes(self) -> None:
        """Only a lattice of values is read, whatever the array's size."""
        shape = self.count or 1, *self._shape[1:]
        order: Literal["C", "F"] = "F" if self._column_major else "C"
        with suppress(OSError):  # Not every file system, or limit on memory, allows a mapping.
            values = np.memmap(self.path, self._stored, "r", self._offset, shape, order)
            if doubt := misplaced_time(values[..., 0], str(self.path)):
                self.notes.append(doubt)

    def frames(self, start: int, stop: int | None, on_damage: OnDamage, step: int = 1) -> Frames:
        for pixels in self._pictures(self.indices(start, stop, step)):
            yield as_frame(self.path, pixels)

    def alphas(self, start: int, stop: int | None, on_damage: OnDamage, step: int = 1) -> Frames:
        yield from map(alpha_of, self._pictures(self.indices(start, stop, step)))

    def _pictures(self, indices: range) -> Iterator[np.ndarray]:
        with reading(self.path), self.path.open("rb") as file:
            if self._column_major:
                size = max(1, _BATCH_BYTES // self._frame_bytes)
                for first in range(0, len(indices), size):
                    yield from self._gather(file, indices[first : first + size])
                return
            for index in indices:
                file.seek(self._offset + index * self._frame_bytes)
                yield self._read(file, self._shape[1:])

    def _read(self, file: IO[bytes], shape: tuple[int, ...]) -> np.ndarray:
        values = np.fromfile(file, self._stored, math.prod(shape))
        if values.size < math.prod(shape):
            raise InputError(f"{self.path} shrank while it was read: run again.")
        return values.reshape(shape)

    def _gather(self, file: IO[bytes], indices: range) -> np.ndarray:
        """Some frames of a column-major file, which stores each pixel's whole history in turn."""
        count, pixels = self._shape[0], math.prod(self._shape[1:])
        rows = max(1, _READ_BYTES // (count * self._stored.itemsize))
        batch = np.empty((pixels, len(indices)), self._stored)
        file.seek(self._offset)
        for first in range(0, pixels, rows):
            histories = self._read(file, (min(rows, pixels - first), count))
            batch[first : first + rows] = histories[:, indices]
        return batch.reshape(*self._shape[:0:-1], len(indices)).T


def _clip_shape(path: Path, shape: tuple[int, ...]) -> tuple[int, ...]:
    """`shape` as (T, H, W, samples). (H, W) and (H, W, 3) are single pictures."""
    if len(shape) == 2:
        return 1, *shape, 1
    if len(shape) == 3:
        return (1, *shape) if shape[2] == 3 else (*shape, 1)
    if len(shape) == 4 and shape[3] in (1, 3, 4):
        return shape
    raise InputError(
        f"{path} has the shape {shape}: give the axes as (T, H, W) or (T, H, W, 3), time first."
    )
