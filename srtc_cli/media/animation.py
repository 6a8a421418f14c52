"""Animated pictures that ffmpeg does not know, through Pillow."""

from itertools import islice
from pathlib import Path

import numpy as np
from PIL import Image, ImageSequence

from srtc_cli.media import limits
from srtc_cli.media.clip import Layered, LayeredClip, OnDamage, UnreadableImage, as_layers
from srtc_cli.media.images import PILLOW_ERRORS, picture_header
from srtc_cli.media.pictures.orientation import transposes, upright


class AnimationClip(LayeredClip):
    """Frames have 8 bits, and the rate is that of the first."""

    def __init__(self, path: Path) -> None:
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
        try:
            with Image.open(self.path) as image:
                for frame in islice(ImageSequence.Iterator(image), start, stop, step):
                    pixels = np.asarray(frame.convert("RGBA"))
                    yield as_layers(self.path, upright(pixels, self._orientation))
        except PILLOW_ERRORS:
            on_damage(f"{self.path} is damaged or cut short")
