"""Single pictures in and out, in RGB order. Decoding and encoding run outside the GIL.

Pillow says what a file holds. It cannot decode 16-bit colour, so OpenCV decodes; JPEG goes to
simplejpeg, the one binding that passes on libjpeg's complaints.
"""

import io
import os
import re
import warnings
from collections.abc import Generator
from dataclasses import dataclass
from pathlib import Path
from typing import IO

import cv2
import numpy as np

from srtc_cli.errors import InputError
from srtc_cli.media import limits
from srtc_cli.media.clip import UnreadableImage, as_frame
from srtc_cli.media.files import reading, replacing
from srtc_cli.media.pictures.orientation import ORIENTATION_TAG, upright
from srtc_cli.media.pictures.png import encode_png, is_intact, plain_form

__all__ = ["encode_png", "read_image", "write_image"]

TIFF_SUFFIXES = frozenset({".tif", ".tiff", ".btf", ".tf8"})
IMAGE_SUFFIXES = TIFF_SUFFIXES | {
    *(".png", ".jpg", ".jpeg", ".jpe", ".jfif", ".jp2", ".bmp", ".webp"),
    *(".pbm", ".pgm", ".ppm", ".pnm"),
}

# Pillow knows too few of TIFF's layouts to be asked about them.
_TIFF_STARTS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
# Unlike IMREAD_UNCHANGED, these keep the depth and also drop alpha and obey EXIF rotation.
_AS_STORED = cv2.IMREAD_ANYDEPTH | cv2.IMREAD_ANYCOLOR
# MPO is a JPEG with a preview or a depth map behind it, as phones write.
_JPEGS = ("JPEG", "MPO")
# libjpeg's words for lost pixels. Its other complaints, such as of padding, are common in webcams.
_JPEG_DAMAGE = re.compile("premature end|bad (huffman|arithmetic) code|instead of RST", re.I)

# Damage is reported by the readers, once and in one line.
cv2.utils.logging.setLogLevel(cv2.utils.logging.LOG_LEVEL_SILENT)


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
    if form := plain_form(file):  # Pillow takes as long to open a small picture as to decode it.
        mode = "L" if form[2] == 1 else "RGB"
        header = PictureHeader("PNG", form[:2], mode, mode, 1, has_alpha=False, frames=1)
    else:
        file.seek(0)
        header = _header_by_pillow(path, file)
    limits.check_size(path, *header.size[::-1])
    return header


def _header_by_pillow(path: Path, file: IO[bytes]) -> PictureHeader:
    from PIL import Image, PngImagePlugin

    # Editors leave megabytes of history in one note. The limit on all notes together still holds.
    PngImagePlugin.MAX_TEXT_CHUNK = PngImagePlugin.MAX_TEXT_MEMORY
    try:
        with warnings.catch_warnings(action="ignore"), Image.open(file) as image:
            png = image.format == "PNG"
            # Pillow would decode a whole PNG in search of EXIF.
            exif = image.getexif() if "exif" in image.info or not png else Image.Exif()
            return PictureHeader(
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
    except (OSError, ValueError, SyntaxError, IndexError, EOFError) as error:
        raise UnreadableImage(path) from error


def read_image(path: Path) -> np.ndarray:
    """The picture as (H, W, 1) or (H, W, 3): upright, without alpha, at its own depth."""
    path = Path(path)
    with reading(path), path.open("rb", buffering=0) as file:
        if (data := file.read(4)) not in _TIFF_STARTS:
            _check_length(path, file)
            data += file.read()
    if data in _TIFF_STARTS:
        from srtc_cli.media.tiff import read_page

        return read_page(path)
    header = _header(path, io.BytesIO(data))
    if header.frames > 1:
        raise InputError(f"{path} is animated where one picture is wanted: give it on its own.")
    # The decoder would print its own complaint about a damaged PNG.
    if header.format == "PNG" and not is_intact(data):
        raise UnreadableImage(path)
    pixels = _decode_jpeg(path, data, header) if header.format in _JPEGS else None
    return as_frame(path, _decode(path, data) if pixels is None else pixels)


def _decode(path: Path, data: bytes) -> np.ndarray:
    try:
        pixels = cv2.imdecode(np.frombuffer(data, np.uint8), _AS_STORED)
    except cv2.error as error:
        raise UnreadableImage(path) from error
    if pixels is None:
        raise UnreadableImage(path)
    return pixels if pixels.ndim == 2 else cv2.cvtColor(pixels, cv2.COLOR_BGR2RGB)


def _decode_jpeg(path: Path, data: bytes, header: PictureHeader) -> np.ndarray | None:
    """None for the kinds that simplejpeg leaves alone, such as CMYK and odd chroma sampling."""
    from simplejpeg import decode_jpeg

    space = {"L": "GRAY", "RGB": "RGB"}.get(header.mode)
    for strict in (True, False) if space else ():
        try:
            return upright(decode_jpeg(data, space, strict=strict), header.orientation)
        except ValueError as error:
            if _JPEG_DAMAGE.search(str(error)):
                raise UnreadableImage(path) from error
    return None


def read_rgba(path: Path) -> Generator[np.ndarray, None, None]:
    """Each frame of a picture or an animation, upright, as (H, W, 4) of 8 bits."""
    import imageio.v3 as imageio

    with reading(path), path.open("rb") as file:
        try:
            yield from imageio.imiter(file, plugin="pillow", mode="RGBA", rotate=True)
        except (OSError, ValueError, SyntaxError, EOFError) as error:
            raise UnreadableImage(path) from error


def write_image(path: Path, array: np.ndarray) -> None:
    """Store what `encode_png` takes at `path`, whole or not at all."""
    data = encode_png(array)
    with replacing(Path(path)) as partial:
        partial.write_bytes(data)
