"""TIFF stacks, read a page at a time."""

import logging
from collections.abc import Callable, Iterator, Sequence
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
    Layered,
    Layers,
    OnDamage,
    PixelForm,
    UnreadableImage,
    as_frame,
    chosen_channels,
    frame_dtype,
    several_channels,
)
from srtc_cli.media.files import Witness, reading
from srtc_cli.media.pictures import tiff_pages
from srtc_cli.media.pictures.calibration import Calibration
from srtc_cli.media.pictures.tiff_axes import Description, describe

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
    """Attributes:
    loose_channels: How many of its frames the file calls the channels of one moment. Programs
        do so by default, so only the files around it can tell whether they are.
    """

    natural_format = "tiff"

    def __init__(self, path: Path, channel: int | None = None) -> None:
        super().__init__(path)
        self._witness = Witness(path)
        # The pages that are pictures, leaving out thumbnails, and the mask that follows any.
        self._pages: list[int] = []
        self._masks: dict[int, int] = {}
        # Each picture whose form is not that of the one before.
        self._changes: list[tuple[int, PixelForm]] = []
        with _opened(path) as stack:
            pages, whole = _list_pages(stack)
            described = describe(stack, pages)
            limits.check_length(path, described.promised)
            # The sample to take from each page, unless the channels are pages themselves.
            self._sample = None if described.channels > 1 else channel
            whole &= self._survey(stack, pages)
            if not (stored := len(self._pages)):
                raise UnreadableImage(path)
            # ImageJ and MetaMorph list only the first page of some stacks, and one that is cut
            # short may have lost its list. The pictures then lie end to end from the first.
            first = stack.pages.first
            self._unlisted = described.promised > 1 and stored == 1 and first.is_final
            if self._unlisted:
                room = (stack.filehandle.size - first.dataoffsets[0]) // first.nbytes
                stored = max(1, min(described.promised, room))
            self._no_data = first.tags.valueof(tiff_pages.NO_DATA_TAG)
        self._planes = self._frames_among(stored, described, channel)
        self.count = len(self._planes)
        if stored < described.promised or not whole:
            self.damage.append(f"{path} is damaged or cut short (after {self.count} frames)")
        self.loose_channels = described.channels if channel is None else 1
        self.calibration = described.calibration
        if interval := self.calibration.interval:
            self.set_times(interval * np.arange(self.count))
        else:
            self.set_times(sorted(described.times.get(channel or 0, [])))
        self.begin_at(0)

    def _frames_among(
        self, stored: int, described: Description, channel: int | None
    ) -> Sequence[int]:
        """Which of the pictures are the clip. Refuses those that run along two axes."""
        axes = [letter for letter, size in described.axes if size > 1]
        if described.series > 1 and axes:
            raise InputError(
                f"{self.path} holds {described.series} OME series, such as stage positions, which "
                "are not one clip: save each as a stack of its own."
            )
        if described.series > 1:
            self.notes.append(
                f"{self.path} holds {described.series} OME series of one picture each. They are "
                "taken as the frames of one clip."
            )
        if len(axes) - axes.count("C") > 1:
            raise InputError(
                f"{self.path} has slices as well as time: save one slice, or a projection, as a "
                "stack of its own."
            )
        if described.channels == 1 or (channel is None and len(axes) == 1):
            return range(stored)
        if channel is None:
            raise several_channels(self.path, described.channels)
        chosen_channels(self.path, described.channels, channel)
        if planes := [at for at in range(stored) if described.channel_of(at) == channel]:
            return planes
        raise InputError(
            f"{self.path} holds no page of channel {channel}: give the file that does."
        )

    def begin_at(self, index: int) -> None:
        self._first, plane = index, self._planes[min(index, len(self._planes) - 1)]
        form = next(form for at, form in self._changes[::-1] if at <= plane)
        (self.height, self.width), self.dtype = form.size, form.dtype
        self.channels = max(other.channels for _, other in self._changes if other.fits(form))

    def _survey(self, stack: tifffile.TiffFile, pages: int) -> bool:
        """Check every page's header. Returns whether all could be read."""
        try:
            for number in range(pages):
                page = stack.pages[number].aspage()
                if not self._pages or not (page.is_reduced or page.is_mask):
                    self._note_form(page)
                    self._pages.append(number)
                elif not page.is_reduced:
                    self._masks[self._pages[-1]] = number
        except InputError:
            raise
        except Exception:
            return False
        return True

    def _note_form(self, page: tifffile.TiffPage) -> None:
        limits.check_size(self.path, page.imagelength, page.imagewidth)
        if page.is_tiled:
            limits.check_size(self.path, page.tilelength, page.tilewidth)
        size, samples, stored = tiff_pages.page_form(self.path, page)
        chosen = self._chosen(page, samples)
        form = PixelForm(size, chosen.stop - chosen.start, frame_dtype(self.path, stored))
        self.has_alpha |= tiff_pages.alpha_sample(page) is not None
        if self._sample is None and samples > form.channels and not self.notes:
            self.notes.append(
                f"{self.path} has {samples} channels, of which red, green and blue are used. "
                "--channel takes any one."
            )
        if not self._changes or form != self._changes[-1][1]:
            self._changes.append((len(self._pages), form))

    def _chosen(self, page: tifffile.TiffPage, samples: int) -> slice:
        rgb = page.photometric == tifffile.PHOTOMETRIC.RGB and self._sample is None
        return chosen_channels(self.path, min(samples, 3) if rgb else samples, self._sample)

    def _check_fit(self, planes: Sequence[int]) -> None:
        ends = [*(at for at, _ in self._changes[1:]), planes[-1] + 1]
        for (first, form), end in zip(self._changes, ends, strict=True):
            page = max(first, planes[0])
            misfit = (form.size, form.dtype) != (self.size, self.dtype)
            if misfit and page < min(end, planes[-1] + 1):
                raise InputError(
                    f"Page {page} of {self.path} is {limits.size_text(form.size)} {form.dtype} but "
                    f"page {self._first} is {limits.size_text(self.size)} {self.dtype}: give "
                    "frames of one size and depth, or select some with --start and --frames."
                )

    def layers(self, start: int, stop: int | None, on_damage: OnDamage, step: int = 1) -> Layered:
        if not (planes := self._planes[start:stop:step]):
            return
        self._check_fit(planes)
        self._witness.check()
        with _opened(self.path) as stack, ExitStack() as files:
            # Pillow converts the colour models that are not grey or RGB.
            converter = cache(lambda: files.enter_context(Image.open(self.path)))
            for plane in planes:
                try:
                    layers = self._read(stack, plane, converter)
                except MemoryError:
                    raise
                except Exception:  # Each codec has its own errors.
                    on_damage(f"Page {plane} of {self.path} cannot be read and counts as missing")
                    layers = None
                yield layers

    def _read(
        self, stack: tifffile.TiffFile, plane: int, converter: Callable[[], Image.Image]
    ) -> Layers:
        number = self._pages[0 if self._unlisted else plane]
        page = stack.pages[number].aspage()
        if tiff_pages.needs_converting(page):
            converter().seek(number)
            pixels = np.array(converter().convert("RGB"))
        else:
            pixels = tiff_pages.page_picture(page, self._stored(stack, page, plane))
        alpha = None
        if (at := tiff_pages.alpha_sample(page)) is not None:
            pixels, alpha = np.delete(pixels, at, axis=2), pixels[..., at]
        frame = as_frame(self.path, pixels[..., self._chosen(page, pixels.shape[2])])
        lost = tiff_pages.no_data(frame, page.tags.valueof(tiff_pages.NO_DATA_TAG, self._no_data))
        if number in self._masks:
            lost = stack.pages[self._masks[number]].asarray().reshape(self.size) == 0
        return Layers(frame if frame.shape[2] == self.channels else frame.repeat(3, 2), alpha, lost)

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


def _list_pages(stack: tifffile.TiffFile) -> tuple[int, bool]:
    """How many pages there are, and whether their list ends as it should."""
    try:
        count = len(stack.pages)
        stack.filehandle.seek(stack.pages.next_page_offset or 0)
        return count, stack.filehandle.read(stack.tiff.offsetsize) == bytes(stack.tiff.offsetsize)
    except Exception:
        return 1, False


def read_page(path: Path, channel: int | None = None) -> Layers:
    """The picture in a TIFF file that has only one."""
    stack = TiffClip(path, channel)
    if stack.count != 1:
        raise InputError(f"{path} has {stack.count} pages where one is wanted: give it on its own.")
    (layers,) = stack.layers(0, 1, lambda problem: None)
    if layers is None:
        raise UnreadableImage(path)
    return layers


def write_page(path: Path, frame: np.ndarray, calibration: Calibration | None = None) -> None:
    """Store a frame of any type exactly."""
    pixels = frame[..., 0] if frame.shape[2] == 1 else frame
    tifffile.imwrite(
        path, pixels, **(calibration or Calibration()).tiff_options((1, *pixels.shape))
    )
