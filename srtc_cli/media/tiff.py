"""TIFF stacks, read a page at a time."""

import json
import logging
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import cv2
import numpy as np
import tifffile

from srtc_cli.errors import InputError
from srtc_cli.media import limits
from srtc_cli.media.clip import (
    Clip,
    Frames,
    OnDamage,
    UnreadableImage,
    as_frame,
    colour_channels,
    frame_dtype,
)
from srtc_cli.media.files import reading

_MIN_IS_WHITE, _PALETTE = 0, 3
# Grey and RGB. Other colour models, such as CMYK and YCbCr, need converting.
_PLAIN_MODELS = (_MIN_IS_WHITE, 1, 2, _PALETTE)
_ORIENTATION = 274
# For each orientation: whether to transpose, then the step along rows and along columns.
_UPRIGHT = {
    **{2: (False, 1, -1), 3: (False, -1, -1), 4: (False, -1, 1)},
    **{5: (True, 1, 1), 6: (True, 1, -1), 7: (True, -1, -1), 8: (True, -1, 1)},
}
# OpenCV walks the file from its start for every request, so pages are fetched this many bytes
# at a time.
_BATCH_BYTES = 2**25

# Damage is reported by the reader, once. Without a handler tifffile prints its own view of it.
logging.getLogger("tifffile").addHandler(logging.NullHandler())


@contextmanager
def _opened(path: Path) -> Iterator[tifffile.TiffFile]:
    with reading(path), path.open("rb") as file:
        try:
            stack = tifffile.TiffFile(file, is_scanimage=False, is_lsm=False, is_ndpi=False)
        except Exception as error:  # A broken header fails in many ways.
            raise UnreadableImage(path) from error
        with stack:
            yield stack


class TiffClip(Clip):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        # The pages that are frames, leaving out thumbnails.
        self._pages: list[int] = []
        with _opened(path) as stack:
            whole = self._survey(stack)
            if not self._pages:
                raise UnreadableImage(path)
            self.count = len(self._pages)
            claimed = _claimed_count(path, stack)
            limits.check_length(path, claimed)
            # ImageJ lists only the first page of a large stack, and a stack that is cut short may
            # have lost its list. The frames then lie end to end from the first.
            first = stack.pages.first
            self._unlisted = claimed > 1 and self.count == 1 and first.is_final
            if self._unlisted:
                stored = (stack.filehandle.size - first.dataoffsets[0]) // first.nbytes
                self.count = max(1, min(claimed, stored))
        if self.count < claimed or not whole:
            self.damage.append(f"{path} is damaged or cut short (after {self.count} frames)")

    def _survey(self, stack: tifffile.TiffFile) -> bool:
        """Check every page's header. Returns whether the list of pages ends as it should."""
        try:
            for number in range(len(stack.pages)):
                page = stack.pages[number].aspage()
                if not (page.is_reduced and self._pages):
                    self._check(page, number)
                    self._pages.append(number)
            stack.filehandle.seek(stack.pages.next_page_offset or 0)
            link = stack.filehandle.read(stack.tiff.offsetsize)
        except InputError:
            raise
        except Exception:
            return False
        return link == bytes(stack.tiff.offsetsize)

    def _check(self, page: tifffile.TiffPage, number: int) -> None:
        size = page.imagelength, page.imagewidth
        limits.check_size(self.path, *size)
        if page.is_tiled:
            limits.check_size(self.path, page.tilelength, page.tilewidth)
        if page.dtype is None or page.samplesperpixel > 4 or page.imagedepth > 1:
            raise InputError(
                f"{self.path} has pages that are not grey or RGB pictures: save a frame a page."
            )
        size = size[::-1] if _upright(page)[0] else size
        palette = page.photometric == _PALETTE
        channels = 3 if palette else colour_channels(page.samplesperpixel)
        dtype = np.dtype(np.uint8) if palette else frame_dtype(self.path, page.dtype)
        if not self._pages:
            (self.height, self.width), self.channels, self.dtype = size, channels, dtype
        if (size, dtype) != (self.size, self.dtype):
            raise InputError(
                f"Page {number} of {self.path} is {limits.size_text(size)} {dtype} but page 0 is "
                f"{limits.size_text(self.size)} {self.dtype}: give frames of one size and depth."
            )
        self.channels = max(self.channels, channels)

    def frames(self, start: int, stop: int | None, on_damage: OnDamage, step: int = 1) -> Frames:
        fetched: dict[int, np.ndarray] = {}
        with _opened(self.path) as stack:
            for index in self.indices(start, stop, step):
                try:
                    frame = self._decode(stack, index, fetched)
                except MemoryError:
                    raise
                except Exception:  # Each codec has its own errors.
                    on_damage(f"Page {index} of {self.path} cannot be read and counts as missing")
                    yield None
                else:
                    yield frame if frame.shape[2] == self.channels else frame.repeat(3, axis=2)

    def _decode(
        self, stack: tifffile.TiffFile, index: int, fetched: dict[int, np.ndarray]
    ) -> np.ndarray:
        number = self._pages[0 if self._unlisted else index]
        page = stack.pages[number].aspage()
        if sum(page.databytecounts) > stack.filehandle.size:
            raise UnreadableImage(self.path)
        if self._unlisted:
            assert page.dtype is not None
            stack.filehandle.seek(page.dataoffsets[0] + index * page.nbytes)
            pixels = stack.filehandle.read_array(stack.byteorder + page.dtype.char, page.size)
        elif _tifffile_decodes(page):
            pixels = page.asarray(maxworkers=1)
        else:
            return self._decode_with_opencv(number, fetched)
        return as_frame(self.path, _picture(page, pixels))

    def _decode_with_opencv(self, number: int, fetched: dict[int, np.ndarray]) -> np.ndarray:
        """For LZW, JPEG and the other codings that tifffile leaves to an optional package."""
        if number not in fetched:
            fetched.clear()
            frame_bytes = self.height * self.width * self.channels * self.dtype.itemsize
            count = max(1, min(_BATCH_BYTES // frame_bytes, self._pages[-1] + 1 - number))
            flags = cv2.IMREAD_ANYDEPTH | cv2.IMREAD_ANYCOLOR
            name = str(self.path).encode().decode()  # OpenCV crashes on a name that is not UTF-8.
            fetched.update(enumerate(cv2.imreadmulti(name, number, count, flags=flags)[1], number))
        frame = as_frame(self.path, np.atleast_3d(fetched[number])[..., :3][..., ::-1])
        if (frame.shape[:2], frame.dtype) != (self.size, self.dtype):
            raise UnreadableImage(self.path)
        return frame[..., : self.channels]


def read_page(path: Path) -> np.ndarray:
    """The picture in a TIFF file that has only one."""
    stack = TiffClip(path)
    if stack.count != 1:
        raise InputError(f"{path} has {stack.count} pages where one is wanted: give it on its own.")
    (frame,) = stack.frames(0, 1, lambda problem: None)
    if frame is None:
        raise UnreadableImage(path)
    return frame


def write_page(path: Path, frame: np.ndarray) -> None:
    """Store a frame of any type exactly."""
    grey = frame.shape[2] == 1
    tifffile.imwrite(path, frame[..., 0] if grey else frame, photometric=None if grey else "rgb")


def _tifffile_decodes(page: tifffile.TiffPage) -> bool:
    return (
        page.photometric in _PLAIN_MODELS
        and page.compression in tifffile.TIFF.DECOMPRESSORS
        and page.predictor in (1, 2)
        and page.bitspersample in (1, 8, 16, 32, 64)
    )


def _upright(page: tifffile.TiffPage) -> tuple[bool, int, int]:
    return _UPRIGHT.get(page.tags.valueof(_ORIENTATION, 1), (False, 1, 1))


def _picture(page: tifffile.TiffPage, stored: np.ndarray) -> np.ndarray:
    """A page's stored values as a viewer shows them, (H, W, samples)."""
    planes, _, height, width, _ = page.shaped
    pixels = np.moveaxis(stored.reshape(planes, height, width, -1), 0, 2).reshape(height, width, -1)
    if page.photometric == _PALETTE and page.colormap is not None:
        palette = page.colormap >> (8 if page.colormap.max() > 255 else 0)
        pixels = palette.T.astype(np.uint8).take(pixels[..., 0], axis=0)
    # tifffile stores a bool array as min-is-white without inverting it: there, true means true.
    elif page.photometric == _MIN_IS_WHITE and pixels.dtype.kind in "ub":
        pixels = pixels if pixels.dtype == bool and page.parent.is_shaped else ~pixels
    transpose, rows, columns = _upright(page)
    return (pixels.swapaxes(0, 1) if transpose else pixels)[::rows, ::columns]


def _claimed_count(path: Path, stack: tifffile.TiffFile) -> int:
    """How many frames the description that ImageJ or tifffile left promises; 0 without one."""
    page = stack.pages.first
    try:
        if described := stack.imagej_metadata:
            axes = [int(described.get(axis, 1)) for axis in ("channels", "slices", "frames")]
            count = int(described.get("images", 1))
        elif page.is_ome:  # Its frames may be spread over several files, so it promises none.
            pixels = page.description.partition("<Pixels")[2].partition(">")[0]
            count, axes = 0, [int(size) for size in re.findall(r' Size[CZT]="(\d+)"', pixels)]
            if page.samplesperpixel in axes:
                axes.remove(page.samplesperpixel)
        else:
            axes = [int(size) for size in json.loads(page.shaped_description or "")["shape"]]
            count = math.prod(axes) // page.size
            axes = [size for size in axes if size > 1][: -sum(size > 1 for size in page.shape)]
    except (ValueError, KeyError, TypeError):
        return 0
    if sum(size > 1 for size in axes) > 1:
        raise InputError(
            f"{path} has channels or slices as well as time: save one of them as a plain stack."
        )
    return count
