from datetime import datetime, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from srtc_cli.media.pictures.order import frame_order, times_in_names

FORMS = [
    "%Y-%m-%d_%H-%M-%S",
    "cam2_%Y%m%d%H%M%S",
    "IMG_%Y%m%d_%H%M%S_%f",
    "%Y-%m-%dT%H:%M:%S.%fZ",
    "%Y_%m_%d %Hh%Mm%Ss",
    "Screenshot %Y-%m-%d at %I.%M.%S %p",
    "%d.%m.%Y %H.%M.%S",
    "%y%m%d-%H%M%S_left",
]
STARTS = st.sampled_from([datetime(2021, 12, 31, 23, 58, 41), datetime(2024, 2, 28, 11, 59, 7)])


def named(form, start, seconds):
    return [f"{start + timedelta(seconds=at):{form}}.jpg" for at in seconds]


def check(names, gaps=()):
    order = frame_order(sorted(names, reverse=True))
    assert (order.names, order.gaps, order.repeats, order.restarts) == (names, [*gaps], [], [])


@given(
    st.sampled_from(FORMS),
    STARTS,
    st.sampled_from([1, 5, 45, 600, 86400]),
    st.none() | st.integers(1, 28),
)
def test_names_by_the_clock_have_a_gap_only_where_a_frame_is_lost(form, start, step, lost):
    names = named(form, start, [step * at for at in range(30) if at != lost])
    check(names, [lost] if lost else [])


@pytest.mark.parametrize(
    ("form", "step"),
    [
        ("%Y-%m-%d", 86400),
        ("%m-%d-%Y", 86400),
        ("%d-%m-%Y", 86400),
        ("%Y%m%d%H%M", 600),
        ("%H-%M-%S", 5),
        ("snap%H%M%S", 5),
        ("%Y%m%d_%H%M%S", 1.5),
        ("%Y%m%d_%H%M%S.%f", 1 / 30),
    ],
)
def test_dates_alone_times_alone_and_rounded_steps(form, step):
    check(named(form, datetime(2021, 12, 31, 23, 58, 41), [step * at for at in range(99)]))


def test_jitter_is_no_gap():
    check([f"{1655804285123 + 40 * at + at % 7}.png" for at in range(99)])
    check(named(FORMS[0], datetime(2022, 6, 21), [10 * at + at % 3 for at in range(30)]))


def test_frames_counted_within_each_second():
    names = [f"01-202206210938{second:02d}-{at:02d}.jpg" for second in range(9) for at in range(5)]
    check(names)
    check(names[:7] + names[8:], [7])


def test_two_cameras_are_not_shuffled_together():
    left, right = (named(f"{side}_{FORMS[0]}", datetime(2022, 6, 21), range(99)) for side in "lr")
    order = frame_order(left + right)
    assert (order.names, order.repeats) == (left + right, [99])


def test_a_counter_may_have_any_even_step_and_need_not_come_last():
    check([f"{10 * at}.png" for at in range(20)])
    check([f"img_t{at:03d}_z000.png" for at in range(20) if at != 4], [4])


@given(st.sets(st.integers(1, 58), min_size=1, max_size=20))
def test_a_counter_is_not_taken_for_a_clock(lost):
    kept = [at for at in range(60) if at not in lost]
    order = frame_order([f"in{at:06d}.png" for at in kept])
    assert order.gaps == [place for place in range(1, len(kept)) if kept[place] - 1 in lost]


@pytest.mark.parametrize(("top", "first"), [(999, 0), (9999, 1), (65535, 0)])
def test_a_counter_that_wraps_keeps_its_gaps(top, first):
    numbers = [top - 3, top - 1, top, first, first + 1, first + 3]
    check([f"{number:05d}.png" for number in numbers], [1, 5])


@given(st.lists(st.text("0123456789-_ .ap٣", min_size=1, max_size=24), min_size=1, unique=True))
def test_any_names_are_all_kept(stems):
    names = [f"{stem}.png" for stem in stems]
    assert sorted(frame_order(names).names) == sorted(names)


@given(st.sampled_from(FORMS), STARTS, st.sampled_from([1, 45, 300, 86400]))
def test_names_by_the_clock_give_their_times(form, start, step):
    seconds = [step * at for at in range(12) if at != 7]
    times = times_in_names(named(form, start, seconds))
    assert [time - times[0] for time in times] == seconds


@pytest.mark.parametrize(
    ("names", "seconds"),
    [
        ([f"{1612031234000 + 40 * at}.png" for at in range(4)], [0, 0.04, 0.08, 0.12]),
        ([f"{1612031234 + at}.png" for at in range(3)], [0, 1, 2]),
        ([f"20220621_09{5 * at:02}00_{at + 1:02}.png" for at in range(3)], [0, 300, 600]),
        ([f"2022062109380{at // 2}-0{at % 2}.png" for at in range(1, 6)], [0, 0.5, 1, 1.5, 2]),
    ],
)
def test_digits_after_the_seconds_are_decimals_or_a_count(names, seconds):
    times = times_in_names(names)
    assert [time - times[0] for time in times] == pytest.approx(seconds, abs=1e-6)


@pytest.mark.parametrize(
    ("form", "first"),
    [
        ("{:06}", 0),
        ("in{:06}", 12340),
        ("{:010}", 1),
        ("20220621_{:06}", 1),
        ("20220621_{:04}", 0),
        ("20220621_{:04}", 12),
        ("2022-06-21_09-38-05_{:04}", 1),
    ],
)
def test_a_counter_is_no_time(form, first):
    assert times_in_names([f"{form.format(first + at)}.png" for at in range(12)]) == []
