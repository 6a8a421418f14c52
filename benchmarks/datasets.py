"""Labelled clips from a data folder, and the damage done to them.

The folder is an argument, or else $SRTC_DATA. It holds `cases.json`, which maps a name to `set`,
`folder`, `first` (counting files from 0), `frames` and optionally `kind`. Each such folder holds
`input/`, `groundtruth/` in CDnet's labels and, where it is known, `background.png`.

The sets are `short` and `long`, of plain scenes, and `scenes`, the hard ones. A kind says what is
hard: `still`, `shadow`, `shake`, `restless`, `light` or `small`.
"""

import argparse
import json
import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np

DATA_VARIABLE = "SRTC_DATA"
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
    kind: str = "plain"

    def load(self, color: bool = False) -> Clip:
        """A clip with no colour in it is grey in any case, as it is to the command."""
        frames = np.stack([_read(path, color) for path in self._files("input")])
        if color and all((frame == frame[..., :1]).all() for frame in frames):
            frames, color = frames[..., :1].copy(), False
        plate = self.folder / "background.png"
        return Clip(
            frames=frames,
            labels=np.stack([_read(path, False)[..., 0] for path in self._files("groundtruth")]),
            background=_read(plate, color) if plate.is_file() else None,
        )

    def _files(self, part: str) -> list[Path]:
        files = sorted((self.folder / part).glob("[!.]*.[pjb][npm][gp]"))[self.first :]
        if len(files) < self.frames:
            raise SystemExit(f"{self.folder / part} holds too few pictures for {self.name}.")
        return files[: self.frames]


def add_data_argument(parser: argparse.ArgumentParser) -> None:
    about = f"the folder that holds cases.json (default: ${DATA_VARIABLE})"
    default = os.environ.get(DATA_VARIABLE) or None
    parser.add_argument("data", type=Path, nargs="?", default=default, help=about)


def find_cases(
    data: Path | None, wanted: Iterable[str] = ("short",), most: int | None = None
) -> list[Case]:
    """The cases that `wanted` names, singly or by set or kind, cut to their first `most` frames."""
    if data is None:
        raise SystemExit(f"Give the data folder, or set {DATA_VARIABLE}.")
    if not (data / "cases.json").is_file():
        raise SystemExit(f"{data} holds no cases.json: see benchmarks/datasets.py for the layout.")
    if most is not None and most < 2:
        raise SystemExit(f"--frames cannot be {most}: give 2 or more.")
    listed = json.loads((data / "cases.json").read_text(encoding="utf-8"))
    names, known, cases = set(wanted), set(), []
    for name, entry in listed.items():
        kind, count = entry.get("kind", Case.kind), min(entry["frames"], most or entry["frames"])
        known |= (own := {name, entry["set"], kind})
        if names & own:
            cases.append(Case(name, data / entry["folder"], entry["first"], count, kind))
    if unknown := names - known:
        raise SystemExit(f"cases.json has no case, set or kind named {', '.join(sorted(unknown))}.")
    return cases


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
