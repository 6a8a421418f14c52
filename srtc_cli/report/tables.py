"""A run's CSV files, read a row at a time."""

import csv
import math
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from srtc_cli.errors import InputError

Columns = Mapping[str, Callable[[str], Any]]
Table = dict[str, np.ndarray]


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
