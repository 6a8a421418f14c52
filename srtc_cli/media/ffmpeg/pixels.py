"""From a stream's pixel format and colour tags to grey or RGB values at its own depth."""

import math
import re
from dataclasses import dataclass
from functools import cache

import cv2
import numpy as np

from srtc_cli.media.ffmpeg.luma import NOMINAL, WHOLE, LumaRange
from srtc_cli.media.ffmpeg.probe import Header

# For what ffmpeg has to resample or unpack. Its default is off by a level or two.
_EXACT = "flags=bilinear+accurate_rnd+full_chroma_int+bitexact:interl=-1"
# The weights of red and blue in luma, under each matrix that is a plain weighted sum.
_WEIGHTS = {
    "bt709": (0.2126, 0.0722),
    "bt470bg": (0.299, 0.114),
    "smpte170m": (0.299, 0.114),
    "smpte240m": (0.212, 0.087),
    "fcc": (0.30, 0.11),
    "bt2020nc": (0.2627, 0.0593),
}
_USUAL = {*_WEIGHTS, "gbr", "unknown"}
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
# Columns and rows of luma for each sample of chroma.
_SUBSAMPLING = {"420": (2, 2), "422": (2, 1), "444": (1, 1)}
# OpenCV multiplies 8-bit pixels by whole multiples of one over this.
_FIXED_POINT = 1024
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
    return bool(matrix_of(header)) and not header.full_range


def matrix_of(header: Header) -> str | None:
    """The usual matrix by which a YUV stream is read, if it is read by one."""
    if is_yuv(header) and header.matrix == "unknown":
        short, long = sorted((header.height, header.width))
        return "bt709" if long >= _HD_LONG_SIDE or short > _SD_SHORT_SIDE else "smpte170m"
    return header.matrix if is_yuv(header) and header.matrix in _WEIGHTS else None


def siting_of(header: Header) -> str:
    """Where the upright frames' chroma lies. A turn moves it, and the middle is then nearest."""
    known = header.siting in ("left", "topleft") and is_yuv(header) and not header.turned
    return header.siting if known else "center"


def siting_options(siting: str, side: str, interlaced: bool) -> str:
    """For the `in` or `out` side of the scale filter, which takes all chroma for centred."""
    across = f":{side}_h_chr_pos=0" if siting.endswith("left") else ""
    return across + (f":{side}_v_chr_pos=0" if siting == "topleft" and not interlaced else "")


def conversion_of(header: Header, luma: LumaRange) -> "Conversion":
    """`luma` is what becomes 0 and full scale."""
    return YuvConversion(header, luma) if matrix_of(header) else Conversion(header)


class Conversion:
    """Frames that ffmpeg hands over in grey or RGB, with their values as they are coded.

    Attributes:
        format, filters: What ffmpeg is asked for. Neither transfer nor primaries are converted.
        samples: How many values a raw frame has.
        unusual: Whether the matrix is one that ffmpeg may be unable to convert.
    """

    def __init__(self, header: Header) -> None:
        self._header, self.layout = header, RawLayout.of(header.pixel_format)
        self.format, self.samples = (
            self.layout.name,
            self.layout.planes * header.height * header.width,
        )
        self.unusual = is_yuv(header) and header.matrix not in _USUAL
        size = f"w={header.width}:h={header.height}"
        self.filters = f"setparams=color_trc=unknown:color_primaries=unknown,scale={size}:{_EXACT}"
        if self.unusual:
            transfer, primaries = _UNUSUAL.get(header.matrix, ("bt709", "bt709"))
            if header.matrix == "ictcp" and header.transfer == "arib-std-b67":
                transfer = header.transfer
            if header.matrix.startswith("chroma") and header.primaries != "unknown":
                primaries = header.primaries
            tags = f"setparams=color_trc={transfer}:color_primaries={primaries}"
            self.format = {"rgb24": "gbrp", "rgba": "gbrap"}.get(self.format, self.format)
            self.filters = f"{tags},zscale={size}:matrix=gbr:range=full,format={self.format}"

    def unpack(self, raw: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """A raw frame as (H, W, C), and its alpha if it has any."""
        header, layout = self._header, self.layout
        if self.format.startswith("gbr"):
            green, blue, red, *rest = raw.reshape(-1, header.height, header.width)
            frame: np.ndarray = cv2.merge([red, green, blue])
        else:
            pixels = raw.reshape(header.height, header.width, layout.planes)
            frame = np.ascontiguousarray(pixels[..., : layout.channels])
            rest = [pixels[..., -1]] * (layout.planes > layout.channels)
        if self.unusual and header.matrix in _CONSTANT_LUMINANCE and frame.dtype.kind == "u":
            frame = _camera_curve(int(layout.white)).astype(frame.dtype)[frame]
        return frame, rest[0] if rest else None


class YuvConversion(Conversion):
    """Frames that come as the decoder's planes. ffmpeg's exact RGB takes three times as long."""

    def __init__(self, header: Header, luma: LumaRange) -> None:
        super().__init__(header)
        top, alpha = int(self.layout.white), self.layout.planes > 3
        # ffmpeg brings rare layouts to 4:4:4, and so too fields, each of which has its own chroma.
        stored = re.match(r"yuv[aj]?(420|422)p", header.pixel_format)
        kind = stored[1] if stored and not header.field_order else "444"
        self.format = f"yuv{'a' * alpha}{kind}p" + f"{top.bit_length()}le" * (top > 255)
        self.filters += f":out_range={'pc' if header.full_range else 'tv'}"
        if kind == "444":
            self.filters += siting_options(siting_of(header), "in", bool(header.field_order))
        across, down = _SUBSAMPLING[kind]
        self._chroma_shape = -(-header.height // down), -(-header.width // across)
        self.samples = (1 + alpha) * header.height * header.width + 2 * math.prod(
            self._chroma_shape
        )
        # From a pixel's place to its place among the chroma's samples.
        left = 0 if siting_of(header).endswith("left") else (1 / across - 1) / 2
        upper = 0 if siting_of(header) == "topleft" else (1 / down - 1) / 2
        self._to_chroma = np.array([[1 / across, 0, left], [0, 1 / down, upper]])
        self._matrix, self._black = _to_rgb(header, WHOLE if header.full_range else luma, top)

    def unpack(self, raw: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        size, pixels = (self._header.height, self._header.width), math.prod(self._chroma_shape)
        luma, *chroma, alpha = np.split(raw, math.prod(size) + np.arange(3) * pixels)
        planes = (self._enlarged(plane.reshape(self._chroma_shape), size) for plane in chroma)
        frame = cv2.merge([luma.reshape(size), *planes])
        if frame.dtype == np.uint8:
            matrix = np.rint(self._matrix * _FIXED_POINT) / _FIXED_POINT  # So grey stays grey.
            frame = cv2.transform(frame, np.c_[matrix, -matrix @ self._black])
        else:
            values = cv2.transform(frame - self._black.astype(np.float32), self._matrix)
            frame = np.clip(values + 0.5, 0, self.layout.white).astype(frame.dtype)
        return frame, alpha.reshape(size) if alpha.size else None

    def _enlarged(self, plane: np.ndarray, size: tuple[int, int]) -> np.ndarray:
        flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
        return cv2.warpAffine(plane, self._to_chroma, size[::-1], None, flags, cv2.BORDER_REPLICATE)


def _to_rgb(header: Header, luma: LumaRange, top: int) -> tuple[np.ndarray, np.ndarray]:
    """The matrix from Y, Cb and Cr to RGB, and the three values of black, to be subtracted first.

    Beyond the nominal range, chroma spans what luma does, as it does in the full range.
    """
    level = (top + 1) / 256
    black, white = luma[0] * level, top if luma[1] == WHOLE[1] else luma[1] * level
    span = 224 * level if luma == NOMINAL else white - black
    red, blue = _WEIGHTS[str(matrix_of(header))]
    weights = np.array([red, 1 - red - blue, blue])
    from_rgb = np.array([weights, [0, 0, 1] - weights, [1, 0, 0] - weights])
    scales = np.array([white - black, span / (2 - 2 * blue), span / (2 - 2 * red)]) / top
    return np.linalg.inv(scales[:, None] * from_rgb), np.array([black, 128 * level, 128 * level])


@cache
def _camera_curve(white: int) -> np.ndarray:
    """For each value coded by BT.1886's power of 2.4, the same light by BT.709's curve."""
    light = np.linspace(0, 1, white + 1) ** 2.4
    return np.rint(white * np.where(light < 0.018, 4.5 * light, 1.099 * light**0.45 - 0.099))
