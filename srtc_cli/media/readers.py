"""Pick the reader for a path."""

import re
from itertools import islice
from pathlib import Path

import numpy as np

from srtc_cli.errors import InputError
from srtc_cli.media import limits
from srtc_cli.media.clip import Clip, Layered, OnDamage, UnreadableImage, as_layers
from srtc_cli.media.files import reading
from srtc_cli.media.folder import FolderClip, open_picture
from srtc_cli.media.images import (
    IMAGE_SUFFIXES,
    PILLOW_ERRORS,
    is_tiff,
    picture_header,
    starts_as_picture,
)
from srtc_cli.media.npy import NpyClip
from srtc_cli.media.pictures.orientation import transposes, upright
from srtc_cli.media.video import VideoClip

# A Path folds the two slashes after a URL's scheme into one.
_URL = re.compile(r"(?:^|/)[A-Za-z][A-Za-z0-9+.-]+:/")


def open_clip(name: str | Path, channel: int | None = None) -> Clip:
    """The local file or folder `name` as a clip, or that one channel of it."""
    path = Path(name).absolute()
    with reading(path):
        if path.is_dir():
            return FolderClip(path, channel)
        _check_file(path)
    suffix = path.suffix.lower()
    if suffix == ".npy":
        return NpyClip(path, channel)
    if suffix == ".mat":
        from srtc_cli.media.mat import MatClip

        return MatClip(path, channel)
    is_picture = suffix in IMAGE_SUFFIXES or (not suffix and starts_as_picture(path))
    if is_picture and (is_tiff(path) or picture_header(path).frames == 1):
        return open_picture(path, channel)
    if channel is not None:
        raise InputError(
            f"--channel is for stacks, arrays and folders, and {path} is none of them."
        )
    if not is_picture:
        return VideoClip(path)
    try:
        return VideoClip(path)  # It keeps each frame's time, and 16 bits.
    except InputError:  # ffmpeg misses an animation behind long metadata, and older ones all WebP.
        return AnimationClip(path)


def _check_file(path: Path) -> None:
    if not path.exists():
        if url := _URL.search(path.as_posix()):
            scheme = url[0].strip("/")
            raise InputError(
                f"A URL ({scheme}//...) is never opened: download the clip and give its path, "
                "or pipe it in from ffmpeg and give - as INPUT."
            )
        raise InputError(f"{path} does not exist: check the path.")
    if not path.is_file():
        raise InputError(
            f"{path} is a pipe or a device: save the clip to a file, or send a video to standard "
            "input and give - as INPUT."
        )
    with path.open("rb") as file:
        if not file.read(1):
            raise InputError(f"{path} is empty: check that it was recorded or copied in full.")


class AnimationClip(Clip):
    """One that ffmpeg does not know. Pillow gives 8 bits, and the rate of the first frame."""

    def __init__(self, path: Path) -> None:
        from PIL import Image

        super().__init__(path)
        header = picture_header(path)
        self.has_alpha, self.count = header.has_alpha, header.frames
        limits.check_length(path, self.count)
        self._orientation = header.orientation
        self.height, self.width = header.size[:: 1 if transposes(header.orientation) else -1]
        self.channels, self.dtype = 3, np.dtype(np.uint8)
        try:
            with Image.open(path) as image:
                image.load()  # Only then does WebP tell it.
                milliseconds = image.info.get("duration")
        except PILLOW_ERRORS as error:
            raise UnreadableImage(path) from error
        self.fps = 1000 / milliseconds if milliseconds else None

    def layers(self, start: int, stop: int | None, on_damage: OnDamage, step: int = 1) -> Layered:
        from PIL import Image, ImageSequence

        try:
            with Image.open(self.path) as image:
                for frame in islice(ImageSequence.Iterator(image), start, stop, step):
                    pixels = np.asarray(frame.convert("RGBA"))
                    yield as_layers(self.path, upright(pixels, self._orientation))
        except PILLOW_ERRORS:
            on_damage(f"{self.path} is damaged or cut short")
