"""Dates and times in the names of frames."""

import re
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from itertools import pairwise
from typing import NamedTuple

_APART = r"[-_.: ]"
_CLOCK = (
    r"(?P<hour>\d\d|\d(?=\D))[-_.:h]?(?P<minute>\d\d)(?:[-_.:m]?(?P<second>\d\d))?"
    r"(?:[-_.,s]?(?P<tail>\d{1,9}))?(?:[\s_]?(?P<half>[ap]m))?"
)
_THEN_CLOCK = rf"(?:(?:\D{{0,4}}?){_CLOCK})?"
_YEAR, _MONTH, _DAY = r"(?P<year>(?:19|20)\d\d)", r"(?P<month>\d\d)", r"(?P<day>\d\d)"
_FORMS = [
    re.compile(rf"(?<!\d){form}(?!\d)", re.IGNORECASE)
    for form in (
        f"{_YEAR}{_APART}?{_MONTH}{_APART}?{_DAY}{_THEN_CLOCK}",
        f"{_DAY}{_APART}?{_MONTH}{_APART}?{_YEAR}{_THEN_CLOCK}",
        f"{_MONTH}{_APART}?{_DAY}{_APART}?{_YEAR}{_THEN_CLOCK}",
        rf"(?P<year>\d\d){_APART}?{_MONTH}{_APART}?{_DAY}\D{{0,4}}?{_CLOCK}",
        # A time alone needs its seconds.
        rf"(?=\d\d?[-_.:h]\d\d[-_.:m]\d\d|\d{{6}}){_CLOCK}",
    )
]
# Seconds since 1970, from 2001 to 2286, with any decimals.
_UNIX = re.compile(r"(?<!\d)(\d{10})[._]?(\d{0,9})(?!\d)")
# Far likelier than a clip that lies within the hour after midnight.
_LOW_COUNTER = re.compile(r"(?<!\d)00\d{4}")
_EPOCH = datetime(1970, 1, 1)

SECOND = 10**9
_DAY_LENGTH = 86400 * SECOND


class Stamp(NamedTuple):
    """The text before a time in a name, that time in nanoseconds, and the digits after it."""

    prefix: str
    time: int
    tail: str


def readings(stems: Sequence[str]) -> Iterator[list[Stamp]]:
    """Each way in which all of `stems` can be read as times. 03-04-2022 has two."""
    for form in (*_FORMS, _UNIX):
        try:
            stamps = [_read(form, stem) for stem in stems]
        except ValueError:
            continue
        if form is not _UNIX and "year" not in form.groupindex:
            if all(_LOW_COUNTER.search(stem) for stem in stems):
                continue
            stamps = _past_midnight(stamps)
        yield stamps if _tails_count(stamps) else [_with_decimals(stamp) for stamp in stamps]


def _read(form: re.Pattern[str], stem: str) -> Stamp:
    if not (found := form.search(stem)):
        raise ValueError("No time of this form.")
    prefix = stem[: found.start()]
    if form is _UNIX:
        return Stamp(prefix, int(found[1]) * SECOND, found[2])
    fields = found.groupdict()
    year, month, day = (int(fields.get(name) or 1) for name in ("year", "month", "day"))
    hour, minute, second = (int(fields[name] or 0) for name in ("hour", "minute", "second"))
    if fields["half"]:
        hour = hour % 12 + 12 * (fields["half"].lower() == "pm")
    moment = datetime(year + 2000 * (year < 100), month, day, hour, minute, second)
    return Stamp(prefix, (moment - _EPOCH) // timedelta(seconds=1) * SECOND, fields["tail"] or "")


def _past_midnight(stamps: list[Stamp]) -> list[Stamp]:
    """Times with no date. If they leave most of the day empty, the clip begins after that."""
    times = sorted(stamp.time for stamp in stamps)
    pause, start = max(((b - a, b) for a, b in pairwise(times)), default=(0, 0))
    if 2 * pause <= _DAY_LENGTH:
        return stamps
    return [Stamp(text, time + _DAY_LENGTH * (time < start), tail) for text, time, tail in stamps]


def _tails_count(stamps: list[Stamp]) -> bool:
    """Whether the digits after the seconds number the frames, and are not decimals."""
    ordered = sorted((stamp.time, int(stamp.tail or 0)) for stamp in stamps)
    steps = [b - a for (before, a), (after, b) in pairwise(ordered) if before == after]
    return 2 * steps.count(1) > len(steps)


def _with_decimals(stamp: Stamp) -> Stamp:
    return Stamp(stamp.prefix, stamp.time + int(stamp.tail.ljust(9, "0")), "")
