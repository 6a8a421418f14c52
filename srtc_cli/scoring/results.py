"""What is scored: a finished run, or the output of another tool."""

from collections.abc import Generator, Iterable
from contextlib import closing
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import cv2
import numpy as np

from srtc_cli.core.grid.levels import Levels
from srtc_cli.errors import InputError
from srtc_cli.media.convert import resize_observed, to_grey
from srtc_cli.media.limits import size_text
from srtc_cli.scoring.labels import label_reader
from srtc_cli.scoring.metrics import FOREGROUND
from srtc_cli.scoring.mot import read_mot
from srtc_cli.scoring.truth import Truth, refuse_damage
from srtc_cli.store import layout
from srtc_cli.store.record import names_of, read_run
from srtc_cli.store.tables import finite, read_rows

Pictures = Generator[np.ndarray, None, None]

_NEEDED = {"first_frame", "height", "width", "channels", "dtype"}
_BOX_COLUMNS = dict.fromkeys(("frame", "id", "left", "top", "width", "height"), int)


@dataclass(frozen=True, kw_only=True)
class Excerpt:
    """The part of an input that was solved, and its form. Truth is brought to that form.

    Attributes:
        name: What messages call the results.
        frames: Their indices in `source`.
        channel: The one that was taken from a stack.
    """

    name: str
    source: Path
    frames: range
    size: tuple[int, int]
    channels: int
    dtype: np.dtype
    scale: float = 1.0
    channel: int | None = None

    def fits(self, truth: np.ndarray) -> bool:
        """Truth has the results' size, or the size that --scale turned into it."""
        scaled = tuple(int(side * self.scale + 0.5) for side in truth.shape[:2])
        return self.size in (truth.shape[:2], scaled)

    def require_size(self, truth: np.ndarray, path: Path) -> None:
        if not self.fits(truth):
            raise InputError(
                f"{path} is {size_text(truth.shape)} but {self.name} is {size_text(self.size)}: "
                "give truth of the input's size."
            )

    def labels(self, truth: np.ndarray, path: Path) -> np.ndarray:
        self.require_size(truth, path)
        return cv2.resize(truth, self.size[::-1], interpolation=cv2.INTER_NEAREST_EXACT)

    def picture(self, truth: np.ndarray, path: Path) -> np.ndarray:
        """`truth` turned grey and scaled as the input was."""
        self.require_size(truth, path)
        if not np.isfinite(truth).all():
            raise InputError(f"{path} has pixels with no value: give complete truth.")
        if (truth.dtype == np.uint8) != (self.dtype == np.uint8):
            raise InputError(
                f"{path} holds {truth.dtype} values but {self.name} holds {self.dtype}: "
                "give both at one depth."
            )
        if truth.shape[2] < self.channels:
            raise InputError(
                f"{path} is grey but {self.name} is in colour: give colour truth, or grey results "
                "as --gray makes them."
            )
        truth = to_grey(truth) if self.channels == 1 else truth
        return resize_observed(truth, np.zeros(truth.shape[:2], bool), self.size)[0]


class FinishedRun:
    """A finished run's stored results, of any version."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.record = folder, read_run(folder)
        record, self.settings = self.record, self.record["settings"]
        if not record.keys() >= _NEEDED:
            raise InputError(f"{folder / layout.RECORD} is incomplete: run `srtc separate` again.")
        self.excerpt = Excerpt(
            name="the run",
            source=Path(record["input"]),
            frames=range(record["first_frame"], record["first_frame"] + record["frames"]),
            size=(record["height"], record["width"]),
            channels=record["channels"],
            dtype=np.dtype(record["dtype"]),
            scale=self.settings.get("scale") or 1,
            channel=self.settings.get("channel"),
        )
        self._open = cache(Truth)

    def has(self, name: str) -> bool:
        """Whether the run wrote this file, and it is still there. A user's may have the name."""
        return name in names_of(self.record) and (self.folder / name).exists()

    def stored(self, output: str) -> Path:
        """The file or folder that holds an output. Refuses one that the run lacks."""
        if output == "background" and self.has(layout.BACKGROUND_STACK):
            return self.folder / layout.BACKGROUND_STACK  # It holds any type exactly.
        name, *_ = layout.output_names([output], self.settings["format"])
        if not self.has(name):
            raise InputError(
                f"{self.folder} holds no {name}: run `srtc separate` with {output} in --outputs."
            )
        return self.folder / name

    def read(self, output: str, indices: Iterable[int]) -> Pictures:
        """One output at these rising indices in the input: (H, W) masks, or else (H, W, C)."""
        stored, frames = self._open(self.stored(output)), self.excerpt.frames
        if len(stored.indices) != len(frames):
            raise InputError(
                f"{stored.path} holds {len(stored.indices)} of the run's {len(frames)} "
                "frames: run `srtc separate` again."
            )
        with closing(stored.read([stored.indices[at - frames[0]] for at in indices])) as pictures:
            for picture in pictures:
                if picture.shape[:2] != self.excerpt.size:
                    refuse_damage(f"{stored.path} holds a frame that is not the run's size")
                picture = to_grey(picture) if self.excerpt.channels == 1 else picture
                if output == "masks":
                    yield picture[..., 0] > 0
                else:
                    yield picture if output == "foreground" else self._in_units(picture, stored)

    def _in_units(self, picture: np.ndarray, stored: Truth) -> np.ndarray:
        """Undo the stretch over the display range, which a PNG or a video of deep values has."""
        dtype = self.excerpt.dtype
        if picture.dtype == dtype and (dtype == np.uint8 or stored.path.suffix != ".mp4"):
            return picture
        black, white = self.record["display_range"]
        top = stored.white or np.iinfo(picture.dtype).max
        return Levels(black, (white - black) / top).from_grey(picture, dtype)

    @property
    def inputs(self) -> list[Path]:
        """The input, or its pieces."""
        return [Path(piece) for piece in self.record.get("pieces") or [self.excerpt.source]]

    def seconds(self) -> list[float]:
        """When each frame shows. The first format of a run kept only the rate."""
        if self.record["format_version"] == 1:
            return [index / self.record["fps"] for index in self.excerpt.frames]
        return [row[0] for row in read_rows(self.folder / layout.FRAME_TABLE, {"seconds": finite})]

    def boxes(self) -> np.ndarray:
        """(N, 6): the frame, id, left, top, width and height of each row of its tracks."""
        if self.has(layout.OBJECT_TABLE):
            rows = read_rows(self.folder / layout.OBJECT_TABLE, _BOX_COLUMNS)
            return np.fromiter(rows, (float, 6))
        if self.has(layout.MOT):
            mot = self.folder / layout.MOT
            return read_mot(mot).scored if mot.stat().st_size else np.empty((0, 6))
        raise InputError(
            f"{self.folder} holds no tracks: run `srtc separate` with objects or mot in --outputs."
        )


class OtherOutput:
    """Another tool's masks or recovered clip. Its frames pair with truth as an input's do."""

    def __init__(self, path: Path) -> None:
        self._clip = clip = Truth(path.absolute())
        (first,) = clip.read(clip.indices[:1])
        with closing(clip.read(clip.indices)) as pictures:
            colour = first.shape[2] > 1 and any(np.ptp(one, axis=2).any() for one in pictures)
        self.excerpt = Excerpt(
            name=str(path),
            source=clip.path,
            frames=range(len(clip.indices)),
            size=first.shape[:2],
            channels=3 if colour else 1,
            dtype=first.dtype,
        )

    def read(self, output: str, indices: Iterable[int]) -> Pictures:
        """As `FinishedRun.read`."""
        clip, excerpt = self._clip, self.excerpt
        own = [clip.indices[at] for at in indices]
        if output == "masks":
            to_labels = label_reader(clip.read(own, labels=True))
            for mask in clip.read(own, labels=True):
                yield excerpt.labels(to_labels(mask), clip.path) == FOREGROUND
            return
        for picture in clip.read(own):
            if picture.shape[:2] != excerpt.size or not np.isfinite(picture).all():
                refuse_damage(f"{clip.path} holds a frame of another size, or with gaps")
            yield to_grey(picture) if excerpt.channels == 1 else picture
