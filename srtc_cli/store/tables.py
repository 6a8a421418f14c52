"""A run's CSV files, which grow by a window at a time and are read a row at a time."""

import csv
import math
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import islice, takewhile
from pathlib import Path
from typing import Any

import numpy as np

from srtc_cli.errors import InputError, OutputError, writing
from srtc_cli.media.files import replacing

Columns = Mapping[str, Callable[[str], Any]]
Table = dict[str, np.ndarray]

FRAME_COLUMNS = ("frame", "missing_share", "foreground_share", "seconds")


def seconds_text(seconds: float) -> str:
    """To the microsecond, and never with an exponent, which `ffmpeg -ss` does not take."""
    return f"{seconds:.6f}".rstrip("0").rstrip(".")


def append_rows(
    path: Path, length: int, header: Sequence[str], rows: Iterable[Sequence[object]]
) -> int:
    """Add rows after the first `length` bytes; any others are from a lost attempt.

    Returns the new length. An empty `header` is not written.
    """
    with writing(path), path.open("a", newline="", encoding="utf-8") as file:
        if file.tell() < length:
            raise _lost_rows(path)
        file.truncate(length)
        table = csv.writer(file, lineterminator="\n")
        if header and not length:
            table.writerow(header)
        table.writerows(rows)
        file.flush()
        return os.fstat(file.fileno()).st_size


def finish_sorted(
    path: Path, length: int, header: Sequence[str], rows: Iterable[Sequence[object]]
) -> int:
    """Add the last rows, and sort all by their first cell, a number that no two of them share.

    Returns the new length. May be repeated: the first `length` bytes then hold other rows, so the
    whole file is read.
    """
    with writing(path):
        stored = path.read_text(encoding="utf-8") if length and path.exists() else ""
    if len(stored) < length:
        raise _lost_rows(path)
    lines = [*stored.split("\n")[1:-1], *(",".join(map(str, row)) for row in rows)]
    unique = {int(line.partition(",")[0]): line for line in lines}
    text = "".join(f"{line}\n" for line in (",".join(header), *map(unique.get, sorted(unique))))
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8", newline="")
    return len(text)


def upgrade_rows(
    path: Path, length: int, header: Sequence[str], stop: int, cell: Callable[[int], str]
) -> int:
    """Give an older table the last column of `header`, whose `cell` follows from the row's frame.

    Only rows of frames before `stop` are kept. Returns the new length. May be repeated.
    """
    if not path.is_file() or path.stat().st_size < length:
        raise _lost_rows(path)
    with (
        replacing(path) as draft,
        path.open(encoding="utf-8") as old,
        draft.open("w", newline="", encoding="utf-8") as new,
    ):
        new.write(",".join(header) + "\n")
        rows = (line[:-1].split(",") for line in islice(old, 1, None) if line.endswith("\n"))
        for row in takewhile(lambda row: int(row[0]) < stop, rows):
            new.write(",".join([*row[: len(header) - 1], cell(int(row[0]))]) + "\n")
    return path.stat().st_size


def read_rows(path: Path, columns: Columns) -> Iterator[list]:
    """Each row's values in the order of `columns`, which maps a name to its parser."""
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            rows = filter(None, csv.reader(file))
            header = next(rows, [])
            parsers = [(header.index(name), parse) for name, parse in columns.items()]
            for row in rows:
                yield [parse(row[at]) for at, parse in parsers]
    except (FileNotFoundError, IndexError, ValueError, csv.Error) as error:
        raise InputError(f"{path} is absent or damaged: run `srtc separate` again.") from error


def read_table(path: Path, columns: Columns) -> Table:
    rows = list(read_rows(path, columns))
    return {name: np.array([row[at] for row in rows]) for at, name in enumerate(columns)}


def finite(text: str) -> float:
    if not math.isfinite(value := float(text)):
        raise ValueError(text)
    return value


def _lost_rows(path: Path) -> OutputError:
    return OutputError(f"{path} has lost rows: start again with --force.")
