"""Truth masks of any convention as CDnet's labels, and CDnet's regions of interest."""

import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import reduce
from pathlib import Path

import numpy as np

from srtc_cli.errors import InputError
from srtc_cli.media.files import reading
from srtc_cli.media.images import read_image
from srtc_cli.media.mask_clip import Census, brightest
from srtc_cli.scoring.metrics import FOREGROUND, OUTSIDE, SHADOW, UNKNOWN

# Share of the marked pixels that must bear one of CDnet's labels. Its own files hold a few strays.
_LABELLED = 0.99
# The palette index that VOC and DAVIS give to pixels that are not scored.
_VOID = 255
# Levels between a pixel's channels from which it has a colour. VOC's darkest colours have 64.
_LEAST_TINT = 32
# Characters of temporalROI.txt. It holds two numbers.
_LONGEST_SPAN = 4096


def read_labels(path: Path) -> np.ndarray:
    """A mask as (H, W, C). Objects that a palette numbers, as in DAVIS and VOC, become white."""
    from PIL import Image, ImageOps

    picture = read_image(path)
    with suppress(OSError), Image.open(path) as image:  # Pillow cannot open every TIFF.
        colours = np.reshape((image.mode == "P" and image.getpalette()) or [0, 0, 0], (-1, 3))
        # A grey palette only stores grey levels in fewer bytes.
        if np.ptp(colours, axis=1).any() and not colours[0].any():
            labels = np.full(256, FOREGROUND, np.uint8)
            labels[_VOID] = FOREGROUND if colours[_VOID:].tolist() == [[255] * 3] else UNKNOWN
            labels[np.flatnonzero(~colours.any(axis=1))] = 0
            return labels[np.asarray(ImageOps.exif_transpose(image))][..., None]
    return picture


def label_reader(frames: Iterable[np.ndarray]) -> Callable[[np.ndarray], np.ndarray]:
    """Look through masks, and return what turns one into (H, W) labels.

    All the frames decide, because in one alone a 1 could be an object or compression noise.
    """
    census, top, marked, labelled, tinted, flat = Census(), 0.0, 0, 0, 0, 0
    for frame in frames:
        census.add(values := np.nan_to_num(brightest(frame)))
        marked += int(np.count_nonzero(values))
        for label in (SHADOW, OUTSIDE, UNKNOWN, FOREGROUND):
            labelled += int(np.count_nonzero(values == label))
        top = np.iinfo(frame.dtype.name).max if frame.dtype.kind in "ui" else 0.0
        if frame.shape[2] > 1:
            inner = values[:-1, :-1]
            dim = _tinted(frame)[:-1, :-1] & (inner <= census.peak / 2)
            even = (inner == values[1:, :-1]) & (inner == values[:-1, 1:])
            tinted += int(np.count_nonzero(dim))
            flat += int(np.count_nonzero(dim & even))
    # A dark colour in flat patches is an object. Compression leaves it only as a fringe.
    painted, peak = 2 * flat > tinted, census.peak
    if labelled >= _LABELLED * marked and peak <= FOREGROUND and not painted:
        return lambda frame: np.nan_to_num(brightest(frame), nan=UNKNOWN).astype(np.uint8)
    # What is not 0/1 or object numbers is white on black, maybe lossy.
    level = 0 if peak <= top / 2 or census.shows_labels() else peak / 2

    def two_labels(frame: np.ndarray) -> np.ndarray:
        values = brightest(frame)
        found = (values > level) | (painted and _tinted(frame))
        return np.select([found, np.isnan(values)], [FOREGROUND, UNKNOWN]).astype(np.uint8)

    return two_labels


def _tinted(frame: np.ndarray) -> np.ndarray:
    """(H, W), true where a pixel is clearly not grey."""
    return brightest(frame) - reduce(np.minimum, frame.transpose(2, 0, 1)) >= _LEAST_TINT


def read_span(path: Path) -> range:
    """The frame indices that temporalROI.txt admits. It gives the first and the last, from 1."""
    with reading(path), path.open(encoding="utf-8-sig", errors="replace") as file:
        text = file.read(_LONGEST_SPAN + 1)
    found = re.fullmatch(r"\s*(\d{1,12})(?:\s*[,;]\s*|\s+)(\d{1,12})[\s\x1a]*", text)
    # A lone 1,700 is as likely one number as two.
    grouped = re.fullmatch(r"\s*\d{1,3},\d{3}\s*", text)
    if not found or grouped or len(text) > _LONGEST_SPAN or int(found[1]) > int(found[2]):
        raise InputError(
            f"{path} holds {text.strip()[:40]!r}: write the first and the last frame to score, "
            "such as 470 1700, in UTF-8."
        )
    return range(int(found[1]) - 1, int(found[2]))
