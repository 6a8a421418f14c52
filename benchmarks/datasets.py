"""Labelled clips from a data folder, and the damage done to them.

The folder holds `cases.json`, which maps a name to `set`, `folder`, `first` (counting files from
0) and `frames`. Each such folder holds `input/`, `groundtruth/` in CDnet's labels and, where it
is known, `background.png`.
"""

import json
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np

PATTERNS = ("random", "blocks", "dead")
# Pixels along a lost block's side: a macroblock of the common codecs.
BLOCK = 16


@dataclass(frozen=True)
class Clip:
    """(T, H, W, C) RGB or grey frames, (T, H, W) labels, and the (H, W, C) background if known."""

    frames: np.ndarray
    labels: np.ndarray
    background: np.ndarray | None

    def thinned(self, step: int) -> "Clip":
        """Every `step`-th row and column."""
        plate = None if self.background is None else self.background[::step, ::step]
        return Clip(self.frames[:, ::step, ::step], self.labels[:, ::step, ::step], plate)


@dataclass(frozen=True)
class Case:
    """A stretch of one sequence."""

    name: str
    folder: Path
    first: int
    frames: int

    def load(self, color: bool = False) -> Clip:
        plate = self.folder / "background.png"
        return Clip(
            frames=np.stack([_read(path, color) for path in self._files("input")]),
            labels=np.stack([_read(path, False)[..., 0] for path in self._files("groundtruth")]),
            background=_read(plate, color) if plate.is_file() else None,
        )

    def _files(self, part: str) -> list[Path]:
        files = sorted((self.folder / part).glob("[!.]*.[pjb][npm][gp]"))[self.first :]
        if len(files) < self.frames:
            raise SystemExit(f"{self.folder / part} holds too few pictures for {self.name}.")
        return files[: self.frames]


def find_cases(data: Path, wanted: Iterable[str] = ("short",)) -> list[Case]:
    """The cases that `wanted` names, singly or by their set."""
    if not (data / "cases.json").is_file():
        raise SystemExit(f"{data} holds no cases.json: see benchmarks/datasets.py for the layout.")
    listed = json.loads((data / "cases.json").read_text(encoding="utf-8"))
    names = set(wanted)
    if unknown := names - set(listed) - {entry["set"] for entry in listed.values()}:
        raise SystemExit(f"cases.json has no case or set named {', '.join(sorted(unknown))}.")
    return [
        Case(name, data / entry["folder"], entry["first"], entry["frames"])
        for name, entry in listed.items()
        if name in names or entry["set"] in names
    ]


def lose(
    shape: tuple[int, ...], ratio: float, pattern: str = "random", seed: int = 0
) -> np.ndarray:
    """(T, H, W), true where a pixel is lost."""
    count, height, width = shape[:3]
    draw = np.random.default_rng(seed).random
    if pattern == "random":
        return draw((count, height, width), dtype=np.float32) < ratio
    if pattern == "dead":
        return np.tile(draw((height, width)) < ratio, (count, 1, 1))
    if pattern == "blocks":
        blocks = draw((count, height // BLOCK + 1, width // BLOCK + 1)) < ratio
        return blocks[:, np.arange(height)[:, None] // BLOCK, np.arange(width) // BLOCK]
    raise ValueError(f"No pattern is named {pattern!r}.")


def damage(frames: np.ndarray, missing: np.ndarray) -> np.ndarray:
    """`frames` with the lost pixels blanked, so that no method can read them."""
    return np.where(missing[..., None], 0, frames)


def _read(path: Path, color: bool) -> np.ndarray:
    picture = cv2.imdecode(np.fromfile(path, np.uint8), cv2.IMREAD_COLOR)
    if picture is None:
        raise SystemExit(f"{path} is not a picture.")
    return np.atleast_3d(cv2.cvtColor(picture, cv2.COLOR_BGR2RGB if color else cv2.COLOR_BGR2GRAY))
