"""Single pictures in and out, in RGB order. Decoding and encoding run outside the GIL.

Pillow says what a file holds, but cannot decode 16-bit colour. PNG goes to imagecodecs, which
reports damage in silence; JPEG to simplejpeg, the one binding that passes on libjpeg's complaints;
and the rest to OpenCV.
"""

import io
import logging
import os
import re
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import IO

import cv2
import numpy as np

from srtc_cli.errors import InputError, writing
from srtc_cli.media import limits
from srtc_cli.media.clip import Layers, UnreadableImage, as_layers
from srtc_cli.media.files import reading
from srtc_cli.media.pictures.orientation import ORIENTATION_TAG, upright
from srtc_cli.media.pictures.png import encode_png

__all__ = ["encode_png", "read_image", "write_image"]

TIFF_SUFFIXES = frozenset({".tif", ".tiff", ".btf", ".tf8", ".stk"})
IMAGE_SUFFIXES = TIFF_SUFFIXES | {
    *(".png", ".jpg", ".jpeg", ".jpe", ".jfif", ".jp2", ".bmp", ".webp"),
    *(".pbm", ".pgm", ".ppm", ".pnm"),
}

# Pillow knows too few of TIFF's layouts to be asked about them.
_TIFF_STARTS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
PILLOW_ERRORS = OSError, ValueError, SyntaxError, IndexError, EOFError
# MPO is a JPEG with a preview or a depth map behind it, as phones write.
_JPEGS = ("JPEG", "MPO")
_DEEP_JPEG = "deep JPEG"
# libjpeg's words for lost pixels. Its other complaints, such as of padding, are common in webcams.
_JPEG_DAMAGE = re.compile("premature end|bad (huffman|arithmetic) code|instead of RST", re.I)

# Damage is reported by the readers, once and in one line.
cv2.utils.logging.setLogLevel(cv2.utils.logging.LOG_LEVEL_SILENT)
logging.getLogger("imagecodecs").addHandler(logging.NullHandler())


@dataclass(frozen=True)
class PictureHeader:
    """Pictures with equal headers decode to one size, depth and colour model."""

    format: str | None
    size: tuple[int, int]
    mode: str
    packing: str
    orientation: int
    has_alpha: bool
    frames: int


def is_tiff(path: Path) -> bool:
    with reading(path), path.open("rb", buffering=0) as file:
        return file.read(4) in _TIFF_STARTS


def starts_as_picture(path: Path) -> bool:
    """Whether it is PNG or TIFF. A JPEG's start may also be that of a bare MJPEG video."""
    with reading(path), path.open("rb") as file:
        return file.read(4) in (b"\x89PNG", *_TIFF_STARTS)


def picture_header(path: Path) -> PictureHeader:
    """What a picture file other than TIFF holds. Refuses one past the limits."""
    with reading(path), path.open("rb") as file:
        _check_length(path, file)
        return _header(path, file)


def _check_length(path: Path, file: IO[bytes]) -> None:
    if (length := os.fstat(file.fileno()).st_size) > limits.MAX_IMAGE_BYTES:
        raise InputError(
            f"{path} has {length} bytes, past the limit of {limits.MAX_IMAGE_BYTES} for a picture: "
            "if the file is sound, shrink or crop it first."
        )


def _header(path: Path, file: IO[bytes]) -> PictureHeader:
    from PIL import Image, PngImagePlugin

    # Editors leave megabytes of history in one note. The limit on all notes together still holds.
    PngImagePlugin.MAX_TEXT_CHUNK = PngImagePlugin.MAX_TEXT_MEMORY
    try:
        with warnings.catch_warnings(action="ignore"), Image.open(file) as image:
            png = image.format == "PNG"
            # Pillow would decode a whole PNG in search of EXIF.
            exif = image.getexif() if "exif" in image.info or not png else Image.Exif()
            header = PictureHeader(
                format=image.format,
                size=image.size,
                mode=image.mode,
                packing=str(image.tile[0][3]) if png else "",
                orientation=exif.get(ORIENTATION_TAG, 1),
                has_alpha=image.has_transparency_data,
                frames=1 if image.format in _JPEGS else getattr(image, "n_frames", 1),
            )
    except Image.DecompressionBombError:
        raise limits.too_large(path, "an absurd size") from None
    except PILLOW_ERRORS as error:
        header = _deep_jpeg_header(path, file, error)
    limits.check_size(path, *header.size[::-1])
    return header


def _deep_jpeg_header(path: Path, file: IO[bytes], error: Exception) -> PictureHeader:
    """Pillow opens no JPEG of over 8 bits, as medical and machine-vision cameras write."""
    from simplejpeg import decode_jpeg_header

    file.seek(0)
    try:
        height, width, space, _ = decode_jpeg_header(file.read())
    except ValueError:
        raise UnreadableImage(path) from error
    return PictureHeader(_DEEP_JPEG, (width, height), space, "", 1, has_alpha=False, frames=1)


def read_image(path: Path) -> np.ndarray:
    """The picture as (H, W, 1) or (H, W, 3): upright, without alpha, at its own depth."""
    return read_layers(Path(path)).frame


def read_layers(path: Path, channel: int | None = None) -> Layers:
    if is_tiff(path):
        from srtc_cli.media.tiff import read_page

        return read_page(path, channel)
    with reading(path), path.open("rb", buffering=0) as file:
        _check_length(path, file)
        data = file.read()
    header = _header(path, io.BytesIO(data))
    if header.frames > 1:
        raise InputError(f"{path} is animated where one picture is wanted: give it on its own.")
    try:
        pixels = np.atleast_3d(_decode(path, data, header))
    except (RuntimeError, ValueError, cv2.error) as error:
        raise UnreadableImage(path) from error
    layers = as_layers(path, upright(pixels, header.orientation), channel)
    return layers if header.has_alpha else Layers(layers.frame)


def _decode(path: Path, data: bytes, header: PictureHeader) -> np.ndarray:
    """The samples as they are stored, with any alpha."""
    import imagecodecs

    if header.format == "PNG":
        return imagecodecs.png_decode(data)
    if header.format == _DEEP_JPEG:
        if not data.rstrip(b"\0").endswith(b"\xff\xd9"):  # The decoder would make up the rest.
            raise UnreadableImage(path)
        return imagecodecs.jpeg8_decode(data)
    if header.format in _JPEGS and (pixels := _decode_jpeg(path, data, header)) is not None:
        return pixels
    if (pixels := cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_UNCHANGED)) is None:
        raise UnreadableImage(path)
    return pixels if pixels.ndim == 2 else pixels[..., [2, 1, 0, 3][: pixels.shape[2]]]


def _decode_jpeg(path: Path, data: bytes, header: PictureHeader) -> np.ndarray | None:
    """None for the kinds that simplejpeg leaves alone, such as CMYK and odd chroma sampling."""
    from simplejpeg import decode_jpeg

    space = {"L": "GRAY", "RGB": "RGB"}.get(header.mode)
    for strict in (True, False) if space else ():
        try:
            return decode_jpeg(data, space, strict=strict)
        except ValueError as error:
            if _JPEG_DAMAGE.search(str(error)):
                raise UnreadableImage(path) from error
    return None


def write_image(path: Path, array: np.ndarray) -> None:
    with writing(path):
        path.write_bytes(encode_png(array))
