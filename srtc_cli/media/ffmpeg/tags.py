"""How a player is to show a video's frames: what an MP4 takes over from the input."""

from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from srtc_cli.media.ffmpeg import pixels
from srtc_cli.media.ffmpeg.luma import NOMINAL, WHOLE, LumaRange
from srtc_cli.media.ffmpeg.probe import Header
from srtc_cli.media.ffmpeg.process import RAW, Start

# The tags that H.264 can state, by ffmpeg's names.
_PRIMARIES = (
    "unknown bt709 bt470m bt470bg smpte170m smpte240m film bt2020 smpte428 smpte431 smpte432"
)
_TRANSFERS = (
    "unknown bt709 bt470m bt470bg smpte170m smpte240m linear log100 log316 iec61966-2-4 bt1361e "
    "iec61966-2-1 bt2020-10 bt2020-12 smpte2084 smpte428 arib-std-b67"
)
_HIGH_DYNAMIC_RANGE = ("smpte2084", "arib-std-b67")
DEFAULT_CRF = 18


@dataclass(frozen=True, kw_only=True)
class VideoTags:
    """The defaults are square, progressive 8-bit frames whose colours are not stated.

    Attributes:
        aspect: A pixel's width over its height.
        field_order: `tff` or `bff` for interlaced frames.
        ten_bits: For deep colour video.
        matrix: None is BT.709, or BT.2020 with those primaries.
        full_range: The tag. `luma` says what the frames' 0 and 255 are stored as.
        crf: x264's constant rate factor. At the default the loss cannot be seen.
        notes: The file's title and creation time, by ffmpeg's names.
    """

    aspect: Fraction = Fraction(1)
    field_order: str | None = None
    primaries: str = "unknown"
    transfer: str = "unknown"
    ten_bits: bool = False
    matrix: str | None = None
    full_range: bool = False
    luma: LumaRange = NOMINAL
    siting: str = "center"
    crf: float = DEFAULT_CRF
    notes: tuple[tuple[str, str], ...] = ()

    def as_before_0_2(self) -> "VideoTags":
        """Those for more pieces of a video that an earlier srtc began. All must be coded alike."""
        return replace(
            self,
            ten_bits=self.ten_bits and self.transfer in _HIGH_DYNAMIC_RANGE,
            matrix=None,
            full_range=False,
            luma=NOMINAL if self.full_range else self.luma,
            siting="unspecified",
        )


def upright_field_order(header: Header, start: Start) -> str | None:
    """ffmpeg logs one angle for a half turn and a mirror, so the rows themselves are compared."""
    order = header.field_order
    if not (order and header.turned):
        return order

    def rows(*options: str) -> np.ndarray:
        with start(options, ["-frames:v", "1", "-pix_fmt", "gray", *RAW]) as ffmpeg:
            pixels = np.frombuffer(ffmpeg.pipe.read(), np.uint8)
        return np.sort(np.resize(pixels, (header.height, header.width)), axis=1)

    upright, stored = rows(), rows("-noautorotate")
    if np.array_equal(upright, stored):
        return order
    if np.array_equal(upright, stored[::-1]):
        return order if header.height % 2 else {"tff": "bff", "bff": "tff"}[order]
    return None


def kept_tags(
    header: Header, luma: LumaRange, field_order: str | None, *, resized: bool
) -> tuple[VideoTags, list[str]]:
    """The tags for frames from this stream, and a phrase for each that cannot be kept.

    `luma` is the range that was read, and `field_order` that of the upright frames.
    """
    lost = []
    if header.field_order and (resized or not field_order):
        cause = "--scale blends the fields" if resized else "the frames are turned upright"
        lost.append(f"the field order, as {cause}")
        field_order = None
    layout = pixels.RawLayout.of(header.pixel_format)
    grey, yuv = layout.channels == 1, pixels.is_yuv(header)
    full_range = header.full_range and yuv
    if full_range or (grey and header.limited_range and layout.white < 2**10):
        luma = WHOLE

    def stated(kind: str, tag: str, known: str) -> str:
        if tag in known.split():
            return tag
        lost.append(f"the {kind} tag {tag}, which its encoder does not know")
        return "unknown"

    tags = VideoTags(
        aspect=header.aspect or Fraction(1),
        field_order=field_order,
        primaries=stated("primaries", header.primaries, _PRIMARIES),
        transfer=stated("transfer", header.transfer, _TRANSFERS),
        ten_bits=layout.white > 255 and (yuv or header.transfer in _HIGH_DYNAMIC_RANGE),
        matrix=pixels.matrix_of(header),
        full_range=full_range,
        luma=luma,
        siting=pixels.siting_of(header),
        notes=header.notes,
    )
    return tags, lost
