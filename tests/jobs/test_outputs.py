"""What is written by default, and the outputs for stacks."""

import csv
import shutil

import numpy as np
import pytest
import tifffile

from srtc_cli.core.engine.clip import Engine
from srtc_cli.jobs.outputs import Outputs
from tests.jobs.clips import FRAMES, moving_square, record_of, save_clip
from tests.jobs.test_resume import interrupt
from tests.media.clips import save_video
from tests.media.test_piped import send  # noqa: F401
from tests.media.videos import H264, save_timed, times_of


def rows_of(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def test_the_recovered_clip_takes_the_inputs_form_and_values(srtc, tmp_path):
    clip = moving_square(8)[0]
    deep = clip * np.uint16(2) + 7000
    np.save("floats.npy", floats := np.float32(clip[..., 0] / 1e5))
    save_video(tmp_path / "deep.mkv", deep, "-c:v", "ffv1", layout="gray16le")
    save_clip(tmp_path / "pictures", frames=8)
    assert srtc("separate", "floats.npy", "deep.mkv", "pictures", "-o", "runs").code == 0
    np.testing.assert_array_equal(np.load("runs/floats/recovered.npy"), floats)
    np.testing.assert_array_equal(tifffile.imread("runs/deep/recovered.tif"), deep[..., 0])
    assert [
        record_of(path.parent)["settings"]["format"]
        for path in tmp_path.glob("runs/*/recovered.mp4")
    ] == ["mp4"]


def test_a_higher_crf_gives_a_smaller_video(srtc, clip_file, tmp_path):
    for crf in 5, 40:
        assert srtc("separate", clip_file, "-o", crf, "--format", "mp4", "--crf", crf).code == 0
    fine, coarse = ((tmp_path / crf / "recovered.mp4").stat().st_size for crf in ("5", "40"))
    assert fine > 2 * coarse
    assert "to 51" in srtc("separate", clip_file, "--crf", 52).refusal(2)


def test_a_value_that_is_missing_leaves_its_pixels_other_channels(srtc):
    clip = moving_square(channels=3)[0].astype(np.float32)
    clip[8:13, ..., 2] = clip[20, :5, :, 0] = np.nan
    np.save("a.npy", clip)
    assert srtc("separate", "a.npy", "-o", "run", "--window", 10).code == 0
    recovered, known = np.load("run/recovered.npy"), np.isfinite(clip)
    np.testing.assert_array_equal(recovered[known], clip[known])
    assert recovered[~known].min() > 40


@pytest.mark.parametrize("loss", [(), ("--missing-mask", "9,0,2,24")])
def test_a_stack_gives_calibrated_stacks_labels_and_means(loss, srtc, tmp_path, monkeypatch):
    clip, square = moving_square()
    channels = np.stack([np.zeros_like(clip), clip], 1)[..., 0] * np.uint16(10)
    about = {"axes": "TCYX", "finterval": 30, "unit": "um"}
    tifffile.imwrite("a.tif", channels, imagej=True, resolution=(4, 4), metadata=about)
    command = "separate", "a.tif", "--channel", 1, "--window", 10, *loss, "--outputs"
    assert srtc(*command, "objects", "-o", "alone").code == 0
    command = *command, "recovered,objects,labels,background-stack", "-o", "run"
    interrupt(monkeypatch, Engine, "solve", 3)
    assert srtc(*command).code == 130
    assert srtc(*command, "--resume").code == 0
    stacks = {}
    for name in "recovered", "background", "labels":
        with tifffile.TiffFile(f"run/{name}.tif") as file:
            stacks[name], about = file.asarray(), file.imagej_metadata
            assert (about["finterval"], about["unit"], file.pages[0].resolution) == (
                30,
                "um",
                (4, 4),
            )
            assert (stacks[name].shape, stacks[name].dtype) == (square.shape, np.uint16)
    assert stacks["background"].max() < 1500
    rows = rows_of(tmp_path / "run/objects.csv")
    assert rows == rows_of(tmp_path / "alone/objects.csv") and len(rows) > 20
    for row in rows:
        frame = int(row["frame"])
        own = stacks["labels"][frame] == int(row["id"])
        assert (own.sum(), float(row["seconds"])) == (int(row["area"]), 30 * frame)
        assert float(row["mean_value"]) == pytest.approx(stacks["recovered"][frame][own].mean())
    assert "no channel 2" in srtc("separate", "a.tif", "--channel", 2).refusal()


def test_no_event_or_track_runs_across_a_pause(srtc, tmp_path):
    seconds = np.arange(24) / 25 + 600 * (np.arange(24) >= 7)
    save_timed(tmp_path / "a.mkv", moving_square(24)[0], seconds)
    assert srtc("separate", "a.mkv", "-o", "run", "--outputs", "objects", "--frames", 13).code == 0
    for table in "events", "tracks":
        spans = [
            (row["start_seconds"], row["end_seconds"])
            for row in rows_of(tmp_path / f"run/{table}.csv")
        ]
        assert spans == [("0", "0.28"), ("600.28", "600.52")]


@pytest.mark.parametrize(
    "lost", ["masks/000003.png", "background", "background.png", ".srtc/work/.labels.tif.pieces"]
)
def test_a_run_that_has_lost_files_is_not_resumed(lost, srtc, clip_file, tmp_path, monkeypatch):
    command = "separate", clip_file, "-o", "run", "--window", 10, "--resume", "--outputs", "+labels"
    interrupt(monkeypatch, Engine, "solve", 3)
    assert srtc(*command).code == 130
    shutil.move(tmp_path / "run" / lost, tmp_path / "aside")
    assert "has lost some of its" in srtc(*command).refusal()
    shutil.move(tmp_path / "aside", tmp_path / "run" / lost)
    assert srtc(*command).code == 0


@pytest.mark.parametrize("cause", ["damage", "disk"])
def test_a_stream_that_fails_keeps_its_video(cause, srtc, send, tmp_path, monkeypatch):  # noqa: F811
    path = save_video(tmp_path / "a.mkv", moving_square()[0], *H264, "-bf", 0, "-qp", 5)
    store = Outputs.store

    def until_full(outputs, solved, withheld):
        if solved.window.first > 10:
            raise OSError(28, "No space left on device")
        store(outputs, solved, withheld)

    if cause == "disk":
        monkeypatch.setattr(Outputs, "store", until_full)
    else:
        path.write_bytes(path.read_bytes()[:-300])
    command = "separate", "-", "-o", "run", "--window", 10, "--strict"
    send(path)
    assert "frames are in" in srtc(*command).refusal()
    stored = len(rows_of(tmp_path / "run/frames.csv"))
    assert (
        len(times_of(tmp_path / "run/recovered.mp4"))
        == stored
        > (FRAMES - 4 if cause == "damage" else 9)
    )
    send(path)
    assert "--force" in srtc(*command).refusal()
    assert (tmp_path / "run/recovered.mp4").exists()
