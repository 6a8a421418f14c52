"""A bounded, evenly spread set of small pictures of a run, for its preview and its report.

The folder is the only state. It holds every n-th frame, and n doubles whenever the clip
outgrows it, so the clip's length need not be known. A sample is two files named
`POSITION-INDEX`: a JPEG of three stacked panels, and a PNG of the foreground mask.
"""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np

from srtc_cli.core.grid.levels import Levels
from srtc_cli.core.grid.windows import Series
from srtc_cli.errors import InputError, writing

# With the panel size, this keeps a report at a few megabytes even when every input is speckle.
MOST_SAMPLES = 32
# Pixels in a panel: four of them fill a laptop's screen side by side.
PANEL_PIXELS = 384 * 216
JPEG_QUALITY = 82
# Share of a reduced pixel that must be foreground. Below a half, so that thin objects survive.
FOREGROUND_COVER = 0.25

# Frames. A longer video's length comes from its header, which may be far off.
_MOST_EXPECTED = 4096
_NAME = re.compile(r"(\d+)-(\d+)\.(jpg|png)")


@dataclass(frozen=True, order=True)
class Sample:
    """A stored sample. `index` is the frame's index in the input."""

    index: int
    pictures: Path

    @property
    def foreground(self) -> Path:
        return self.pictures.with_suffix(".png")

    def read(self) -> list[np.ndarray]:
        """The observed, recovered and background pictures in BGR, and the mask, (h, w, 1)."""
        pictures = np.array_split(_read(self.pictures, cv2.IMREAD_COLOR), 3)
        return [*pictures, self.read_foreground()[..., None]]

    def read_foreground(self) -> np.ndarray:
        return _read(self.foreground, cv2.IMREAD_GRAYSCALE)


def save_samples(
    folder: Path,
    *,
    position: int,
    indices: Sequence[int] | np.ndarray,
    frames: Series,
    missing: Series,
    pictures: Callable[[int], tuple[np.ndarray, np.ndarray]],
    masks: np.ndarray,
    levels: Levels,
    expected: int = 0,
) -> None:
    """Sample one window's kept frames, which follow `position` earlier ones, and thin the rest.

    `pictures` gives a frame's X and L. The clip's `expected` length spares the samples that
    would only be thinned out later.
    Saving a window again changes nothing, so a resumed run ends with the same samples.
    """
    stride, length = 1, max(position + len(frames), min(expected, _MOST_EXPECTED))
    while length > stride * MOST_SAMPLES:
        stride *= 2
    size = _panel_size(*missing[0].shape)
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        for at in range(-position % stride, len(frames), stride):
            panels = [_observed(frames[at], missing[at], levels, size)]
            panels += [_shrink(levels.to_bytes(picture), size) for picture in pictures(at)]
            cover = _shrink(masks[at].astype(np.uint8) * np.uint8(255), size)
            stem = folder / f"{position + at:09d}-{indices[at]:06d}"
            _write(stem, np.concatenate(panels), cover > 255 * FOREGROUND_COVER)
        for path in list(folder.iterdir()):
            if (name := _NAME.fullmatch(path.name)) and int(name[1]) % stride:
                path.unlink()


def list_samples(folder: Path) -> list[Sample]:
    """The samples in `folder`, in the order of the clip."""
    names = ((_NAME.fullmatch(path.name), path) for path in folder.glob("*.jpg"))
    samples = sorted(Sample(int(name[2]), path) for name, path in names if name)
    if not samples:
        raise InputError(f"{folder} holds no sampled frames: run `srtc separate` again.")
    return samples


def _panel_size(height: int, width: int) -> tuple[int, int]:
    scale = min(1.0, math.sqrt(PANEL_PIXELS / (height * width)))
    return max(1, round(width * scale)), max(1, round(height * scale))


def _shrink(picture: np.ndarray, size: tuple[int, int]) -> np.ndarray:
    """`picture` at `size`, without a channel axis if it is grey."""
    picture = np.ascontiguousarray(picture)
    # OpenCV averages over areas ten times as fast when it halves.
    while picture.shape[1] >= 2 * size[0] and picture.shape[0] >= 2 * size[1]:
        picture = cv2.resize(picture, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
    return cv2.resize(picture, size)


def _observed(
    frame: np.ndarray, missing: np.ndarray, levels: Levels, size: tuple[int, int]
) -> np.ndarray:
    """The frame with missing pixels in black, as large a share of them at any size."""
    seen = (~missing).view(np.uint8)
    if frame.dtype != np.uint8:
        frame = levels.to_bytes(np.where(missing[..., None], 0, frame))
    picture = _shrink(cv2.copyTo(np.ascontiguousarray(frame), seen), size)
    if size == seen.shape[::-1] or seen.all():
        return picture
    weight = _shrink(seen * np.uint8(255), size)
    weight = weight if picture.ndim == 2 else cv2.merge([weight] * 3)
    shown = cv2.resize(seen, size, interpolation=cv2.INTER_NEAREST)
    return cv2.copyTo(cv2.divide(picture, weight, scale=255), shown)


def _write(stem: Path, pictures: np.ndarray, foreground: np.ndarray) -> None:
    if pictures.ndim == 3:
        pictures = cv2.cvtColor(pictures, cv2.COLOR_RGB2BGR)
    bilevel = cv2.imencode(".png", foreground.view(np.uint8), [cv2.IMWRITE_PNG_BILEVEL, 1])[1]
    stem.with_suffix(".png").write_bytes(bilevel.tobytes())
    jpeg = cv2.imencode(".jpg", pictures, [cv2.IMWRITE_JPEG_QUALITY, JPEG_QUALITY])[1]
    stem.with_suffix(".jpg").write_bytes(jpeg.tobytes())


def _read(path: Path, mode: int) -> np.ndarray:
    data = np.frombuffer(path.read_bytes() if path.is_file() else b"", np.uint8)
    picture = cv2.imdecode(data, mode) if data.size else None
    if picture is None:
        raise InputError(f"{path} is absent or damaged: run `srtc separate` again.")
    return picture
