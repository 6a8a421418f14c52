import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from srtc_cli.core.objects.events import Event, EventFinder
from srtc_cli.core.objects.sighting import Sighting


def events_of(frames, fps=10, times=None, restore=False):
    """`frames` has the ids in each frame."""
    finder, events = EventFinder(), []
    for at, ids in enumerate(frames):
        if restore:
            finder = EventFinder(json.loads(json.dumps(finder.state())))
        rows = [Sighting(at, id, 0, 0, 1, 1, 1, 0, 0) for id in ids]
        events += finder.update(times[at] if times else at / fps, rows, len(ids) / 100)
    return events + finder.finish(1 / fps)


def test_an_event_has_its_frames_times_objects_and_peak():
    frames = [[], [], [1], [1, 2], [], [2], [3], []]
    assert events_of(frames) == [Event(1, 2, 6, 0.2, 0.7, 3, 0.02)]


def test_an_empty_clip_has_none():
    assert events_of([[]] * 30) == []


def test_an_event_that_the_clip_ends_in_includes_its_last_frame():
    assert events_of([[1]] * 3) == [Event(1, 0, 2, 0, 0.3, 1, 0.01)]


@pytest.mark.parametrize(("fps", "gap"), [(10, 10), (30, 30), (30000 / 1001, 30), (0.5, 1)])
@pytest.mark.parametrize("lead", [1, 7, 23])
def test_a_gap_ends_an_event_from_one_second_up(fps, gap, lead):
    assert len(events_of([[1]] * lead + [[]] * (gap - 1) + [[1]], fps)) == 1
    assert len(events_of([[1]] * lead + [[]] * gap + [[1]], fps)) == 2


def test_gaps_are_measured_in_the_frames_own_times():
    events = events_of([[1], [], [1], [], [2]], times=[0, 5, 5.5, 5.6, 7])
    assert [event[1:5] for event in events] == [(0, 2, 0, 5.6), (4, 4, 7, 7.1)]


@given(st.lists(st.sets(st.integers(1, 3), max_size=1), max_size=40), st.sampled_from([3, 2.997]))
def test_a_cut_by_the_seconds_holds_exactly_the_events_frames(frames, fps):
    events = events_of(frames, fps)
    covered = []
    for event in events:
        cut = [at for at in range(50) if event.start_seconds <= at / fps < event.end_seconds]
        assert cut == list(range(event.first_frame, event.last_frame + 1))
        assert event.objects == len(set().union(*(frames[at] for at in cut)))
        covered += cut
    assert [at for at in covered if frames[at]] == [at for at, ids in enumerate(frames) if ids]
    assert events_of(frames, fps, restore=True) == events


def test_an_event_ends_where_the_recording_pauses():
    finder, row = EventFinder(), Sighting(0, 1, 0, 0, 1, 1, 1, 0, 0)
    finder.update(0.0, [row], 0.1)
    (before,) = finder.update(3600.0, [row._replace(frame=1, id=2)], 0.1, pause=0.04)
    (after,) = finder.finish(0.04)
    assert (before.start_seconds, before.end_seconds) == (0, 0.04)
    assert (after.start_seconds, after.end_seconds) == (3600, 3600.04)
