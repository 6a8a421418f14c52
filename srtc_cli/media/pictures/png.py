"""A PNG encoder for speed. Every run writes two or three pictures a frame.

libpng, through imagecodecs or OpenCV at their fastest, takes 20 ms for a 720p background and
1.4 ms for a mask. ISA-L takes 5.6 and 0.2 ms for the same size, and the rest of the format is one
subtraction and three chunks.
"""

import struct
from functools import cache
from importlib import import_module
from types import ModuleType

import numpy as np

SIGNATURE = b"\x89PNG\r\n\x1a\n"

# The fastest level at which either library fits its codes to the picture.
_LEVEL = 1
# Each row is stored as its difference from the one above.
_FILTER_UP = 2
_COLOUR_TYPES = {1: 0, 3: 2}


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
