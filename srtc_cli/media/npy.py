"""NumPy arrays as clips, mapped a few frames at a time and never unpickled."""

import math
from pathlib import Path
from tokenize import TokenError
from typing import IO

import numpy as np
from numpy.lib import format as npy_format

from srtc_cli.arrays import misplaced_time
from srtc_cli.errors import InputError
from srtc_cli.media import limits
from srtc_cli.media.clip import (
    Clip,
    Layered,
    Layers,
    OnDamage,
    as_frame,
    as_layers,
    chosen_channels,
    frame_dtype,
    is_time,
)
from srtc_cli.media.files import Witness, reading

# NumPy reads all of a header before it checks the length. Real ones have about 128 bytes.
_LONGEST_HEADER = 2**16
# Bytes of frames taken through one mapping, whose pages count as memory until it is closed.
_BATCH_BYTES = 2**24


def _read_header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    """`numpy.load` would refuse a recording that was cut short, whose first frames are sound."""
    if npy_format.read_magic(file) == (1, 0):
        return npy_format.read_array_header_1_0(file)
    if int.from_bytes(file.read(4), "little") > _LONGEST_HEADER:
        raise ValueError("The header is too long.")
    file.seek(-4, 1)
    return npy_format.read_array_header_2_0(file)


class NpyClip(Clip):
    natural_format = "npy"

    def __init__(self, path: Path, channel: int | None = None) -> None:
        super().__init__(path)
        self._witness = Witness(path)
        with reading(path), path.open("rb") as file:
            try:
                shape, column_major, self._stored = _read_header(file)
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
        claimed, *frame_shape = _clip_shape(path, shape, channel)
        # Where the stored axes go in (T, H, W, samples).
        planar = channel is not None and len(shape) == 4 and shape[1] < shape[3]
        self._axes, self._order = (0, 2, 3, 1) if planar else (0, 1, 2, 3), "CF"[column_major]
        self.height, self.width, samples = (frame_shape[axis - 1] for axis in self._axes[1:])
        limits.check_size(path, self.height, self.width)
        limits.check_length(path, claimed)
        self.has_alpha = samples == 4 and channel is None
        self._chosen = chosen_channels(path, samples - self.has_alpha, channel)
        self.channels = self._chosen.stop - self._chosen.start
        self.count = min(claimed, length // (math.prod(frame_shape) * self._stored.itemsize))
        if self.count < 1 or (column_major and self.count < claimed):
            raise InputError(f"{path} holds no whole frame of its {shape} array: save it again.")
        if self.count < claimed:
            self.damage.append(f"{path} is cut short ({self.count} of {claimed} frames are there)")
        self._shape, self._has_three_axes = (self.count, *frame_shape), len(shape) == 3

    def find_time_axis(self) -> None:
        grey = self._mapped()[..., self._chosen.start]
        if self._has_three_axes and is_time(grey, 2, usual=0):
            self._axes, (self.height, self.width, self.count) = (2, 0, 1, 3), grey.shape
            self.notes.append(
                f"{self.path} changes least along its last axis, so that is taken for time. If the "
                "first is, save array[..., None]."
            )
        elif self._shape[3] > 1 or self._has_three_axes:
            self.notes += filter(None, [misplaced_time(grey, str(self.path))])

    def _mapped(self) -> np.ndarray:
        """(T, H, W, samples). Only the pages that are touched take memory."""
        self._witness.check()  # Touching a page that the file has lost would kill the process.
        with reading(self.path):
            stored = np.memmap(self.path, self._stored, "r", self._offset, self._shape, self._order)  # type: ignore[call-overload]
        return np.asarray(stored).transpose(self._axes)

    def layers(self, start: int, stop: int | None, on_damage: OnDamage, step: int = 1) -> Layered:
        indices, size = (
            self.indices(start, stop, step),
            max(1, _BATCH_BYTES // self._mapped()[0].nbytes),
        )
        for at in range(0, len(indices), size):
            batch = indices[at : at + size]
            mapped = self._mapped()[batch.start : batch.stop : step]
            # A file that stores each pixel's whole history in turn is read in one sweep.
            for pixels in np.array(mapped) if self._order == "F" or self._axes[0] else mapped:
                if self.has_alpha:
                    yield as_layers(self.path, pixels)
                else:
                    yield Layers(as_frame(self.path, pixels[..., self._chosen]))


def _clip_shape(path: Path, shape: tuple[int, ...], channel: int | None) -> tuple[int, ...]:
    """`shape` with four axes, time first. (H, W) and (H, W, 3) are single pictures."""
    if len(shape) == 2:
        return 1, *shape, 1
    if len(shape) == 3:
        return (1, *shape) if shape[2] == 3 else (*shape, 1)
    if len(shape) == 4 and (shape[3] in (1, 3, 4) or channel is not None):
        return shape
    raise InputError(
        f"{path} has the shape {shape}: give the axes as (T, H, W) or (T, H, W, 3), time first"
        + (", or take one channel with --channel." if len(shape) == 4 else ".")
    )
