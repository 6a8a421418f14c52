"""What ImageJ, OME and tifffile say about a stack's pages: whether they are one clip's frames."""

import json
import math
from pathlib import Path
from xml.etree import ElementTree

import tifffile

from srtc_cli.errors import InputError


def claimed_count(path: Path, stack: tifffile.TiffFile) -> int:
    """How many frames the stack's description promises, or 0. Refuses more than one axis."""
    page = stack.pages.first
    try:
        if series := _ome_series(page):  # They may go on in other files, so they promise none.
            count, axes = 0, series[0]
        elif described := stack.imagej_metadata:
            axes = [int(described.get(axis, 1)) for axis in ("channels", "slices", "frames")]
            count = int(described.get("images", 1))
        else:
            axes = [int(size) for size in json.loads(page.shaped_description or "")["shape"]]
            count = math.prod(axes) // page.size
            axes = [size for size in axes if size > 1][: -sum(size > 1 for size in page.shape)]
    except (ValueError, KeyError, TypeError):
        return 0
    if len(series) > 1 and any(math.prod(sizes) > 1 for sizes in series):
        raise InputError(
            f"{path} holds {len(series)} OME series, such as stage positions, which are not one "
            "clip: save each as a stack of its own."
        )
    if sum(size > 1 for size in axes) > 1:
        raise InputError(
            f"{path} has channels or slices as well as time: save one of them as a plain stack."
        )
    return count


def series_count(stack: tifffile.TiffFile) -> int:
    """How many OME series have pages in this file."""
    return len(_ome_series(stack.pages.first))


def _ome_series(page: tifffile.TiffPage) -> list[list[int]]:
    """The channels, slices and time points of each series of the page's size in its file."""
    if not page.is_ome:
        return []
    try:
        root = ElementTree.fromstring(page.description)
        return [
            [
                max(1, int(pixels.get("SizeC", 1)) // page.samplesperpixel),
                *(int(pixels.get(axis, 1)) for axis in ("SizeZ", "SizeT")),
            ]
            for pixels in root.iterfind("{*}Image/{*}Pixels")
            if int(pixels.get("SizeX", 0)) == page.imagewidth and _is_here(pixels, root, page)
        ]
    except (ElementTree.ParseError, ValueError):
        return []


def _is_here(
    pixels: ElementTree.Element, root: ElementTree.Element, page: tifffile.TiffPage
) -> bool:
    """Each file of a set describes all the set's series, and names the files that hold them."""
    files = pixels.findall("{*}TiffData/{*}UUID")
    name = page.parent.filename
    return not files or any(
        file.text == root.get("UUID") or file.get("FileName") == name for file in files
    )
