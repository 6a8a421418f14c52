"""TIFF stacks, read a page at a time."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path

import numpy as np
import tifffile
from PIL import Image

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
from srtc_cli.media.pictures.alpha import alpha_of
from srtc_cli.media.pictures.form import PixelForm
from srtc_cli.media.pictures.tiff_axes import claimed_count, series_count
from srtc_cli.media.pictures.tiff_pages import needs_converting, page_form, page_picture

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
        # Each frame whose form is not that of the one before.
        self._changes: list[tuple[int, PixelForm]] = []
        self.has_alpha = False
        with _opened(path) as stack:
            whole = self._survey(stack)
            if not self._pages:
                raise UnreadableImage(path)
            self.count = len(self._pages)
            claimed = claimed_count(path, stack)
            limits.check_length(path, claimed)
            if (series := series_count(stack)) > 1:
                self.notes.append(
                    f"{path} holds {series} OME series of one picture each. They are taken as the "
                    "frames of one clip."
                )
            # ImageJ lists only the first page of a large stack, and a stack that is cut short may
            # have lost its list. The frames then lie end to end from the first.
            first = stack.pages.first
            self._unlisted = claimed > 1 and self.count == 1 and first.is_final
            if self._unlisted:
                stored = (stack.filehandle.size - first.dataoffsets[0]) // first.nbytes
                self.count = max(1, min(claimed, stored))
        if self.count < claimed or not whole:
            self.damage.append(f"{path} is damaged or cut short (after {self.count} frames)")
        self.begin_at(0)

    def begin_at(self, index: int) -> None:
        self._first, form = index, next(form for at, form in self._changes[::-1] if at <= index)
        (self.height, self.width), self.dtype = form.size, form.dtype
        self.channels = max(other.channels for _, other in self._changes if other.fits(form))

    def _survey(self, stack: tifffile.TiffFile) -> bool:
        """Check every page's header. Returns whether the list of pages ends as it should."""
        try:
            for number in range(len(stack.pages)):
                page = stack.pages[number].aspage()
                if not (page.is_reduced and self._pages):
                    self._note_form(page)
                    self._pages.append(number)
            stack.filehandle.seek(stack.pages.next_page_offset or 0)
            link = stack.filehandle.read(stack.tiff.offsetsize)
        except InputError:
            raise
        except Exception:
            return False
        return link == bytes(stack.tiff.offsetsize)

    def _note_form(self, page: tifffile.TiffPage) -> None:
        limits.check_size(self.path, page.imagelength, page.imagewidth)
        if page.is_tiled:
            limits.check_size(self.path, page.tilelength, page.tilewidth)
        size, samples, stored = page_form(self.path, page)
        form = PixelForm(size, colour_channels(samples), frame_dtype(self.path, stored))
        self.has_alpha |= samples > form.channels
        if not self._changes or form != self._changes[-1][1]:
            self._changes.append((len(self._pages), form))

    def _check_fit(self, indices: range) -> None:
        ends = [*(at for at, _ in self._changes[1:]), indices.stop]
        for (first, form), end in zip(self._changes, ends, strict=True):
            page = max(first, indices.start)
            if page < min(end, indices.stop) and (form.size, form.dtype) != (self.size, self.dtype):
                raise InputError(
                    f"Page {page} of {self.path} is {limits.size_text(form.size)} {form.dtype} but "
                    f"page {self._first} is {limits.size_text(self.size)} {self.dtype}: give "
                    "frames of one size and depth, or select some with --start and --frames."
                )

    def frames(self, start: int, stop: int | None, on_damage: OnDamage, step: int = 1) -> Frames:
        indices = self.indices(start, stop, step)
        self._check_fit(indices)
        for pixels in self._pictures(indices, on_damage):
            frame = None if pixels is None else as_frame(self.path, pixels)
            yield frame if frame is None or frame.shape[2] == self.channels else frame.repeat(3, 2)

    def alphas(self, start: int, stop: int | None, on_damage: OnDamage, step: int = 1) -> Frames:
        for pixels in self._pictures(self.indices(start, stop, step), on_damage):
            yield None if pixels is None else alpha_of(pixels)

    def _pictures(self, indices: range, on_damage: OnDamage) -> Frames:
        with _opened(self.path) as stack, ExitStack() as files:
            # Pillow converts the colour models that are not grey or RGB.
            converter = cache(lambda: files.enter_context(Image.open(self.path)))
            for index in indices:
                number = self._pages[0 if self._unlisted else index]
                try:
                    page = stack.pages[number].aspage()
                    if needs_converting(page):
                        converter().seek(self._pages[index])
                        pixels = np.array(converter().convert("RGB"))
                    else:
                        pixels = page_picture(page, self._stored(stack, page, index))
                except MemoryError:
                    raise
                except Exception:  # Each codec has its own errors.
                    on_damage(f"Page {index} of {self.path} cannot be read and counts as missing")
                    yield None
                else:
                    yield pixels

    def _stored(self, stack: tifffile.TiffFile, page: tifffile.TiffPage, index: int) -> np.ndarray:
        # Some decoders make up the pixels that a cut file lacks.
        ends = map(sum, zip(page.dataoffsets, page.databytecounts, strict=False))
        coded = page.compression != tifffile.COMPRESSION.NONE
        if max(sum(page.databytecounts), *(ends if coded else [0])) > stack.filehandle.size:
            raise UnreadableImage(self.path)
        if not self._unlisted:
            return page.asarray(maxworkers=1)
        assert page.dtype is not None
        stack.filehandle.seek(page.dataoffsets[0] + index * page.nbytes)
        return stack.filehandle.read_array(stack.byteorder + page.dtype.char, page.size)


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
