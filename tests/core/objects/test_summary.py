import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from srtc_cli.core.objects.sighting import PATIENCE, Sighting
from srtc_cli.core.objects.summary import Summariser, TrackSummary


def summaries(places, area=100, restore=False):
    """`places` has one object's x and y, or None, for each frame of ten a second."""
    summariser, over = Summariser(), []
    for at, place in enumerate(places):
        if restore:
            summariser = Summariser(json.loads(json.dumps(summariser.state())))
        rows = [] if place is None else [Sighting(at, 7, 0, 0, 1, 1, area, *place)]
        over += summariser.update(at, at / 10, rows)
    return over + summariser.finish(0.1)


def test_a_summary_has_the_span_the_way_and_the_means():
    places = [None, (0, 0), (3, 4), None, (9, 12), None]
    assert summaries(places) == [TrackSummary(7, 1, 4, 0.1, 0.5, 3, 15, 50, 100)]


def test_one_that_is_seen_once_has_no_speed():
    assert summaries([(5, 5)]) == [TrackSummary(7, 0, 0, 0, 0.1, 1, 0, 0, 100)]


@pytest.mark.parametrize(("area", "jitter"), [(20, 0.3), (400, 0.7), (10000, 3)])
def test_an_object_at_rest_adds_no_distance(area, jitter):
    rest = np.random.default_rng(0).normal(0, jitter, (500, 2))
    assert summaries(rest.tolist(), area)[0].distance == 0
    way = np.arange(200)[:, None] * [1, 0]
    (paused,) = summaries([*way.tolist(), *np.add(rest, (200, 0)).tolist()], area)
    assert paused.distance == pytest.approx(200, abs=8 * jitter)


@pytest.mark.parametrize("speed", [0.05, 0.5, 5])
def test_a_circle_has_its_length_at_any_speed(speed):
    turns = np.linspace(0, 2 * np.pi, round(2 * np.pi * 40 / speed))
    (one,) = summaries((40 * np.c_[np.cos(turns), np.sin(turns)]).tolist())
    assert one.distance == pytest.approx(2 * np.pi * 40, rel=0.01)


def test_an_id_that_returns_at_the_last_moment_has_one_row():
    assert len(summaries([(0, 0), *[None] * PATIENCE, (0, 0)])) == 1


@given(st.lists(st.none() | st.tuples(st.integers(0, 9), st.integers(0, 9)), max_size=20))
def test_a_restored_summariser_goes_on_to_the_same_rows(places):
    assert summaries(places, restore=True) == summaries(places)


def test_a_track_and_its_speed_end_where_the_recording_pauses():
    summariser, row = Summariser(), Sighting(0, 1, 0, 0, 1, 1, 1, 0, 0)
    summariser.update(0, 0.0, [row])
    summariser.update(1, 0.5, [row._replace(frame=1, x=10)])
    (track,) = summariser.update(2, 3600.0, [], pause=1.0)
    assert (track.end_seconds, track.mean_speed) == (1, 20)


def test_the_speed_in_a_time_lapse_is_not_rounded_away():
    summariser, row = Summariser(), Sighting(0, 1, 0, 0, 1, 1, 1, 0, 0)
    summariser.update(0, 0.0, [row])
    summariser.update(1, 3600.0, [row._replace(frame=1, x=5)])
    assert summariser.finish(3600)[0].mean_speed == 0.001389
