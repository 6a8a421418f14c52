"""Parsers for the values of flags, and the options that commands share.

Each parser raises ValueError with what it wants instead.
"""

import math
import os
import re
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import click

from srtc_cli.source.selection import STDIN, Rectangle
from srtc_cli.store.layout import DEFAULT_OUTPUTS, OUTPUTS

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d{1,3})?"
_ABOVE_ZERO, _LARGEST = math.ulp(0), sys.float_info.max
_SIZE_UNITS = {"": 1, "k": 2**10, "m": 2**20, "g": 2**30, "t": 2**40}
_TIME_UNITS = {"ms": 0.001, "s": 1.0, "m": 60.0, "min": 60.0, "h": 3600.0}


def _match(pattern: str, text: str, wanted: str) -> re.Match[str]:
    found = re.fullmatch(pattern, text.strip().lower(), re.ASCII)
    if found is None:
        raise ValueError(wanted)
    return found


def _within(value: float, wanted: str, least: float = 0.0, most: float = _LARGEST) -> float:
    if not least <= value <= most:
        raise ValueError(wanted)
    return value


def _number(text: str, wanted: str, least: float = 0.0, most: float = _LARGEST) -> float:
    return _within(float(_match(f"[-+]?{_NUMBER}", text, wanted)[0]), wanted, least, most)


parse_number = partial(_number, wanted="a finite number", least=-_LARGEST)
parse_positive = partial(_number, wanted="a number above 0", least=_ABOVE_ZERO)
parse_crf = partial(_number, wanted="a number from 0, the best, to 51", most=51)


def parse_count(text: str, least: int) -> int:
    wanted = f"a whole number from {least} up"
    return int(_within(int(_match(r"\d{1,20}", text, wanted)[0]), wanted, least))


def parse_ratio(text: str) -> float:
    wanted = "a ratio from 0 to below 1, such as 0.5 or 50%"
    found = _match(f"({_NUMBER}) ?(%?)", text, wanted)
    return _within(float(found[1]) / (100 if found[2] else 1), wanted, most=math.nextafter(1, 0))


def parse_rank(text: str) -> tuple[int, int, int]:
    """`R1,R2,R3`: the ranks along rows, columns and time."""
    wanted = "three whole numbers from 1 up, such as 192,256,1"
    found = _match(" *, *".join([r"0*([1-9]\d{0,8})"] * 3), text, wanted)
    return int(found[1]), int(found[2]), int(found[3])


def parse_size(text: str) -> int:
    """`4G`, `512MB` or `1.5GiB` in bytes. Every unit is a power of 1024."""
    wanted = "a size such as 800M or 4G"
    found = _match(f"({_NUMBER}) ?(?:([kmgt])(?:i?b)?|b)?", text, wanted)
    # So few bytes can only be megabytes or gigabytes with the unit left out.
    least = 1 if found[2] else _SIZE_UNITS["m"]
    return int(_within(float(found[1]) * _SIZE_UNITS[found[2] or ""], wanted, least))


def parse_start(text: str) -> int | float:
    """A frame index (`120`) as an int, or a time (`4.5s`, `2m`, `1:30`) as float seconds."""
    wanted = "a frame index such as 120, or a time such as 4.5s, 1:30 or 1:02:03"
    if ":" in text:
        found = _match(r"(?:(\d{1,6}):(?=[0-5]?\d:))?(\d{1,6}):([0-5]?\d(?:\.\d+)?)", text, wanted)
        return int(found[1] or 0) * 3600 + int(found[2]) * 60 + float(found[3])
    if re.fullmatch(r"\d{1,15}", text.strip(), re.ASCII):
        return int(text)
    found = _match(f"({_NUMBER}) ?({'|'.join(_TIME_UNITS)})", text, wanted)
    return _within(float(found[1]) * _TIME_UNITS[found[2]], wanted)


def parse_rate(text: str) -> float:
    wanted = "a frame rate above 0, such as 25 or 30000/1001"
    found = _match(rf"({_NUMBER})(?:/([1-9]\d{{0,8}}))?", text, wanted)
    return _within(float(found[1]) / int(found[2] or 1), wanted, _ABOVE_ZERO)


def parse_threshold(text: str) -> float | None:
    """A grey level, or None for `auto`."""
    if text.strip().lower() == "auto":
        return None
    return _number(text, "auto, or a grey level above 0", _ABOVE_ZERO)


def parse_outputs(text: str) -> tuple[str, ...]:
    """A comma-separated choice of outputs, in their fixed order. `+` adds to the defaults."""
    names = {name.strip().lower() for name in text.split(",")}
    if text.lstrip().startswith("+"):
        names = {*DEFAULT_OUTPUTS, *(name.removeprefix("+") for name in names)}
    if not names <= set(OUTPUTS):
        raise ValueError(
            f"a comma-separated list from {', '.join(OUTPUTS)}, with or without a leading +"
        )
    return tuple(name for name in OUTPUTS if name in names)


def is_numeric(text: str) -> bool:
    """Whether a region looks more like a rectangle, right or wrong, than like a file's name."""
    numeric = "," in text or not re.search(r"[^-+:;.x\d\s]", text)
    return numeric and not re.search(r"\.[a-zA-Z]\w*$", text)


def parse_region(text: str) -> Path | Rectangle:
    """A picture's name, or `X,Y,W,H`. An existing file of that name wins."""
    if os.path.lexists(text) or not is_numeric(text):
        return Path(text)
    wanted = "an existing picture, or a rectangle X,Y,W,H in whole pixels such as 40,0,320,240"
    box = Rectangle(*map(int, _match(" *, *".join([r"(-?\d{1,9})"] * 4), text, wanted).groups()))
    if min(box.width, box.height) < 1:
        raise ValueError("a rectangle with an area: in X,Y,W,H, give W and H from 1 up")
    if min(box.left, box.top) < 0:
        raise ValueError("inside the frame: in X,Y,W,H, give X and Y from 0 up")
    return box


class Parsed(click.ParamType):
    """A Click type made from one of the parsers."""

    def __init__(self, name: str, parse: Callable[[str], object]) -> None:
        self.name = name
        self._parse = parse

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if not isinstance(value, str):
            return value
        try:
            return self._parse(value)
        except ValueError as wanted:
            self.fail(f"{value!r} is not {wanted}.", param, ctx)


class _Path(click.Path):
    """Refuses an empty name, as from an unset shell variable, which Python reads as `.`."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if value == "":
            self.fail("the name is empty.", param, ctx)
        path = super().convert(value, param, ctx)
        # Python reads `./-`, which names a file, as `-`.
        return STDIN.absolute() if path == STDIN and str(value) != "-" else path


# Whether a path can be used is for the job to say, so that one bad file does not stop a batch.
PATH = _Path(path_type=Path, readable=False)
NUMBER = Parsed("number", parse_number)
POSITIVE = Parsed("number", parse_positive)
RATIO = Parsed("ratio", parse_ratio)
RANK = Parsed("r1,r2,r3", parse_rank)
SIZE = Parsed("size", parse_size)
START = Parsed("frame|time", parse_start)
RATE = Parsed("rate", parse_rate)
CRF = Parsed("n", parse_crf)
THRESHOLD = Parsed("auto|level", parse_threshold)
OUTPUT_LIST = Parsed("[+]list", parse_outputs)
REGION = Parsed("image|x,y,w,h", parse_region)


@dataclass
class Debug:
    """Whether --debug was given, before or after the command's name."""

    on: bool = False


def _set_debug(context: click.Context, parameter: click.Parameter, value: bool) -> None:
    if value:
        context.ensure_object(Debug).on = True


debug_option = click.option(
    "--debug",
    is_flag=True,
    is_eager=True,
    expose_value=False,
    callback=_set_debug,
    help="Show tracebacks.",
)
