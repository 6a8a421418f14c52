"""The outputs that are a folder of numbered files: a PNG for each frame, or a model a window."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from srtc_cli.core.grid.levels import Levels
from srtc_cli.core.grid.windows import Series
from srtc_cli.errors import writing
from srtc_cli.jobs.checkpoint import save_arrays
from srtc_cli.media.images import encode_png
from srtc_cli.media.writers import frame_name, png_pixels

if TYPE_CHECKING:
    from srtc_cli.core.engine.clip import SolvedWindow

Task = Callable[[], object]


def is_whole(folder: Path, frames: range, windows: int) -> bool:
    """Whether the folder still holds the files of these frames, which so many windows gave."""
    names = {path.name for path in folder.glob("[0-9]*") if path.stat().st_size}
    if folder.name == "model":
        return len(names) >= windows
    return names.issuperset(map(frame_name, frames))


def files_of_window(folder: Path, frame_names: list[str]) -> list[Path]:
    paths = [folder / name for name in frame_names]
    return [paths[0].with_suffix(".npz")] if folder.name == "model" else paths


def folder_tasks(
    folder: Path, solved: "SolvedWindow", first: int, levels: Levels
) -> Iterator[Task]:
    result = solved.result
    paths = files_of_window(folder, [frame_name(first + at) for at in range(len(result.masks))])
    if folder.name == "model":
        yield partial(_write_model, paths[0], solved, first)
    elif folder.name == "observed":
        for path, frame, gaps in zip(paths, solved.frames, solved.missing, strict=True):
            yield partial(_write_observed, path, frame, gaps, levels)
    else:
        pictures = getattr(result, folder.name)
        for start, stop in _equal_runs(pictures):
            yield partial(write_png, paths[start:stop], pictures[start], levels)


def _equal_runs(pictures: Series) -> Iterable[tuple[int, int]]:
    """The stretches of equal pictures, such as a still background or empty masks."""
    middle = len(pictures[0]) // 2
    changes = (
        at
        for at, (before, after) in enumerate(pairwise(pictures), 1)
        if not (np.array_equal(before[middle], after[middle]) and np.array_equal(before, after))
    )
    return pairwise([0, *changes, len(pictures)])


def write_png(paths: list[Path], picture: np.ndarray, levels: Levels) -> None:
    data = encode_png(png_pixels(picture, levels))
    for path in paths:
        with writing(path):
            path.write_bytes(data)


def _write_observed(path: Path, frame: np.ndarray, missing: np.ndarray, levels: Levels) -> None:
    write_png([path], png_pixels(frame, levels) * ~missing[..., None], levels)


def _write_model(path: Path, solved: "SolvedWindow", first: int) -> None:
    window = solved.window
    start = first - window.keep.start
    about = {
        "window_frames": np.arange(start, start + len(window.frames)),
        "kept_frames": np.arange(first, first + len(solved.frames)),
    }
    save_arrays(path, {**solved.result.model, **about})
