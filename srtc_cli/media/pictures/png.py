"""A PNG encoder for speed. Every run writes two or three pictures a frame.

libpng spends nearly all its time in zlib. ISA-L deflates several times faster to about the same
size, and the rest of the format is one subtraction and three chunks.
"""

import struct
from functools import cache
from importlib import import_module
from os import SEEK_CUR
from types import ModuleType
from typing import IO

import numpy as np

SIGNATURE = b"\x89PNG\r\n\x1a\n"

# The fastest level at which either library fits its codes to the picture.
_LEVEL = 1
# Each row is stored as its difference from the one above.
_FILTER_UP = 2
# Bytes whose checksum is taken without giving up the GIL, which takes longer to get back.
_BRIEF = 4200
_COLOUR_TYPES = {1: 0, 3: 2}
# Chunks that change nothing about how a picture is read.
_PLAIN_NOTES = (b"pHYs", b"gAMA", b"sRGB", b"cHRM", b"tIME")


@cache
def _deflater() -> ModuleType:
    """Both have one interface and release the GIL. ISA-L is not built for every processor."""
    try:
        return import_module("isal.isal_zlib")
    except ImportError:
        return import_module("zlib")


def encode_png(array: np.ndarray) -> bytes:
    """(H, W), (H, W, 1) or (H, W, 3) of uint8, uint16 or bool as a PNG. True is written as 255."""
    pixels = np.atleast_3d(array * np.uint8(255) if array.dtype == bool else array)
    if pixels.dtype not in (np.uint8, np.uint16) or pixels.shape[2:] not in ((1,), (3,)):
        raise TypeError(f"PNG cannot hold a {array.shape} array of {array.dtype}.")
    height, width, channels = pixels.shape
    big_endian = np.ascontiguousarray(pixels, pixels.dtype.newbyteorder(">"))
    rows = big_endian.reshape(height, -1).view(np.uint8)
    filtered = np.empty((height, 1 + rows.shape[1]), np.uint8)
    filtered[:, 0] = _FILTER_UP
    filtered[0, 1:] = rows[0]
    np.subtract(rows[1:], rows[:-1], out=filtered[1:, 1:])
    header = struct.pack(">IIBB3x", width, height, 8 * pixels.itemsize, _COLOUR_TYPES[channels])
    data = _deflater().compress(filtered.data.cast("B"), _LEVEL)
    chunks = *_chunk(b"IHDR", header), *_chunk(b"IDAT", data), *_chunk(b"IEND", b"")
    return b"".join([SIGNATURE, *chunks])


def _chunk(name: bytes, data: bytes) -> tuple[bytes, ...]:
    check = _deflater().crc32(data, _deflater().crc32(name))
    return struct.pack(">I", len(data)), name, data, struct.pack(">I", check)


def plain_form(file: IO[bytes]) -> tuple[int, int, int] | None:
    """The width, height and channels of an 8-bit PNG that is nothing but a grey or RGB picture."""
    start = file.read(len(SIGNATURE) + 25)
    if start != b"".join([SIGNATURE, *_chunk(b"IHDR", start[16:29].ljust(13))]):
        return None
    width, height, depth, colour_type, methods = struct.unpack_from(">IIBB3s", start, 16)
    while (chunk := file.read(8))[4:] in _PLAIN_NOTES:
        file.seek(int.from_bytes(chunk[:4]) + 4, SEEK_CUR)
    plain = chunk[4:] == b"IDAT" and depth == 8 and not any(methods) and width and height
    channels = {code: count for count, code in _COLOUR_TYPES.items()}.get(colour_type)
    return (width, height, channels) if plain and channels else None


def is_intact(data: bytes) -> bool:
    """Whether a PNG file's pixels pass their checksums, and the file goes on to its end."""
    view, at = memoryview(data), len(SIGNATURE)
    while at + 12 <= len(data):
        length, name = struct.unpack_from(">I4s", data, at)
        end = at + 8 + length
        if name == b"IEND":
            return True
        stated = int.from_bytes(view[end : end + 4])
        # A capital initial marks the chunks that a decoder cannot do without.
        if name[:1].isupper() and _checksum(view[at + 4 : end]) != stated:
            return False
        at = end + 4
    return False


def _checksum(data: memoryview) -> int:
    """libpng cuts a picture into chunks of 8 KiB."""
    crc32 = _deflater().crc32
    return int(crc32(data[_BRIEF:], crc32(data[:_BRIEF])))
