"""Truth on disk, paired with a run's frames by their index in the input.

A truth frame's own index counts from 0. In a folder it comes from the number in the file's name,
so a folder may label only some frames.
"""

import re
from collections.abc import Callable, Generator
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NoReturn

import numpy as np

from srtc_cli.errors import InputError
from srtc_cli.media.clip import Clip
from srtc_cli.media.images import IMAGE_SUFFIXES, read_image
from srtc_cli.media.readers import open_clip
from srtc_cli.scoring.labels import read_labels

TEMPORAL_ROI = "temporalROI.txt"

_LAST_NUMBER = re.compile(r"([0-9]+)[^0-9]*$")


def refuse_damage(problem: str) -> NoReturn:
    raise InputError(f"{problem}: a score needs whole files, so mend or replace it.")


def beside(folder: Path, name: str) -> Path | None:
    """The file `name`, in any case, in `folder` or next to it: where CDnet keeps its regions."""
    places = (folder, folder.parent) if folder.is_dir() else ()
    found = (path for place in places for path in sorted(place.glob(_any_case(name))))
    return next(found, None)


def _any_case(name: str) -> str:
    return "".join(f"[{letter.lower()}{letter.upper()}]" for letter in name)


def _numbered(path: Path) -> dict[int, Path]:
    """A folder's frames by their numbers, in order. Empty unless numbers tell them apart."""
    if (path / "input").is_dir():
        path = path / "input"
    pictures = [file for file in path.glob("[!.]*") if file.suffix.lower() in IMAGE_SUFFIXES]
    named = [
        (int(found[1]), file) for file in pictures if (found := _LAST_NUMBER.search(file.stem))
    ]
    files = dict(sorted(named))
    return files if len(files) == len(named) and 2 * len(named) > len(pictures) else {}


def _from_the_start(files: dict[int, Path]) -> bool:
    """Whether the numbers run from 0 or 1 without a gap."""
    return not files or (min(files) <= 1 and max(files) - min(files) + 1 == len(files))


def _bare(files: dict[int, Path]) -> bool:
    return next(iter(files.values())).stem.isdigit()


class Truth:
    """A folder of numbered pictures, or any clip. It may hold `channel` among others, or alone.

    Attributes:
        indices: The truth frames that exist.
        white: The value of full brightness, if the format has a nominal range.
    """

    def __init__(self, path: Path, channel: int | None = None) -> None:
        self.path, self._channel, self.white = path, channel, None
        self._files = _numbered(path)
        self._base = 0
        if self._files:
            lowest = min(self._files)
            self._base = int(lowest == 1 or (lowest > 1 and bool(beside(path, TEMPORAL_ROI))))
            self.indices = [number - self._base for number in self._files]
        else:
            self._clip = self._open(path)
            self.white = self._clip.white
            self.indices = list(range(self._clip.count_frames(refuse_damage)))

    def _open(self, path: Path) -> Clip:
        with suppress(InputError):
            return open_clip(path, self._channel)
        return open_clip(path)

    def _picture(self, path: Path) -> np.ndarray:
        if self._channel is None:
            return read_image(path)
        picture = next(self._open(path).frames(0, 1, refuse_damage))
        assert picture is not None
        return picture

    def name(self, index: int) -> str:
        return self._files[index + self._base].name if self._files else f"frame {index}"

    def read(self, indices: list[int], labels: bool = False) -> Generator[np.ndarray, None, None]:
        """The (H, W, C) frames at these rising indices. As `labels`, a palette numbers objects."""
        if self._files:
            read = read_labels if labels else self._picture
            yield from (read(self._files[index + self._base]) for index in indices)
            return
        wanted = set(indices)
        with closing(self._clip.frames(indices[0], indices[-1] + 1, refuse_damage)) as frames:
            for index, frame in enumerate(frames, indices[0]):
                if frame is not None and index in wanted:
                    yield frame

    def pair(self, source: Path, frames: range, start: int | None) -> "Pairing":
        """Pair the `frames` of the input `source` with truth; its frame 0 goes with `start`."""
        to_truth = self._infer(source, frames) if start is None else lambda index: index + start
        have = set(self.indices)
        pairs = {index: at for index in frames if (at := to_truth(index)) in have}
        if not pairs:
            raise InputError(
                f"{self.path} holds no truth for the frames {frames[0]} to {frames[-1]}: "
                "check the path, or shift it with --truth-start."
            )
        return Pairing(self, pairs)

    def _infer(self, source: Path, frames: range) -> Callable[[int], int]:
        inputs, files = _numbered(source), self._files
        numbers = list(inputs) if len(inputs) >= frames.stop else []
        if numbers and len(numbers) == len(self.indices) and _from_the_start(files):
            return self.indices.__getitem__
        # srtc numbers its own frames from 0 with bare digits, so a first 000001 may be an excerpt.
        whole = _from_the_start(inputs) and not (inputs and _bare(inputs) and 0 not in inputs)
        if whole and _from_the_start(files):
            # Truth as long as a run that starts late may be cut to the run, or may not.
            if not frames.start or len(self.indices) != len(frames):
                return lambda index: index
        elif numbers and files and _bare(inputs) == _bare(files):
            return lambda index: numbers[index] - self._base
        elif whole and (self._base or 0 in files):
            return lambda index: index
        raise InputError(
            f"It is not clear which frame of {self.path} goes with the first frame of {source}: "
            f"give its index with --truth-start ({self.name(self.indices[0])} has index "
            f"{self.indices[0]}; the index may be negative)."
        )


@dataclass(frozen=True)
class Pairing:
    """For each scored frame's index in the input, its index in the truth."""

    truth: Truth
    pairs: dict[int, int]

    def read(self, labels: bool = False) -> Generator[np.ndarray, None, None]:
        return self.truth.read(list(self.pairs.values()), labels)

    def first(self) -> np.ndarray:
        (frame,) = self.truth.read([next(iter(self.pairs.values()))])
        return frame

    def describe(self) -> dict[str, object]:
        first, at = next(iter(self.pairs.items()))
        return {
            "truth": str(self.truth.path),
            "frames": len(self.pairs),
            "first_frame": first,
            "first_truth": self.truth.name(at),
        }
