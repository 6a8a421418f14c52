"""A run's CSV files, which grow by a window at a time."""

import csv
import os
from collections.abc import Callable, Iterable, Sequence
from itertools import islice
from pathlib import Path

from srtc_cli.errors import OutputError
from srtc_cli.media.files import replacing, writing

FRAME_COLUMNS = ("frame", "missing_share", "foreground_share", "seconds")


def seconds_text(seconds: float) -> str:
    """To the microsecond, and never with an exponent, which `ffmpeg -ss` does not take."""
    return f"{seconds:.6f}".rstrip("0").rstrip(".")


def append_rows(
    path: Path, length: int, header: Sequence[str], rows: Iterable[Sequence[object]]
) -> int:
    """Add rows after the first `length` bytes; any others are from a lost attempt.

    Returns the new length.
    """
    with writing(path), path.open("a", newline="", encoding="utf-8") as file:
        if file.tell() < length:
            raise _lost_rows(path)
        file.truncate(length)
        table = csv.writer(file, lineterminator="\n")
        if not length:
            table.writerow(header)
        table.writerows(rows)
        file.flush()
        return os.fstat(file.fileno()).st_size


def add_seconds(path: Path, frames: range, seconds: Callable[[int], float]) -> int:
    """Bring the rows of these `frames` in a frames.csv of version 1 up to date. May be repeated.

    Returns the new length.
    """
    if not path.is_file():
        raise _lost_rows(path)
    with (
        replacing(path) as draft,
        path.open(encoding="utf-8") as old,
        draft.open("w", newline="", encoding="utf-8") as new,
    ):
        new.write(",".join(FRAME_COLUMNS) + "\n")
        lines = islice(old, 1, None)
        for index in frames:
            if not (line := next(lines, "")).endswith("\n"):
                raise _lost_rows(path)
            new.write(",".join([*line.strip().split(",")[:3], seconds_text(seconds(index))]) + "\n")
    return path.stat().st_size


def _lost_rows(path: Path) -> OutputError:
    return OutputError(f"{path} has lost rows: start again with --force.")
