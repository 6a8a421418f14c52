"""A finished run under the names of `Separation`, read from its folder on demand."""

import os
from collections.abc import Iterator
from dataclasses import fields
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from srtc_cli.api.tables import Records, WithTables, stored_tables
from srtc_cli.history import Iteration
from srtc_cli.scoring.results import FinishedRun, Pictures
from srtc_cli.store.layout import OBJECTIVE_TABLE
from srtc_cli.store.tables import read_rows


class StoredFrames:
    """One output, indexed as an array is. `numpy.asarray` reads all of it."""

    def __init__(self, run: FinishedRun, output: str) -> None:
        self._run, self._output, excerpt = run, output, run.excerpt
        self._path = run.stored(output)
        colour = (3,) * (excerpt.channels == 3 and output != "masks")
        self.shape = (len(excerpt.frames), *excerpt.size, *colour)
        self.ndim = len(self.shape)
        self.dtype = np.dtype({"masks": bool, "foreground": np.float32}.get(output, excerpt.dtype))
        # Reading on from the last frame spares a loop over a video from decoding it many times.
        self._reader: Pictures | None = None
        self._next = 0

    def __len__(self) -> int:
        return self.shape[0]

    def __iter__(self) -> Iterator[np.ndarray]:
        for picture in self._run.read(self._output, self._run.excerpt.frames):
            yield picture.reshape(self.shape[1:])

    def __getitem__(self, key: Any) -> np.ndarray:
        time, *rest = key if isinstance(key, tuple) and key else (key,)
        if time is Ellipsis or np.ndim(time) > 1 or time is None:
            return np.asarray(self)[key]
        chosen = np.arange(len(self))[time]
        if not np.ndim(chosen):
            return self._frame(int(chosen))[tuple(rest)]
        wanted, places = np.unique(chosen, return_inverse=True)
        frames = np.empty((len(wanted), *self.shape[1:]), self.dtype)
        for at, position in enumerate(wanted):
            frames[at] = self._frame(int(position))
        return frames[(slice(None) if np.array_equal(wanted, chosen) else places, *rest)]

    def _frame(self, position: int) -> np.ndarray:
        skipped = position - self._next
        if self._reader is None or skipped < 0 or (skipped and self._path.suffix != ".mp4"):
            self._reader = self._run.read(self._output, self._run.excerpt.frames[position:])
            skipped = 0
        reader, self._reader = self._reader, None  # One that raises is of no more use.
        for _ in range(skipped + 1):
            picture = next(reader)
        self._reader, self._next = reader, position + 1
        return picture.reshape(self.shape[1:])

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[:], dtype)

    def __repr__(self) -> str:
        return f"<{self.dtype} frames of shape {self.shape} in {self._path}>"


class StoredRun(WithTables):
    """What `load_run` returns. An output that the run left out raises a `SrtcError` when used.

    Attributes:
        record: The content of run.json.
    """

    def __init__(self, folder: Path) -> None:
        self._run = FinishedRun(folder)
        self.record = record = self._run.record
        self.first_frame: int = record["first_frame"]
        self.converged: bool = record["converged"]
        self.threshold: float = record["threshold"]
        self.warnings: list[str] = record["warnings"]

    @cached_property
    def recovered(self) -> StoredFrames:
        return StoredFrames(self._run, "recovered")

    @cached_property
    def background(self) -> StoredFrames:
        return StoredFrames(self._run, "background")

    @cached_property
    def foreground(self) -> StoredFrames:
        return StoredFrames(self._run, "foreground")

    @cached_property
    def masks(self) -> StoredFrames:
        return StoredFrames(self._run, "masks")

    @cached_property
    def history(self) -> list[Iteration]:
        columns: dict[str, Any] = {column.name: column.type for column in fields(Iteration)}
        rows = read_rows(self._run.folder / OBJECTIVE_TABLE, columns)
        return [Iteration(**dict(zip(columns, row, strict=True))) for row in rows]

    @cached_property
    def _tables(self) -> Records:
        return stored_tables(self._run)


def load_run(folder: str | os.PathLike[str]) -> StoredRun:
    """Open the finished run that `srtc separate`, of any version, left in `folder`.

    It has the attributes of a `Separation`. Frames are read when they are indexed.

    Raises:
        SrtcError: If the folder holds no finished run.
    """
    return StoredRun(Path(folder).absolute())
