"""Truth masks of any convention as CDnet's labels, and CDnet's regions of interest."""

import codecs
import re
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np

from srtc_cli.errors import InputError
from srtc_cli.media.mask_clip import brightest
from srtc_cli.scoring.metrics import FOREGROUND, OUTSIDE, SHADOW, UNKNOWN

# Share of the marked pixels that must bear one of CDnet's labels. Its own files hold a few strays.
_LABELLED = 0.99
# Bytes of temporalROI.txt. It holds two numbers.
_LONGEST_SPAN = 4096


def label_reader(frames: Iterable[np.ndarray]) -> Callable[[np.ndarray], np.ndarray]:
    """Look through truth masks, and return what turns one into (H, W) labels.

    All the frames decide, because in one alone a 1 could be an object or compression noise.
    """
    peak, marked, labelled, top = 0.0, 0, 0, 0.0
    for frame in frames:
        values = np.nan_to_num(brightest(frame))
        peak, marked = max(peak, float(values.max())), marked + int(np.count_nonzero(values))
        for label in (SHADOW, OUTSIDE, UNKNOWN, FOREGROUND):
            labelled += int(np.count_nonzero(values == label))
        top = np.iinfo(frame.dtype.name).max if frame.dtype.kind in "ui" else 0.0
    if labelled >= _LABELLED * marked and peak <= FOREGROUND:
        return lambda frame: np.nan_to_num(brightest(frame), nan=UNKNOWN).astype(np.uint8)
    # Small whole numbers are 0/1 or object numbers. Anything else is white on black, maybe lossy.
    level = peak / 2 if peak > top / 2 else 0

    def two_labels(frame: np.ndarray) -> np.ndarray:
        values = brightest(frame)
        return np.select([values > level, np.isnan(values)], [FOREGROUND, UNKNOWN]).astype(np.uint8)

    return two_labels


def read_span(path: Path) -> range:
    """The frame indices that temporalROI.txt admits. It gives the first and the last, from 1."""
    with path.open("rb") as file:
        data = file.read(_LONGEST_SPAN + 1)
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = data.decode("utf-16" if wide else "utf-8-sig", errors="replace")
    found = re.fullmatch(r"\s*(\d{1,12})(?:\s*[,;]\s*|\s+)(\d{1,12})[\s\x1a]*", text)
    # A lone 1,700 is as likely one number as two.
    grouped = re.fullmatch(r"\s*\d{1,3},\d{3}\s*", text)
    if not found or grouped or len(data) > _LONGEST_SPAN or int(found[1]) > int(found[2]):
        raise InputError(
            f"{path} holds {text.strip()[:40]!r}: write the first and the last frame to score, "
            "such as 470 1700."
        )
    return range(int(found[1]) - 1, int(found[2]))
