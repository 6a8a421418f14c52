"""From a stream's pixel format and colour tags to grey or RGB values at its own depth."""

import re
from dataclasses import dataclass, replace
from functools import cache

import cv2
import numpy as np

from srtc_cli.media.ffmpeg.luma import NOMINAL, WHOLE, LumaRange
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
_WITH_ALPHA = re.compile(r"^(ya|yuva(?!...p9)|gbrap|pal8|ayuv|vuya|uyva)|rgba|bgra|argb|abgr")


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
        alpha = bool(_WITH_ALPHA.search(stored))
        family = "gray" if grey else "gbrap" if alpha else "gbrp"
        planes = (1 if grey else 3) + alpha
        if re.search(r"f(16|32)", stored):
            return cls(f"{family}f32le", 1 if grey else planes, "<f4", 1.0)
        if not stored.endswith(("le", "be")) or re.match(r"(rgb|bgr)(444|555|565)", stored):
            return cls(("gray", "ya8", "rgb24", "rgba")[planes - 1], planes, "u1", 255)
        stated = re.search(r"(?:p|gray)(9|10|12|14)[lb]e", stored)
        depth = int(stated[1]) if stated else 16
        return cls(f"{'ya' if planes == 2 else family}{depth}le", planes, "<u2", 2**depth - 1)

    @property
    def channels(self) -> int:
        return 1 if self.planes < 3 else 3


def is_yuv(header: Header) -> bool:
    return not re.search("^gray|^ya|^mono|rgb|bgr|gbr|pal|bayer|xyz", header.pixel_format)


def may_pass_nominal(header: Header) -> bool:
    """Whether the stream has room for luma beyond black and white, that can be read."""
    return is_yuv(header) and not header.full_range and header.matrix in {*_USUAL, "unknown"}


def matrix_of(header: Header) -> str | None:
    """The usual matrix by which a YUV stream is read, if it is read by one."""
    if is_yuv(header) and header.matrix == "unknown":
        short, long = sorted((header.height, header.width))
        return "bt709" if long >= _HD_LONG_SIDE or short > _SD_SHORT_SIDE else "smpte170m"
    return header.matrix if is_yuv(header) and header.matrix in _USUAL - {"gbr"} else None


def siting_of(header: Header) -> str:
    """Where the upright frames' chroma lies. A turn moves it, and the middle is then nearest."""
    known = header.siting in ("left", "topleft") and is_yuv(header) and not header.turned
    return header.siting if known else "center"


def siting_options(siting: str, side: str, interlaced: bool) -> str:
    """For the `in` or `out` side of the scale filter, which takes all chroma for centred."""
    across = f":{side}_h_chr_pos=0" if siting.endswith("left") else ""
    return across + (f":{side}_v_chr_pos=0" if siting == "topleft" and not interlaced else "")


class Conversion:
    """The filters that turn a stream's frames into `layout`, and the way from there to arrays.

    `luma` is what becomes 0 and full scale. Grey video is never converted.

    Attributes:
        unusual: Whether the matrix is one that ffmpeg may be unable to convert.
    """

    def __init__(self, header: Header, luma: LumaRange = NOMINAL) -> None:
        self.layout = RawLayout.of(header.pixel_format)
        self._header, self._yuv = header, is_yuv(header)
        self._luma = luma if may_pass_nominal(header) else NOMINAL
        if self._yuv and self.layout.dtype == "u1":  # ffmpeg makes planes three times as fast.
            self.layout = replace(self.layout, name="gbrp" if self.layout.planes == 3 else "gbrap")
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
        if header.matrix not in _USUAL:
            tags += f":colorspace={matrix_of(header) or 'unknown'}"
        if self._luma != NOMINAL:
            tags += ":range=pc"
        siting = siting_options(siting_of(header), "in", bool(header.field_order))
        return f"{tags},scale={size}:{_EXACT}{siting}"

    def empty(self) -> np.ndarray:
        """Room for one raw frame."""
        header = self._header
        return np.empty(self.layout.planes * header.height * header.width, self.layout.dtype)

    def unpack(self, raw: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """A raw frame as (H, W, C), and its alpha if it has any."""
        header, layout = self._header, self.layout
        if layout.name.startswith("gbr"):
            green, blue, red, *rest = raw.reshape(-1, header.height, header.width)
            frame: np.ndarray = cv2.merge([red, green, blue])
        else:
            pixels = raw.reshape(header.height, header.width, layout.planes)
            frame = np.ascontiguousarray(pixels[..., : layout.channels])
            rest = [pixels[..., -1]] * (layout.planes > layout.channels)
        return self._to_full_scale(frame), rest[0] if rest else None

    def _to_full_scale(self, frame: np.ndarray) -> np.ndarray:
        header, top = self._header, int(self.layout.white)
        if self.unusual and header.matrix in _CONSTANT_LUMINANCE and frame.dtype.kind == "u":
            return _camera_curve(top).astype(frame.dtype)[frame]
        if self._luma not in (NOMINAL, WHOLE):
            black, white = (end * (top + 1) / 256 if end < 255 else top for end in self._luma)
            stretch = top / (white - black)
            cv2.addWeighted(frame, stretch, frame, 0, -black * stretch, frame)
            return frame if frame.dtype == np.uint8 else np.minimum(frame, top)
        nominal = self._yuv and self._luma == NOMINAL and not (header.full_range or self.unusual)
        if nominal and frame.dtype == np.uint16:
            # The usual converter puts white at 255/256 of full scale: 1020 for 1023.
            gain = np.float32(top / (top + 1) * 256 / 255)
            return np.minimum(frame * gain + 0.5, top).astype(frame.dtype)
        return frame


@cache
def _camera_curve(white: int) -> np.ndarray:
    """For each value coded by BT.1886's power of 2.4, the same light by BT.709's curve."""
    light = np.linspace(0, 1, white + 1) ** 2.4
    return np.rint(white * np.where(light < 0.018, 4.5 * light, 1.099 * light**0.45 - 0.099))
