"""From a stream's pixel format and colour tags to grey or RGB values at its own depth."""

import re
from dataclasses import dataclass, replace
from functools import cache

import cv2
import numpy as np

from srtc_cli.media.ffmpeg.probe import Header

# The default conversion is off by a level or two, and tints grey. Fields are converted apart.
_EXACT = "flags=bilinear+accurate_rnd+full_chroma_int+bitexact:interl=-1"
# The matrices that ffmpeg's usual converter knows.
_USUAL = {"bt709", "bt470bg", "smpte170m", "smpte240m", "fcc", "bt2020nc", "gbr"}
# Those that only zimg knows, each with the transfer and the primaries that it implies.
_UNUSUAL = {
    "ycgco": ("bt709", "bt709"),
    "bt2020c": ("bt2020-10", "bt2020"),
    "ictcp": ("smpte2084", "bt2020"),
    "chroma-derived-nc": ("bt709", "bt709"),
    "chroma-derived-c": ("bt709", "bt709"),
}
# Under these, zimg decodes by the camera's curve and encodes again by the display's.
_CONSTANT_LUMINANCE = ("bt2020c", "chroma-derived-c")
# Players take untagged video for BT.709 from this long side on, or above this short side.
_HD_LONG_SIDE, _SD_SHORT_SIDE = 1280, 576


@dataclass(frozen=True)
class RawLayout:
    """The raw form in which ffmpeg hands over frames. `white` is its nominal top value."""

    name: str
    planes: int
    dtype: str
    white: float

    @classmethod
    def of(cls, stored: str) -> "RawLayout":
        """The form that loses nothing of the pixel format `stored`."""
        grey = stored.startswith(("gray", "ya", "mono"))
        family, planes = ("gray", 1) if grey else ("gbrp", 3)
        if stored.startswith("gbrap"):  # ffmpeg garbles deep planes when it drops their alpha.
            family, planes = "gbrap", 4
        if re.search(r"f(16|32)", stored):
            return cls(f"{family}f32le", planes, "<f4", 1.0)
        if not stored.endswith(("le", "be")) or re.match(r"(rgb|bgr)(444|555|565)", stored):
            return cls("gray", 1, "u1", 255) if grey else cls("rgb24", 3, "u1", 255)
        stated = re.search(r"(?:p|gray)(9|10|12|14)[lb]e", stored)
        depth = int(stated[1]) if stated else 16
        return cls(f"{family}{depth}le", planes, "<u2", 2**depth - 1)

    @property
    def channels(self) -> int:
        return min(self.planes, 3)


class Conversion:
    """The filters that turn a stream's frames into `layout`, and the way from there to arrays.

    Attributes:
        unusual: Whether the matrix is one that ffmpeg may be unable to convert.
    """

    def __init__(self, header: Header) -> None:
        self.layout = RawLayout.of(header.pixel_format)
        self._header = header
        self._yuv = self.layout.channels == 3 and not re.search(
            "rgb|bgr|gbr|pal|bayer|xyz", header.pixel_format
        )
        if self._yuv and self.layout.name == "rgb24":  # ffmpeg makes planes three times as fast.
            self.layout = replace(self.layout, name="gbrp")
        self.unusual = self._yuv and header.matrix not in {*_USUAL, "unknown"}

    @property
    def filters(self) -> str:
        """Values stay as they are coded: neither transfer nor primaries are converted."""
        header, size = self._header, f"w={self._header.width}:h={self._header.height}"
        if self.unusual:
            transfer, primaries = _UNUSUAL.get(header.matrix, ("bt709", "bt709"))
            if header.matrix == "ictcp" and header.transfer == "arib-std-b67":
                transfer = header.transfer
            if header.matrix.startswith("chroma") and header.primaries != "unknown":
                primaries = header.primaries
            tags = f"setparams=color_trc={transfer}:color_primaries={primaries}"
            return f"{tags},zscale={size}:matrix=gbr:range=full,format={self.layout.name}"
        tags = "setparams=color_trc=unknown:color_primaries=unknown"
        short, long = sorted((header.height, header.width))
        if header.matrix not in _USUAL:
            high_definition = self._yuv and (long >= _HD_LONG_SIDE or short > _SD_SHORT_SIDE)
            tags += ":colorspace=" + ("bt709" if high_definition else "unknown")
        return f"{tags},scale={size}:{_EXACT}"

    def empty(self) -> np.ndarray:
        """Room for one raw frame."""
        header = self._header
        return np.empty(self.layout.planes * header.height * header.width, self.layout.dtype)

    def unpack(self, raw: np.ndarray) -> np.ndarray:
        """A raw frame as (H, W, C)."""
        header, layout = self._header, self.layout
        if layout.name.startswith("gbr"):
            green, blue, red = raw.reshape(-1, header.height, header.width)[:3]
            frame: np.ndarray = cv2.merge([red, green, blue])
        else:
            frame = raw.reshape(header.height, header.width, layout.channels)
        if self.unusual and header.matrix in _CONSTANT_LUMINANCE and frame.dtype.kind == "u":
            return _camera_curve(int(layout.white)).astype(frame.dtype)[frame]
        if self._yuv and not (header.full_range or self.unusual) and frame.dtype == np.uint16:
            # The usual converter puts white at 255/256 of full scale: 1020 for 1023.
            gain = np.float32(layout.white / (layout.white + 1) * 256 / 255)
            return np.minimum(frame * gain + 0.5, layout.white).astype(frame.dtype)
        return frame


@cache
def _camera_curve(white: int) -> np.ndarray:
    """For each value coded by BT.1886's power of 2.4, the same light by BT.709's curve."""
    light = np.linspace(0, 1, white + 1) ** 2.4
    return np.rint(white * np.where(light < 0.018, 4.5 * light, 1.099 * light**0.45 - 0.099))
