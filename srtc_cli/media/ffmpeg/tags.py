"""How a player is to show a video's frames: what an MP4 takes over from the input."""

from dataclasses import dataclass
from fractions import Fraction

from srtc_cli.media.ffmpeg.probe import Header

# The tags that H.264 can state, by ffmpeg's names.
_PRIMARIES = (
    "unknown bt709 bt470m bt470bg smpte170m smpte240m film bt2020 smpte428 smpte431 smpte432"
)
_TRANSFERS = (
    "unknown bt709 bt470m bt470bg smpte170m smpte240m linear log100 log316 iec61966-2-4 bt1361e "
    "iec61966-2-1 bt2020-10 bt2020-12 smpte2084 smpte428 arib-std-b67"
)
_HIGH_DYNAMIC_RANGE = ("smpte2084", "arib-std-b67")


@dataclass(frozen=True, kw_only=True)
class VideoTags:
    """The defaults are square, progressive 8-bit frames whose colours are not stated.

    Attributes:
        aspect: A pixel's width over its height.
        field_order: `tff` or `bff` for interlaced frames.
        ten_bits: For high dynamic range, which shows bands in 8 bits.
    """

    aspect: Fraction = Fraction(1)
    field_order: str | None = None
    primaries: str = "unknown"
    transfer: str = "unknown"
    ten_bits: bool = False


def kept_tags(header: Header, *, deep: bool, resized: bool) -> tuple[VideoTags, list[str]]:
    """The tags for frames from this stream, and a phrase for each that cannot be kept."""
    lost = []
    field_order = header.field_order
    if field_order and (resized or header.rotated):
        cause = "--scale blends the fields" if resized else "the frames are turned upright"
        lost.append(f"the field order, as {cause}")
        field_order = None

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
        ten_bits=deep and header.transfer in _HIGH_DYNAMIC_RANGE,
    )
    return tags, lost
