"""What ImageJ, OME, MetaMorph and tifffile say about a stack: its axes, scale and times."""

import json
import math
import re
from contextlib import suppress
from dataclasses import dataclass, field
from xml.etree import ElementTree

import numpy as np
import tifffile
from tifffile import RESUNIT

from srtc_cli.media.pictures.calibration import Calibration

# Units of time, by the names that ImageJ's users and OME give them.
_SECONDS = {
    name: seconds
    for seconds, names in {
        1e-9: "ns",
        1e-6: "us µs μs usec microsecond",
        1e-3: "ms msec millisecond",
        1: "s sec second",
        60: "m min minute",
        3600: "h hr hour",
        86400: "d day",
    }.items()
    for name in names.split()
}
# Dots an inch that programs write when they know nothing of the picture's scale.
_SCREENS = (1, 72, 96)
# A TIFF states a resolution as a ratio of 32-bit numbers.
_FINEST = 1e-9


@dataclass
class Description:
    """Attributes:
    axes: The length of each axis that the pages run through, by its letter, slowest first.
    promised: How many pages this file must hold, or 0.
    series: How many OME series have pages in this file.
    places: A page's place along the axes, where that is not its number.
    times: When the planes of each channel were taken, in seconds, if stated.
    """

    axes: list[tuple[str, int]] = field(default_factory=list)
    promised: int = 0
    series: int = 1
    calibration: Calibration = field(default_factory=Calibration)
    places: dict[int, int] = field(default_factory=dict)
    times: dict[int, list[float]] = field(default_factory=dict)

    @property
    def channels(self) -> int:
        return dict(self.axes).get("C", 1)

    def channel_of(self, page: int) -> int:
        letters, sizes = zip(*self.axes, strict=True)
        stride = math.prod(sizes[letters.index("C") + 1 :])
        return self.places.get(page, page) // stride % self.channels


def describe(stack: tifffile.TiffFile, pages: int) -> Description:
    """A description that cannot be understood leaves a plain stack."""
    page = stack.pages.first
    with suppress(ValueError, LookupError, TypeError, ArithmeticError, ElementTree.ParseError):
        if page.is_ome:
            return _ome(page, pages)
        if notes := stack.imagej_metadata:
            names = {"T": "frames", "Z": "slices", "C": "channels"}
            axes = [(letter, int(notes.get(name, 1))) for letter, name in names.items()]
            interval = _seconds(notes.get("finterval"), notes.get("tunit", "s"))
            scale = _by_resolution(page, notes.get("unit"), interval)
            return Description(axes, int(notes.get("images", 1)), calibration=scale)
        if notes := stack.stk_metadata:
            taken = notes["DatetimeCreated"]
            times = list((taken - taken[0]) / np.timedelta64(1, "s")) if taken is not None else []
            return Description(promised=notes["NumberPlanes"], times={0: times})
        if page.shaped_description:
            return _shaped(page, json.loads(page.shaped_description))
        return Description(calibration=_by_resolution(page))
    return Description()


def _shaped(page: tifffile.TiffPage, notes: dict) -> Description:
    shape = [int(size) for size in notes["shape"]]
    axes = list(zip(notes.get("axes") or "Q" * len(shape), shape, strict=True))
    axes = [axis for axis in axes if axis[1] > 1][: -sum(size > 1 for size in page.shape)]
    if len(axes) == 2 and axes[1][0] == "Q":  # As in ImageJ, channels come last unless named.
        axes[1] = "C", axes[1][1]
    return Description(axes, math.prod(shape) // page.size, calibration=_by_resolution(page))


def _seconds(value: str | float | None, unit: str) -> float | None:
    unit = _unescaped(unit).lower()
    with suppress(ValueError):  # The axes still hold.
        seconds = float(value or 0) * _SECONDS.get(unit, _SECONDS.get(unit.removesuffix("s"), 0))
        return seconds if 0 < seconds < math.inf else None
    return None


def _unescaped(text: str) -> str:
    """ImageJ keeps to ASCII."""
    return re.sub(r"\\u([0-9A-Fa-f]{4})", lambda code: chr(int(code[1], 16)), str(text))


def _calibration(sides: list[float], unit: str | None, interval: float | None) -> Calibration:
    if unit and all(_FINEST < side < 1 / _FINEST for side in sides):
        return Calibration((sides[0], sides[1]), _unescaped(unit), interval)
    return Calibration(interval=interval)


def _by_resolution(
    page: tifffile.TiffPage, unit: str | None = None, interval: float | None = None
) -> Calibration:
    dots = page.resolution
    if not unit and page.resolutionunit == RESUNIT.CENTIMETER:
        unit = "cm"
    elif not unit and page.resolutionunit == RESUNIT.INCH and dots[0] not in _SCREENS:
        unit = "inch"
    return _calibration([1 / count if count else 0 for count in dots], unit, interval)


def _ome(page: tifffile.TiffPage, pages: int) -> Description:
    """A series may go on in other files, so it promises no pages."""
    root = ElementTree.fromstring(page.description)

    def is_here(block: ElementTree.Element) -> bool:
        """Each file of a set describes the whole set, and names the file that holds each block."""
        file = block.find("{*}UUID")
        if file is None:
            return True
        return file.text == root.get("UUID") or file.get("FileName") == page.parent.filename

    def axes_of(pixels: ElementTree.Element) -> list[tuple[str, int]]:
        sizes = {letter: int(pixels.get(f"Size{letter}", 1)) for letter in "TZC"}
        sizes["C"] = max(1, sizes["C"] // page.samplesperpixel)
        return [(letter, sizes[letter]) for letter in pixels.get("DimensionOrder", "XYCZT")[:1:-1]]

    series = [
        pixels
        for pixels in root.iterfind("{*}Image/{*}Pixels")
        if int(pixels.get("SizeX", 0)) == page.imagewidth
        and any(map(is_here, pixels.findall("{*}TiffData") or [pixels]))
    ]
    pixels = max(series, key=lambda pixels: math.prod(size for _, size in axes_of(pixels)))
    sides = [float(pixels.get(f"PhysicalSize{axis}", 0)) for axis in "XY"]
    interval = _seconds(pixels.get("TimeIncrement"), pixels.get("TimeIncrementUnit", "s"))
    scale = _calibration(sides, pixels.get("PhysicalSizeXUnit", "µm"), interval)
    found = Description(axes_of(pixels), series=len(series), calibration=scale)
    for block in filter(is_here, pixels.iterfind("{*}TiffData")):
        place, first = 0, int(block.get("IFD", 0))
        for letter, size in found.axes:
            place = place * size + int(block.get(f"First{letter}", 0))
        count = min(pages, int(block.get("PlaneCount", 1 if "IFD" in block.attrib else pages)))
        found.places |= {first + at: place + at for at in range(count)}
    for plane in pixels.iterfind("{*}Plane[@DeltaT]"):
        taken = _seconds(plane.get("DeltaT"), plane.get("DeltaTUnit", "s")) or 0.0
        found.times.setdefault(int(plane.get("TheC", 0)), []).append(taken)
    return found
