import json
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from srtc_cli.scoring.tracks import score_tracks
from srtc_cli.store.record import read_run
from srtc_cli.store.scores import read_scores
from tests.report.runs import add_objects, make_run, write_table

LEFT, RIGHT = (0, 0, 10, 10), (30, 0, 10, 10)


def rows(*frames):
    return np.array([[at, id, *box] for at, one in enumerate(frames) for id, box in one.items()])


def test_a_swap_halfway_is_two_switches_and_half_the_idf1():
    truth = rows(*[{0: LEFT, 1: RIGHT}] * 4)
    scores = score_tracks(truth, rows(*[{1: LEFT, 2: RIGHT}] * 2, *[{2: LEFT, 1: RIGHT}] * 2))
    assert (scores["switches"], scores["idf1"], scores["mota"]) == (2, 0.5, 0.75)


def test_a_box_must_share_half_of_the_union():
    scores = score_tracks(
        rows({0: LEFT}, {0: LEFT}), rows({1: (3, 0, 10, 10)}, {1: (4, 0, 10, 10)})
    )
    assert (scores["misses"], scores["false_boxes"]) == (1, 1)


def test_with_nothing_found_there_is_no_precision():
    scores = score_tracks(rows({0: LEFT}), np.empty((0, 6)))
    assert (scores["idf1"], scores["mota"], scores["precision"]) == (0, 0, None)


@given(st.integers(0, 2**32))
def test_the_scores_are_those_of_motmetrics(seed):
    motmetrics, rng = pytest.importorskip("motmetrics"), np.random.default_rng(seed)

    def crowd():
        ids = (rng.permutation(6)[: rng.integers(1, 5)] for _ in range(8))
        return rows(*({id: (*rng.random(2) * 7, 10, 10) for id in some} for some in ids))

    truth, found, oracle = crowd(), crowd(), motmetrics.MOTAccumulator(auto_id=True)
    for frame in range(8):
        true, ours = truth[truth[:, 0] == frame], found[found[:, 0] == frame]
        iou = motmetrics.distances.boxiou(true[:, None, 2:], ours[None, :, 2:])
        oracle.update(true[:, 1], ours[:, 1], np.where(iou >= 0.5, 1 - iou, np.nan))
    names = ["idf1", "mota", "precision", "recall"]
    names += ["num_switches", "num_misses", "num_false_positives"]
    expected = motmetrics.metrics.create().compute(oracle, names, return_dataframe=False)
    scores = list(score_tracks(truth, found).values())
    assert scores[:7] == pytest.approx([expected[name] for name in names])


def test_memory_grows_with_the_boxes_and_not_with_the_square_of_the_ids():
    boxes = np.array([(id // 5, id, id % 5 * 20, 0, 9, 9) for id in range(5000)], float)
    tracemalloc.start()
    scores = score_tracks(boxes, boxes)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert scores["idf1"] == 1 and peak < 5000 * 1000


@pytest.fixture
def run(tmp_path):
    """Frames 3 to 14, with one object whose box is 8×8, at 2 × frame and 4."""
    run = make_run(tmp_path / "run", "clip.mp4", range(3, 15))
    add_objects(run, [], [])
    header = ["frame", "id", "left", "top", "width", "height", "x", "y"]
    write_table(run / "objects.csv", header, ([t, 1, 2 * t, 4, 8, 8, 0, 0] for t in range(3, 15)))
    return run


def write_truth(run, frames=range(20), shift=0, zoom=1):
    boxes = ([t + 1 + shift, 9, 2 * t * zoom + 1, 4 * zoom + 1, 8 * zoom, 8 * zoom] for t in frames)
    write_table(run.parent / "gt.txt", [], boxes)
    return "evaluate", run, "--truth-tracks", "gt.txt"


@pytest.mark.parametrize(("shift", "zoom"), [(0, 1), (100, 1), (0, 4)])
def test_truth_fits_a_run_that_starts_late_or_is_scaled(run, srtc, shift, zoom):
    record = read_run(run)
    record["settings"]["scale"] = 1 / zoom
    (run / "run.json").write_text(json.dumps(record))
    ran = srtc(*write_truth(run, shift=shift, zoom=zoom), "--truth-start", shift, "--json")
    scores = json.loads(ran.out)["tracks"]["pooled"]
    assert (scores["idf1"], scores["mota"], scores["switches"], ran.err) == (1, 1, 0, "")


@pytest.mark.parametrize(
    ("rest", "false"), [("0,7,1", 0), ("0,12,0.5", 0), ("0,3,1", 6), ("0,7,1,0", 6)]
)
def test_a_box_on_a_distractor_is_not_false(run, srtc, rest, false):
    lines = (f"{t + 1},9,{2 * t + 1},5,8,8,{int(t % 2)}{rest[1:]}\n" for t in range(16))
    (run.parent / "gt.txt").write_text("".join(lines))
    scores = json.loads(srtc("evaluate", run, "--truth-tracks", "gt.txt", "--json").out)
    assert scores["tracks"]["pooled"]["false_boxes"] == false


def test_the_scores_are_printed_and_join_those_of_version_1_in_the_report(run, srtc):
    old = {"truth": "old.png", "frames": 1, "pooled": {"psnr": 30.0}, "mean": {"psnr": 30.0}}
    old["by_frame"] = {"frame": [3], "psnr": [30.0]}
    stored = {"format_version": 1, "run_id": "first", "background": old}
    (run / "scores.json").write_text(json.dumps(stored))
    ran = srtc(*write_truth(run, range(9)), "--by-frame")
    assert "6 boxes in other frames count as false" in ran.err
    assert ["Tracks", "IDF1", "0.6667", "-", "12"] in map(str.split, ran.out.splitlines())
    assert read_scores(run, read_run(run))["background"] == old
    assert json.loads((run / "scores.json").read_text())["format_version"] == 2
    assert srtc("report", run).code == 0
    page = (run / "report.html").read_text(encoding="utf-8")
    assert "<td>IDF1</td><td>0.6667</td>" in page and "old.png" in page


@pytest.mark.parametrize(
    ("truth", "cause"),
    [({"shift": 50}, "--truth-start"), ({"zoom": 9}, "pixels"), ({"zoom": 0.01}, "pixels")],
)
def test_truth_of_another_clip_is_refused(run, srtc, truth, cause):
    assert cause in srtc(*write_truth(run, **truth)).refusal()


def test_a_run_without_tracks_and_an_absent_file_are_refused(run, srtc, tmp_path):
    assert "Cannot read" in srtc("evaluate", run, "--truth-tracks", "absent.txt").refusal()
    bare = make_run(tmp_path / "bare", "clip.mp4")
    assert "objects or mot in --outputs" in srtc(*write_truth(bare)).refusal()
