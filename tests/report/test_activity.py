import json

import numpy as np
import pytest

from srtc_cli.cli.main import main
from srtc_cli.report import activity
from srtc_cli.scoring.results import FinishedRun
from tests.report.runs import add_objects, make_run


@pytest.fixture
def run(tmp_path):
    return make_run(tmp_path / "run", "clip.mp4", range(3, 15))


def read(run):
    return activity.read_activity(FinishedRun(run))


def test_the_timeline_is_shaded_in_exactly_the_events_frames(run):
    add_objects(run, [], [(1, 3, 4, 0.3, 0.5, 1, 0.25), (2, 12, 14, 1.2, 1.5, 1, 0.5)])
    found = read(run)
    assert found.edges.tolist() == list(range(3, 16))
    assert found.busy.tolist() == [True] * 2 + [False] * 7 + [True] * 3


def test_the_timeline_tells_what_happens_within_one_long_event(run):
    places = [(at, id, at, 5) for at in range(3, 15) for id in (1, 2) if id == 1 or 6 <= at < 9]
    add_objects(run, places, [(1, 3, 14, 0.3, 1.5, 2, 0.25)])
    found = read(run)
    assert found.crowds.tolist() == [1] * 3 + [2] * 3 + [1] * 6
    assert [(one.first_frame, one.last_frame) for one in found.trails] == [(3, 14), (6, 8)]


def test_beside_an_earlier_format_tracks_csv_is_the_users(run):
    add_objects(run, [(4, 1, 5, 5)], [])
    (run / "tracks.csv").write_text("my,own\n")
    record = json.loads((run / "run.json").read_text())
    (run / "run.json").write_text(json.dumps(record | {"format_version": 2}))
    found = read(run)
    assert (len(found.trails), found.tracks) == (1, [])


@pytest.mark.parametrize("count", [1, 2, 128, 129, 130, 257, 1000])
def test_a_long_trail_is_thinned_evenly_and_keeps_its_ends(run, count):
    add_objects(run, [(at, 1, at, 5) for at in range(count)], [])
    (trail,) = read(run).trails
    places = [x for x, _ in trail.points]
    assert places == sorted({*range(0, count, int(places[1]) if count > 1 else 1), count - 1})
    assert min(count, 64) <= len(places) <= activity.MOST_TRAIL_POINTS


def test_a_busy_day_shows_the_longest_tracks_and_stays_small(tmp_path):
    count = 5000
    run = make_run(tmp_path / "run", "day.mp4", frames=50 * count)
    rows = [(50 * id + at, id, at * id / count, 5) for id in range(1, count) for at in (0, 9)]
    add_objects(run, rows, [(id, 50 * id, 50 * id + 9, 0, 1, 1, 0.1) for id in range(1, count)])
    ids = [trail.id for trail in read(run).trails]
    assert ids == list(range(count - activity.MOST_TRAILS, count))
    assert [track.id for track in read(run).tracks] == ids
    assert main(["report", str(run)]) == 0
    page = (run / "report.html").read_text(encoding="utf-8")
    assert "The 60 of 4,999" in page
    assert "The first 100 of 4,999 events" in page
    assert len(page) < 1e6


@pytest.mark.parametrize("still", [np.uint8(90), np.uint16(900), np.uint8([9, 90, 200])])
def test_a_run_with_nothing_in_view_says_so(run, still):
    add_objects(run, [], [], still)
    assert main(["report", str(run)]) == 0
    assert "Nothing came into view" in (run / "report.html").read_text(encoding="utf-8")


def test_tables_that_the_run_did_not_write_are_left_alone(run):
    for name in ("objects.csv", "events.csv"):
        (run / name).write_text("my,own\n")
    assert read(run) is None


@pytest.mark.parametrize(
    ("name", "row"),
    [
        ("objects.csv", "4,0.4,1"),
        ("objects.csv", "4,0.4,1,0,0,1,1,1,nan,2"),
        ("tracks.csv", "1,2,3"),
        ("events.csv", "<b>,1,2,0,1,1,0.1"),
    ],
)
def test_a_damaged_table_is_one_line_and_no_report(run, capsys, name, row):
    add_objects(run, [], [])
    with (run / name).open("a") as file:
        file.write(row)
    assert main(["report", str(run)]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert name in line
    assert not (run / "report.html").exists()
