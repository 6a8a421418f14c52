"""The order of a folder's frames, told by the counter or the clock in their names."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from statistics import median_low

from srtc_cli.media.pictures import timestamps

_DIGITS = re.compile(r"([0-9]+)")
# Numbers by which a clip may stop short of its counter's top, or start above 0, and still
# seem to have wrapped.
_WRAP_SLACK = 10
# A step in time is a gap from this multiple of the usual one. Less is a camera's jitter.
_GAP_STEPS = 1.5
# A clock of whole seconds shows a frame every 1.5 s as steps of 1 and 2. From this share of the
# steps, those that are one second longer than usual are taken for such rounding.
_ROUNDED_SHARE = 0.2


@dataclass(frozen=True)
class FrameOrder:
    """Names in order. Each list holds the places of the names that follow such a step.

    Attributes:
        gaps: Frames are absent before these.
        repeats: The number is no higher than the one before.
        wraps: The counter passed its top.
        restarts: Gaps so wide that the counter may have started again, which no name can prove.
    """

    names: list[str]
    gaps: list[int] = field(default_factory=list)
    repeats: list[int] = field(default_factory=list)
    wraps: list[int] = field(default_factory=list)
    restarts: list[int] = field(default_factory=list)

    @property
    def flaws(self) -> int:
        return len(self.gaps) + len(self.repeats)

    def between(self, place: int) -> str:
        return f"between {self.names[place - 1]} and {self.names[place]}"


def frame_order(names: Sequence[str]) -> FrameOrder:
    """The reading of `names` that leaves the fewest flaws; of equals, the counter."""
    names = sorted(names, key=natural_key)
    best = _by_counter(names)
    stems = [_stem(name) for name in names]
    # A counter that runs evenly settles it, unless it is a day or a month that comes first.
    if not best.flaws and _digits(names[0])[:-1] == _digits(names[-1])[:-1]:
        return best
    for stamps in timestamps.readings(stems):
        order = _by_clock(names, stamps)
        if order.flaws < best.flaws:
            best = order
    return best


def times_in_names(names: Sequence[str]) -> list[float]:
    """Seconds since 1970 for names in their order, or none if they tell no time for certain."""
    stems = [_stem(name) for name in names]
    best: tuple[float, list[float]] = math.inf, []
    counted = not _by_counter(list(names)).flaws
    for stamps in timestamps.readings(stems):
        order = _by_clock(list(names), stamps)
        if order.names == list(names) and not order.repeats and order.flaws < best[0]:
            best = order.flaws, timestamps.seconds(stamps, counted)
    return best[1]


def natural_key(name: str) -> tuple[list[int | str], str]:
    """Sorts 2.png before 10.png, whatever the case and the extension."""
    parts = _DIGITS.split(_stem(name).casefold())
    return [int(part) if place % 2 else part for place, part in enumerate(parts)], name


def is_numbered(name: str) -> bool:
    return bool(_digits(name))


def _stem(name: str) -> str:
    return name.rpartition(".")[0]


def _digits(name: str) -> list[str]:
    return _DIGITS.findall(_stem(name))


def counter_label(names: Sequence[str]) -> str:
    """The word before the counter, such as `ch` in run_ch1.tif."""
    parts = _DIGITS.split(_stem(names[-1]).casefold())
    if len(parts) < 3:
        return ""
    return re.split(r"[^a-z]", parts[2 * _counter_place(names) - 1].rstrip("-_ ."))[-1]


def _counter_place(names: Sequence[str]) -> int:
    """The last of the names' numbers that varies, counted from the end: -1 is the last of all."""
    first = _digits(names[0])
    for place in range(-1, -len(first) - 1, -1):
        for digits in map(_digits, names):
            if len(digits) != len(first):
                return -1
            if digits[place] != first[place]:
                return place
    return -1


def _by_counter(names: list[str]) -> FrameOrder:
    place = _counter_place(names)
    numbers = [int(digits[place]) if digits else None for digits in map(_digits, names)]
    steps = {
        at: after - before
        for at, (before, after) in enumerate(pairwise(numbers), 1)
        if before is not None and after is not None
    }
    # Every tenth frame is a clip too. Two or three frames are too few to show such a step.
    least = min((step for step in steps.values() if step > 0), default=1) if len(steps) > 2 else 1
    gaps = [at for at, step in steps.items() if step > least]
    order = FrameOrder(names, gaps, [at for at, step in steps.items() if step <= 0])
    first, last = numbers[0], numbers[-1]
    if not gaps or order.repeats or first is None or last is None or first > _WRAP_SLACK * least:
        return order
    widest, top = max(gaps, key=steps.__getitem__), _counter_top(last)
    if top and 2 * steps[widest] > top and top - last + max(first, 1) <= least:
        return _wrapped(order, widest)
    wide = steps[widest] > (_WRAP_SLACK if top else max(_WRAP_SLACK, len(names))) * least
    return replace(order, restarts=[widest] if wide else [])


def _counter_top(last: int) -> int | None:
    """999, 9999 and so on, or the top of 8 or 16 bits, if `last` is that or just below."""
    tops = 10 ** max(3, len(str(last))) - 1, 2**8 - 1, 2**16 - 1
    return next((top for top in tops if 0 <= top - last <= _WRAP_SLACK), None)


def _wrapped(order: FrameOrder, start: int) -> FrameOrder:
    """`order` begun at the place `start`."""
    count = len(order.names)
    join = count - start
    gaps = [(at + join) % count for at in order.gaps if at != start]
    return FrameOrder(order.names[start:] + order.names[:start], sorted(gaps), wraps=[join])


def _by_clock(names: list[str], stamps: list[timestamps.Stamp]) -> FrameOrder:
    # The words before the time come first, so that two cameras are not shuffled together.
    timed = sorted(
        zip(stamps, names, strict=True),
        key=lambda pair: (_DIGITS.sub(_padded, pair[0].prefix), pair[0].time),
    )
    steps, repeats, gaps = {}, [], []
    for at, ((before, _), (after, _)) in enumerate(pairwise(timed), 1):
        if after.time > before.time:
            steps[at] = after.time - before.time
        elif after.time < before.time or int(after.tail or 0) <= int(before.tail or 0):
            repeats.append(at)
        elif int(after.tail) > int(before.tail or 0) + 1:
            gaps.append(at)
    usual = median_low(steps.values()) if steps else 0
    rounded = usual + timestamps.SECOND
    allowed = rounded if [*steps.values()].count(rounded) >= _ROUNDED_SHARE * len(steps) else None
    gaps += [at for at, step in steps.items() if step > _GAP_STEPS * usual and step != allowed]
    return FrameOrder([name for _, name in timed], sorted(gaps), repeats)


def _padded(number: re.Match[str]) -> str:
    return number[0].zfill(20)
