"""What each release stored must still open, and what it offered must still be there."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from srtc_cli.jobs.outputs import Outputs
from srtc_cli.media.readers import open_clip
from srtc_cli.store.record import read_run
from tests.jobs.test_resume import interrupt
from tests.media.videos import streams_of, times_of
from tests.released import record

RELEASES = sorted(Path(__file__).parent.glob("*.zip"))
with_objects = pytest.mark.parametrize(
    "release",
    [archive for archive in RELEASES if archive.stem != "25ace52"],
    ids=lambda archive: archive.stem,
    indirect=True,
)


@pytest.fixture(params=RELEASES, ids=lambda archive: archive.stem)
def release(request, tmp_path):
    shutil.unpack_archive(request.param, tmp_path)
    return tmp_path


def frames_of(path):
    return np.stack(list(open_clip(path).frames(0, None, pytest.fail)))[..., 0]


def rows_of(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def files_in(folder):
    found = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in found}


def frames_modelled(folder):
    frames = []
    for path in sorted(folder.glob("model/*.npz")):
        with np.load(path) as model:
            assert path.stem == f"{model['kept_frames'][0]:06d}"
            frames += list(model["kept_frames"])
    return frames


def keys_of(table, prefix=""):
    for key, value in table.items():
        yield prefix + key
        if isinstance(value, dict):
            yield from keys_of(value, f"{prefix}{key}.")


def assert_scored_and_reported(srtc, folder):
    truth = "--truth-masks", "truth.npy", "--truth-video", "clip.npy"
    ran = srtc("evaluate", folder, *truth, "--json")
    assert ran.code == 0, ran.err
    scores = json.loads(ran.out)
    assert scores["masks"]["frames"] == scores["video"]["frames"] == record.FRAMES
    assert scores["masks"]["pooled"]["f"] > 0.9
    assert srtc("report", folder).code == 0
    assert "clip.npy" in (folder / "report.html").read_text(encoding="utf-8")


def test_a_finished_run_is_scored_reported_and_skipped(release, srtc):
    assert_scored_and_reported(srtc, release / "finished")
    before = files_in(release / "finished")
    ran = srtc("separate", *record.RUNS["finished"], "-o", "finished", "--resume", "--json")
    assert json.loads(ran.out)["status"] == "skipped"
    assert files_in(release / "finished") == before


@pytest.mark.parametrize("format", ["mp4", "npy"])
def test_an_unfinished_run_ends_with_every_frame(format, release, srtc):
    name = f"unfinished-{format}"
    folder = release / name
    pictures = {key: data for key, data in files_in(folder).items() if key.endswith("0.png")}
    masks = frames_of(folder / "masks")
    pieces = sorted((folder / ".srtc" / "work").glob(".recovered.npy.pieces/*"))
    stored = [np.load(piece) for piece in pieces]
    assert 0 < len(masks) < record.FRAMES
    assert "unfinished" in srtc("report", folder).refusal()

    ran = srtc("separate", *record.RUNS[name], "-o", name, "--resume")
    assert ran.code == 0, ran.err
    assert pictures.items() <= files_in(folder).items()
    np.testing.assert_array_equal(frames_of(folder / "masks")[: len(masks)], masks)
    recovered = frames_of(folder / f"recovered.{format}")
    if format == "npy":
        np.testing.assert_array_equal(recovered[: len(masks)], np.concatenate(stored))
    errors = recovered - np.load("clip.npy").astype(float)
    assert np.sqrt((errors**2).mean(axis=(1, 2))).max() < 8
    assert len(frames_of(folder / "background")) == record.FRAMES
    header, *rows = (row.split(",") for row in (folder / "frames.csv").read_text().splitlines())
    assert [int(row[0]) for row in rows] == list(range(record.FRAMES))
    assert {len(row) for row in rows} == {len(header)}
    assert_scored_and_reported(srtc, folder)


def test_an_old_record_is_read_with_todays_fields(release, srtc):
    assert srtc("separate", *record.RUNS["finished"], "-o", "new").code == 0
    old, new = read_run(release / "finished"), read_run(release / "new")
    assert old["format_version"] < new["format_version"]
    assert old["lost_frames"] == new["lost_frames"]
    assert old["settings"]["find_loss"] is False


def test_an_unfinished_video_gains_its_times_and_sound(release, srtc, monkeypatch):
    folder, command = release / "unfinished-video", ("separate", *record.VIDEO_RUN, "--resume")
    before = [line.split(",") for line in (folder / "frames.csv").read_text().splitlines()]
    # Stopped with the table already in the new form, and the checkpoint still in the old.
    interrupt(monkeypatch, Outputs, "store", 1)
    assert srtc(*command).code == 130
    assert srtc(*command).code == 0
    rows = [line.split(",") for line in (folder / "frames.csv").read_text().splitlines()]
    assert [row[: len(before[0])] for row in rows[: len(before)]] == before
    seconds = record.VIDEO_SECONDS[2:]
    assert [float(row[3]) for row in rows[1:]] == pytest.approx(seconds)
    assert times_of(folder / "recovered.mp4") == pytest.approx(seconds - seconds[0], abs=0.002)
    assert "Audio" in streams_of(folder / "recovered.mp4")
    assert len(frames_of(folder / "recovered.mp4")) == len(seconds)
    untagged = any("does not keep the aspect" in text for text in read_run(folder)["warnings"])
    assert untagged == ("seconds" not in before[0])


@with_objects
def test_unfinished_objects_keep_their_rows_and_go_on(release, srtc):
    folder = release / "unfinished-objects"
    before = (folder / "objects.csv").read_text()
    ran = srtc("separate", *record.OBJECTS, "-o", folder, "--resume")
    assert ran.code == 0, ran.err
    after = [line.rpartition(",") for line in (folder / "objects.csv").read_text().splitlines()]
    assert "\n".join(line[0] for line in after).startswith(before)
    assert (after[0][2], after[1][2]) == ("mean_value", "") and float(after[-1][2]) > 200
    rows, old = rows_of(folder / "objects.csv"), before.count("\n") - 1
    assert 0 < old < len(rows)
    assert int(rows[old]["frame"]) == int(rows[old - 1]["frame"]) + 1
    starts_afresh = rows[old]["left"] == "0"
    assert (rows[old]["id"] != rows[old - 1]["id"]) == starts_afresh
    # The square starts afresh four frames before the end, which may be too few for an id.
    assert int(rows[-1]["frame"]) >= record.FRAMES - 5
    assert rows_of(folder / "events.csv")[0]["first_frame"] == rows[0]["frame"]
    assert len(frames_of(folder / "overlay.mp4")) == record.FRAMES


@pytest.mark.parametrize("release", [Path(__file__).with_name("fc245bb.zip")], indirect=True)
@pytest.mark.parametrize(
    ("name", "frames"),
    [("unfinished-gaps", np.delete(np.arange(30), [8, 24])), ("unfinished-stack", np.arange(30))],
)
def test_a_run_goes_on_under_the_defaults_that_it_began_with(
    name, frames, release, srtc, monkeypatch
):
    command = "separate", *record.OLD_DEFAULTS[name], "-o", name, "--resume"
    interrupt(monkeypatch, Outputs, "store", 1)
    assert srtc(*command).code == 130
    assert srtc(*command).code == 0
    seconds = [float(row["seconds"]) for row in rows_of(release / name / "frames.csv")]
    assert seconds == pytest.approx(frames / 25)
    assert len(frames_of(release / name / "recovered.mp4")) == len(frames)
    assert json.loads(srtc(*command, "--json").out)["status"] == "skipped"


@pytest.mark.parametrize("release", [Path(__file__).with_name("cacdb5f.zip")], indirect=True)
def test_finished_objects_need_no_table_of_tracks(release, srtc):
    folder, command = release / "finished-objects", ("separate", *record.OBJECTS)
    ran = srtc(*command, "-o", folder, "--resume", "--json")
    assert json.loads(ran.out)["status"] == "skipped"
    assert srtc("report", folder).code == 0
    assert "truth.npy" in (folder / "report.html").read_text(encoding="utf-8")
    (folder / "tracks.csv").write_text("mine")
    assert "tracks.csv is not from an srtc run" in srtc(*command, "-o", folder, "--force").refusal()
    assert srtc("separate", "clip.npy", "-o", folder, "--force").code == 0
    assert (folder / "tracks.csv").read_text() == "mine"


def test_a_degraded_folder_is_an_input_and_can_be_replaced(release, srtc):
    damaged = "degraded/frames", "--missing-mask", "degraded/missing"
    assert srtc("separate", *damaged, "-o", "run", "--format", "npy").code == 0
    truth = "--truth-masks", "truth.npy", "--truth-video", "clip.npy", "--json"
    assert json.loads(srtc("evaluate", "run", *truth).out)["masks"]["pooled"]["f"] > 0.9
    assert srtc("report", "run").code == 0
    before = files_in(release / "degraded")
    assert srtc("degrade", "clip.npy", "-o", "degraded", "--missing", 0.3, "--force").code == 0
    after = files_in(release / "degraded")
    old, new = (json.loads(files.pop("degrade.json")) for files in (before, after))
    assert set(keys_of(old)) <= set(keys_of(new))
    assert old["format_version"] < new["format_version"] or set(keys_of(old)) == set(keys_of(new))
    assert before.keys() == after.keys()


def test_a_new_run_has_every_released_file_key_and_column(release, srtc):
    assert srtc("separate", *record.RUNS["finished"], "-o", "new", "--format", "mp4").code == 0
    old, new = release / "finished", release / "new"
    # A model is named after its window's first kept frame, which moves with the windows' overlap.
    assert all(name.startswith("model/") for name in files_in(old).keys() - files_in(new).keys())
    assert frames_modelled(old) == frames_modelled(new)
    keys = [set(keys_of(json.loads((run / "run.json").read_text()))) for run in (old, new)]
    assert keys[0] <= keys[1]
    for name, columns in record.columns(old).items():
        assert record.columns(new)[name][: len(columns)] == columns
    with np.load(old / "model/000000.npz") as before, np.load(new / "model/000000.npz") as after:
        assert set(before) <= set(after)


def test_every_released_flag_is_still_there(release):
    now = record.flags()
    for command, flags in json.loads((release / "interface.json").read_text())["flags"].items():
        for flag, choices in flags.items():
            assert set(choices) <= set(now[command][flag])


def test_every_released_name_keeps_its_arguments_and_attributes(release):
    now = record.python_names()
    for name, old in json.loads((release / "interface.json").read_text())["names"].items():
        arguments = now[name]["arguments"]
        assert {one for one in old["attributes"] if one[0] != "_"} <= set(now[name]["attributes"])
        assert all(one in arguments for one in old["arguments"] if one[0][0] != "_")
        placed = [argument for argument in old["arguments"] if argument[1] != "KEYWORD_ONLY"]
        assert arguments[: len(placed)] == placed
        assert all(argument[2] for argument in arguments if argument not in old["arguments"])
