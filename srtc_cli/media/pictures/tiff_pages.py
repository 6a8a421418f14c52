"""One TIFF page: what it holds, and its stored values as a picture."""

from pathlib import Path

import numpy as np
import tifffile
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC

from srtc_cli.errors import InputError
from srtc_cli.media.pictures.orientation import ORIENTATION_TAG, transposes, upright

# Colour models whose samples are neither grey nor RGB.
_FOREIGN = PHOTOMETRIC.SEPARATED, PHOTOMETRIC.YCBCR, PHOTOMETRIC.CIELAB
# These decoders turn YCbCr into RGB themselves.
_JPEGS = COMPRESSION.JPEG, COMPRESSION.OJPEG, COMPRESSION.ALT_JPEG, COMPRESSION.JPEG_LOSSY
_ALPHAS = EXTRASAMPLE.ASSOCALPHA, EXTRASAMPLE.UNASSALPHA
NO_DATA_TAG = 42113


def needs_converting(page: tifffile.TiffPage) -> bool:
    """Whether the page is in CMYK, Lab or YCbCr as tifffile hands it over."""
    if page.photometric == PHOTOMETRIC.YCBCR and page.compression in _JPEGS:
        return page.planarconfig != tifffile.PLANARCONFIG.CONTIG
    return page.photometric in _FOREIGN


def page_form(path: Path, page: tifffile.TiffPage) -> tuple[tuple[int, int], int, np.dtype]:
    """The picture's upright (H, W), its samples a pixel without alpha, and their type."""
    if page.dtype is None or page.imagedepth > 1:
        raise InputError(
            f"{path} has pages that are not grey or RGB pictures: save a frame a page, time first."
        )
    if page.compression not in tifffile.TIFF.DECOMPRESSORS:
        name = getattr(page.compression, "name", page.compression)
        raise InputError(
            f"{path} uses the TIFF compression {name}, for which there is no decoder: "
            "save it with LZW, Deflate or none."
        )
    size = page.imagelength, page.imagewidth
    size = size[::-1] if transposes(_orientation(page)) else size
    if page.photometric == PHOTOMETRIC.PALETTE or needs_converting(page):
        return size, 3, np.dtype(np.uint8)
    return size, page.samplesperpixel - (alpha_sample(page) is not None), page.dtype


def alpha_sample(page: tifffile.TiffPage) -> int | None:
    """Which sample is alpha. Other extra samples are data, but OpenCV leaves its alpha unnamed."""
    if page.photometric == PHOTOMETRIC.PALETTE or needs_converting(page):
        return None
    if page.photometric == PHOTOMETRIC.RGB and page.samplesperpixel == 4 and not page.extrasamples:
        return 3
    extras = enumerate(page.extrasamples, page.samplesperpixel - len(page.extrasamples))
    return next((at for at, kind in extras if kind in _ALPHAS), None)


def no_data(pixels: np.ndarray, stated: str | None) -> np.ndarray | None:
    """(H, W): where (H, W, C) holds the value that GDAL's tag states."""
    try:
        value = float((stated or "").replace(",", "."))
    except ValueError:
        return None
    with np.errstate(over="ignore"):
        equal = pixels == value
    # A pure colour has a 0 or a 255 in some channel. A negative number or a float is no accident.
    return np.asarray(equal.all(axis=2) if pixels.dtype.kind == "u" else equal.any(axis=2))


def page_picture(page: tifffile.TiffPage, stored: np.ndarray) -> np.ndarray:
    """A page's stored values as a viewer shows them, (H, W, samples)."""
    planes, _, height, width, _ = page.shaped
    pixels = np.moveaxis(stored.reshape(planes, height, width, -1), 0, 2).reshape(height, width, -1)
    if page.photometric == PHOTOMETRIC.PALETTE and page.colormap is not None:
        palette = page.colormap >> (8 if page.colormap.max() > 255 else 0)
        pixels = palette.T.astype(np.uint8).take(pixels[..., 0], axis=0)
    elif page.photometric == PHOTOMETRIC.MINISWHITE and pixels.dtype.kind == "u":
        pixels[..., 0] = 2**page.bitspersample - 1 - pixels[..., 0]
    elif page.photometric == PHOTOMETRIC.MINISWHITE and pixels.dtype == bool:
        # tifffile stores a bool array as min-is-white without inverting it: there, true is true.
        pixels = pixels if page.parent.is_shaped else ~pixels
    return upright(pixels, _orientation(page))


def _orientation(page: tifffile.TiffPage) -> int:
    return page.tags.valueof(ORIENTATION_TAG, 1)
