"""Dates and times in the names of frames."""

import re
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from itertools import groupby, pairwise
from statistics import median_high, median_low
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
# Until 2033, in whole seconds or thousandths and so on. It may also spell a date of the 2010s.
_LIKELY_UNIX = re.compile(r"(?<!\d)1\d{9}(\d{3})*(?!\d)")
# Far likelier than a clip that lies within the hour after midnight.
_LOW_COUNTER = re.compile(r"(?<!\d)00\d{4}")
_EPOCH = datetime(1970, 1, 1)

SECOND = 10**9
_DAY_LENGTH = 86400 * SECOND


class Stamp(NamedTuple):
    """The text before a time in a name, that time in nanoseconds, and the digits after it.

    `text` is how the time is written.
    """

    prefix: str
    time: int
    tail: str
    text: str


def readings(stems: Sequence[str]) -> Iterator[list[Stamp]]:
    """Each way in which all of `stems` can be read as times. 03-04-2022 has two."""
    unix_first = bool(stems) and _LIKELY_UNIX.search(stems[0])
    for form in (_UNIX, *_FORMS) if unix_first else (*_FORMS, _UNIX):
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
        return Stamp(prefix, int(found[1]) * SECOND, found[2], found[0])
    fields = found.groupdict()
    year, month, day = (int(fields.get(name) or 1) for name in ("year", "month", "day"))
    hour, minute, second = (int(fields[name] or 0) for name in ("hour", "minute", "second"))
    if fields["half"]:
        hour = hour % 12 + 12 * (fields["half"].lower() == "pm")
    moment = datetime(year + 2000 * (year < 100), month, day, hour, minute, second)
    time = (moment - _EPOCH) // timedelta(seconds=1) * SECOND
    text = stem[found.start() : found.end("second") if fields["tail"] else found.end()]
    return Stamp(prefix, time, fields["tail"] or "", text)


def _past_midnight(stamps: list[Stamp]) -> list[Stamp]:
    """Times with no date. If they leave most of the day empty, the clip begins after that."""
    times = sorted(stamp.time for stamp in stamps)
    pause, start = max(((b - a, b) for a, b in pairwise(times)), default=(0, 0))
    if 2 * pause <= _DAY_LENGTH:
        return stamps
    return [
        stamp._replace(time=stamp.time + _DAY_LENGTH * (stamp.time < start)) for stamp in stamps
    ]


def _tails_count(stamps: list[Stamp]) -> bool:
    """Whether the digits after the seconds number the frames, and are not decimals."""
    ordered = sorted((stamp.time, int(stamp.tail or 0)) for stamp in stamps)
    steps = [b - a for (before, a), (after, b) in pairwise(ordered) if before == after]
    # A counter may also run on through the whole clip.
    running = [b - a for (_, a), (_, b) in pairwise(ordered)]
    return 2 * steps.count(1) > len(steps) or set(running) == {1}


def _with_decimals(stamp: Stamp) -> Stamp:
    return stamp._replace(time=stamp.time + int(stamp.tail.ljust(9, "0")), tail="")


def seconds(stamps: list[Stamp], counted: bool) -> list[float]:
    """Each frame's time, from stamps in order. Empty where they may as well be frame numbers.

    `counted` says that they also run evenly as plain numbers. Frames within one second share it.
    """
    first = stamps[0].text
    if len({stamp.text for stamp in stamps}) == 1:  # When the recording began, say.
        return []
    last = int(re.findall(r"\d+", first)[-1])
    by_ones = counted and re.search(rf"(?<!\d)0{{2,}}{last + 1}$", stamps[1].text)
    bare = re.fullmatch(r"\d{6}", first) and (counted or not _spans_minutes(stamps))
    if bare or re.fullmatch(r"0\d{9}", first) or by_ones:
        return []
    groups = [(time, len(list(same))) for time, same in groupby(stamp.time for stamp in stamps)]
    usual = median_high(count for _, count in groups)
    if usual > 1 and median_low(b[0] - a[0] for a, b in pairwise(groups)) > SECOND:
        return []  # Each take is named by its start, and its rate is unknown.
    times = []
    for at, (time, count) in enumerate(groups):
        shares = max(count, usual) if at in (0, len(groups) - 1) else count
        late = 0 if at else shares - count
        times += [time / SECOND + (late + rank) / shares for rank in range(count)]
    return times


def _spans_minutes(stamps: list[Stamp]) -> bool:
    """A counter that did so would have numbers that end in 60 to 99, which are no times."""
    return stamps[0].time // (60 * SECOND) != stamps[-1].time // (60 * SECOND)
