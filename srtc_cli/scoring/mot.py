"""Read a MOTChallenge file, also as a spreadsheet or a person may have saved it."""

import csv
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, takewhile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from srtc_cli.errors import InputError
from srtc_cli.media.files import reading

# What a header may call each column, in the format's order, without case or punctuation. The first
# name that it has counts, since the format's last columns are x, y and z in the world.
_NAMES = {
    "frame": "frame frameid frameno framenumber",
    "id": "id trackid objectid identity",
    "left": "left bbleft bboxleft x1 xmin x",
    "top": "top bbtop bboxtop y1 ymin y",
    "width": "width bbwidth bboxwidth w",
    "height": "height bbheight bboxheight h",
    "flag": "flag conf confidence consider score mark active valid notignored",
    "class": "class classid category label",
}
_COLUMN_OF = {name: column for column, names in _NAMES.items() for name in names.split()}
_NEEDED = list(_NAMES)[:6]
_FORM = f"give a MOTChallenge file, whose rows begin with {', '.join(_NEEDED)}."
# These tell srtc's own objects.csv, which counts frames and pixels from 0.
_OWN_COLUMNS = {"seconds", "left", "area"}
# MOT16's classes on which a box is not false: a rider, a static person, a lookalike, a reflection.
_DISTRACTORS = (2, 7, 8, 12)
# Cells in a row of MOT15, whose eighth is a place in the world and no class.
_MOT15_CELLS = 10
# Characters from which the layout is told.
_HEAD = 2**16
# A number whose mark may part thousands, such as 1,000 or 1.234,5.
_GROUPED = re.compile(r"-?[1-9]\d{0,2}([.,])\d{3}(\1\d{3})*((?!\1)[.,]\d+)?")
# A spreadsheet's decimal comma and minus, and the marks that can only part thousands.
_PLAIN = str.maketrans(",−", ".-", "\u00a0\u202f'’")

Line = tuple[int, list[str]]


class TrueBoxes(NamedTuple):
    """Each is (N, 6): frame, id, left, top, width and height, with frames and pixels from 0."""

    scored: np.ndarray
    distractors: np.ndarray


def read_mot(path: Path) -> TrueBoxes:
    """Rows whose flag is 0 are not scored, as the format asks."""
    # Only digits are read, so a title in another encoding does no harm.
    with reading(path), path.open(encoding="utf-8-sig", errors="replace") as file:
        text = file.read(_HEAD)
        if "\0" in text:
            raise InputError(f"{path} is not text in UTF-8: save it so, or {_FORM}")
        head = (text + file.readline(_HEAD)).splitlines()
        try:
            layout = _Layout(path, head)
            return _boxes(path, layout, _lines(chain(head, file), layout.separator))
        except csv.Error as error:
            raise InputError(f"{path} is not a table ({error}): {_FORM}") from None


def _boxes(path: Path, layout: "_Layout", lines: Iterable[Line]) -> TrueBoxes:
    scored: dict[tuple[float, float], list[float]] = {}
    distractors, origin = [], layout.origin
    for number, cells in lines:
        if number < layout.first_row or cells[0].startswith("#"):
            continue
        try:
            frame, id, left, top, width, height, flag = layout.values(cells)
            if flag and (frame, id) in scored:
                raise ValueError(f"has id {id:.0f} in frame {frame:.0f} again: keep one row.")
        except ValueError as error:
            raise InputError(f"Line {number} of {path} {error}") from None
        box = [frame - origin, id, left - origin, top - origin, width, height]
        if flag:
            scored[frame, id] = box
        elif layout.is_distractor(cells):
            distractors.append(box)
    if not scored:
        raise InputError(f"{path} marks every row as not to be scored: put 1 in column 7.")
    return TrueBoxes(np.array(list(scored.values())), np.reshape(distractors, (-1, 6)))


def _lines(text: Iterable[str], separator: str) -> Iterator[Line]:
    """The number and the cells of each line that has any."""
    trimmed = (line.strip(" \n\x1a") for line in text)
    rows = csv.reader(trimmed, delimiter=separator, skipinitialspace=True)
    for row in rows:
        if any(cells := [cell.strip() for cell in row]):
            yield rows.line_num, cells


class _Layout:
    """What a file's first lines show: its separator, its columns and its decimal mark."""

    def __init__(self, path: Path, head: Sequence[str]) -> None:
        tables = {separator: list(_lines(head, separator)) for separator in ";\t|, "}
        self.separator = max(tables, key=lambda one: sum(_numbers(c) for _, c in tables[one]))
        lines = tables[self.separator]
        heading = list(takewhile(lambda line: not _is_row(line[1]), lines))
        if not (rows := lines[len(heading) :]):
            raise InputError(f"{path} has no row of numbers: {_FORM}")
        self.first_row, self.origin = rows[0][0], 1
        self._places = {name: at for at, name in enumerate(_NAMES)}
        if len(rows[0][1]) == _MOT15_CELLS and all(rows[0][1]):
            del self._places["class"]
        self._read_header(path, heading)
        clear = (c for _, row in rows for c in row if _is_number(c) and not _GROUPED.fullmatch(c))
        self._decimal_marks = {mark for cell in clear for mark in ".," if mark in cell}
        # A mark in every cell of a row is that of fixed decimals, such as 1.000 for 1.
        self._decimal_marks |= {mark for mark in ".," if all(mark in c for c in rows[0][1])}

    def _read_header(self, path: Path, heading: Sequence[Line]) -> None:
        for number, cells in reversed(heading):
            names = [re.sub(r"\(.*\)|[^a-z0-9]", "", cell.lower()) for cell in cells]
            named = {_COLUMN_OF[n]: names.index(n) for n in reversed(_COLUMN_OF) if n in names}
            if named.keys() >= set(_NEEDED):
                unnamed = {name: at for name, at in self._places.items() if not any(names[at:])}
                self._places, self.origin = unnamed | named, int(not _OWN_COLUMNS.issubset(names))
                return
            if len(cells) >= len(_NEEDED) and named.keys() & _NEEDED[2:]:
                absent = next(name for name in _NEEDED if name not in named)
                raise InputError(
                    f"The header in line {number} of {path} names no {absent}: {_FORM}"
                )

    def _cell(self, cells: Sequence[str], name: str) -> str:
        at = self._places.get(name, len(cells))
        return cells[at] if at < len(cells) else ""

    def is_distractor(self, cells: Sequence[str]) -> bool:
        return _number(self._cell(cells, "class")) in _DISTRACTORS

    def values(self, cells: Sequence[str]) -> list[float]:
        """A row's box and flag in the format's order. An error goes on from the line's name."""
        if len(cells) <= max(self._places[name] for name in _NEEDED):
            raise ValueError(f"has only {len(cells)} of the columns: {_FORM}")
        values = [self._value(name, self._cell(cells, name)) for name in _NEEDED]
        frame, id, _, _, width, height = values
        if frame < self.origin:
            raise ValueError(f"has frame {frame:.0f}: count frames from 1, as MOTChallenge does.")
        if id < 0:
            raise ValueError(f"has id {id:.0f}, as detections do: give tracks, such as gt.txt.")
        if min(width, height) <= 0:
            raise ValueError(f"has a box of {width:g}×{height:g}: give a width and height above 0.")
        return [*values, self._value("flag", self._cell(cells, "flag") or "1")]

    def _value(self, name: str, cell: str) -> float:
        value, marks = _number(cell), self._decimal_marks
        if (grouped := _GROUPED.fullmatch(cell)) and grouped[1] not in marks:
            if marks or grouped[2] or grouped[3]:
                value = _number(cell.replace(grouped[1], ""))
            elif grouped[1] == "," or self.separator in ";\t":
                raise ValueError(
                    f"has {cell!r} as its {name}, which may be thousands or a fraction: "
                    "save the numbers with no thousands separator, and two decimals at most."
                )
        whole = name in ("frame", "id")
        if not math.isfinite(value) or (whole and value % 1):
            raise ValueError(f"has {cell[:20]!r} as its {name}: give a {'whole ' * whole}number.")
        return value


def _number(cell: str) -> float:
    """NaN for what is no number."""
    try:
        return float(cell.translate(_PLAIN))
    except ValueError:
        return math.nan


def _is_number(cell: str) -> bool:
    return math.isfinite(_number(cell))


def _numbers(cells: Sequence[str]) -> int:
    return sum(map(_is_number, cells))


def _is_row(cells: Sequence[str]) -> bool:
    """Unlike a title or a header, a row is mostly numbers, even if it has a mistake."""
    return 2 * _numbers(cells) >= max(4, sum(map(bool, cells[: len(_NEEDED)])))
