"""Animated pictures through imageio: their transparency, and those that ffmpeg does not know."""

from contextlib import closing
from itertools import islice
from pathlib import Path

import numpy as np
from PIL import Image

from srtc_cli.media import limits
from srtc_cli.media.clip import Clip, Frames, OnDamage, UnreadableImage, as_frame
from srtc_cli.media.images import picture_header, read_rgba


class AnimationClip(Clip):
    """Frames have 8 bits, and the rate is that of the first."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        header = picture_header(path)
        self.has_alpha, self.count = header.has_alpha, header.frames
        limits.check_length(path, self.count)
        with closing(read_rgba(path)) as frames:
            self.height, self.width, _ = next(frames).shape
        self.channels, self.dtype = 3, np.dtype(np.uint8)
        with Image.open(path) as image:
            image.load()  # Only then does WebP tell it.
            milliseconds = image.info.get("duration")
        self.fps = 1000 / milliseconds if milliseconds else None

    def frames(self, start: int, stop: int | None, on_damage: OnDamage, step: int = 1) -> Frames:
        for pixels in self._pictures(start, stop, on_damage, step):
            yield None if pixels is None else as_frame(self.path, pixels)

    def alphas(self, start: int, stop: int | None, on_damage: OnDamage, step: int = 1) -> Frames:
        for pixels in self._pictures(start, stop, on_damage, step):
            yield None if pixels is None else pixels[..., 3:]

    def _pictures(self, start: int, stop: int | None, on_damage: OnDamage, step: int) -> Frames:
        try:
            yield from islice(read_rgba(self.path), start, stop, step)
        except UnreadableImage:
            on_damage(f"{self.path} is damaged or cut short")
