"""Single pictures in and out, in RGB order. Decoding and encoding run outside the GIL."""

import struct
import warnings
from collections.abc import Hashable
from pathlib import Path

import cv2
import numpy as np

from srtc_cli.errors import InputError
from srtc_cli.media import limits
from srtc_cli.media.clip import UnreadableImage, as_frame
from srtc_cli.media.files import reading, replacing
from srtc_cli.media.png import SIGNATURE, encode_png, is_intact

__all__ = ["encode_png", "read_image", "write_image"]

TIFF_SUFFIXES = frozenset({".tif", ".tiff"})
IMAGE_SUFFIXES = TIFF_SUFFIXES | {
    *(".png", ".jpg", ".jpeg", ".jpe", ".jfif", ".jp2", ".bmp", ".webp"),
    *(".pbm", ".pgm", ".ppm", ".pnm"),
}

_PNG_START = SIGNATURE + b"\0\0\0\rIHDR"
_TIFF_STARTS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_EXIF_ORIENTATION = 0x0112
# Unlike IMREAD_UNCHANGED, these keep the depth and also drop alpha and obey EXIF rotation.
_AS_STORED = cv2.IMREAD_ANYDEPTH | cv2.IMREAD_ANYCOLOR

# Damage is reported by the readers, once and in one line.
cv2.utils.logging.setLogLevel(cv2.utils.logging.LOG_LEVEL_SILENT)


def image_kind(path: Path) -> Hashable:
    """A value that pictures of one size, depth and colour model share, from the header alone.

    Refuses a picture past the limits.
    """
    with reading(path), path.open("rb") as file:
        head = file.read(26)
        length = file.seek(0, 2)
    if head.startswith(_TIFF_STARTS):
        from srtc_cli.media.tiff import TiffClip

        stack = TiffClip(path)
        return stack.size, stack.channels, stack.dtype, stack.count
    if length > limits.MAX_IMAGE_BYTES:
        raise InputError(
            f"{path} has {length} bytes, past the limit of {limits.MAX_IMAGE_BYTES} for a picture: "
            "if the file is sound, shrink or crop it first."
        )
    if head.startswith(_PNG_START) and len(head) == 26:
        width, height, *model = struct.unpack(">IIBB", head[16:])
    else:
        width, height, *model = _other_header(path)
    limits.check_size(path, height, width)
    return width, height, *model


def _other_header(path: Path) -> tuple:
    from PIL import Image

    try:
        with warnings.catch_warnings(action="ignore"), Image.open(path) as image:
            return *image.size, image.format, image.mode, image.getexif().get(_EXIF_ORIENTATION)
    except Image.DecompressionBombError:
        raise limits.too_large(path, "an absurd size") from None
    except (OSError, ValueError, SyntaxError) as error:
        raise UnreadableImage(path) from error


def is_animated(path: Path) -> bool:
    """Whether a PNG or WebP file holds several frames."""
    with reading(path), path.open("rb") as file:
        head = file.read(4096)
    if head.startswith(_PNG_START):
        return b"\0\0\0\x08acTL" in head.partition(b"IDAT")[0]
    return head[8:16] == b"WEBPVP8X" and len(head) > 20 and bool(head[20] & 0x02)


def read_image(path: Path) -> np.ndarray:
    """The picture as (H, W, 1) or (H, W, 3): upright, without alpha, at its own depth."""
    path = Path(path)
    image_kind(path)
    with reading(path), path.open("rb") as file:
        if file.read(4) in _TIFF_STARTS:
            from srtc_cli.media.tiff import read_page

            return read_page(path)
        file.seek(0)
        data = file.read()
    # The decoder would print its own complaint about a damaged PNG.
    if data.startswith(_PNG_START) and not is_intact(data):
        raise UnreadableImage(path)
    try:
        pixels = cv2.imdecode(np.frombuffer(data, np.uint8), _AS_STORED)
    except cv2.error as error:
        raise UnreadableImage(path) from error
    if pixels is None:
        raise UnreadableImage(path)
    return as_frame(path, pixels if pixels.ndim == 2 else cv2.cvtColor(pixels, cv2.COLOR_BGR2RGB))


def write_image(path: Path, array: np.ndarray) -> None:
    """Store what `encode_png` takes at `path`, whole or not at all."""
    data = encode_png(array)
    with replacing(Path(path)) as partial:
        partial.write_bytes(data)
