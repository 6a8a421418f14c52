"""The tables of objects and events, and the two videos for watching, through the command."""

import csv
import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from srtc_cli import separate
from srtc_cli.core.objects.overlay import COLOURS
from srtc_cli.jobs import separate as separating
from srtc_cli.jobs.job import Job
from srtc_cli.jobs.outputs import Outputs
from srtc_cli.jobs.sizing import peak_bytes
from srtc_cli.media.images import read_image
from tests.core.objects.paths import SIZE, assert_followed, paint, walk
from tests.jobs.clips import results_of
from tests.jobs.test_resume import interrupt
from tests.media.clips import ffmpeg, save_video
from tests.media.videos import H264, save_timed, streams_of, times_of, with_beep
from tests.released import record
from tests.report.browser import CHROMIUM, open_tab

ALL = ("--outputs", "objects,mot,overlay,background-video")
TABLES = ("objects.csv", "events.csv", "tracks.csv", "mot.txt")
VIDEOS = ("overlay.mp4", "background.mp4")
# At 10 frames a second these are two events, and the clip ends in the second.
BODIES = [
    walk((5, 20), (3, 0), 60, during=range(6, 25)),
    walk((220, 50), (-3, 0), 60, during=range(40, 60)),
]
CLIP = paint(BODIES).reshape(60, *SIZE)


@pytest.fixture
def run(srtc, tmp_path):
    """Separates a file or an array, and returns the run's folder."""

    def separated(clip, *flags, name="run"):
        if isinstance(clip, np.ndarray):
            np.save(tmp_path / "clip.npy", clip)
            clip = "clip.npy"
        ran = srtc("separate", clip, *flags, "-o", name)
        assert ran.code == 0, ran.err
        return tmp_path / name

    return separated


def table(path):
    return np.genfromtxt(path, delimiter=",", names=True, dtype=None, ndmin=1).view(np.recarray)


def decoded(path, size=SIZE):
    raw = ffmpeg("-i", path, "-fps_mode", "passthrough", "-pix_fmt", "rgb24", "-f", "rawvideo", "-")
    return np.frombuffer(raw, np.uint8).reshape(-1, *size, 3).astype(int)


def names_in(folder):
    return {path.name for path in folder.iterdir()}


@pytest.mark.parametrize("missing", [0, 0.5, 0.9])
def test_known_paths_are_followed_across_windows(run, missing):
    folder = run(CLIP, "--outputs", "objects", "--window", 32, "--fps", 10, "--missing", missing)
    rows, events = table(folder / "objects.csv"), table(folder / "events.csv")
    # With a tenth of its pixels seen, an object's outline is uncertain, most of all as it appears.
    assert_followed(rows, BODIES, within=3 if missing > 0.5 else 1)
    assert rows.seconds == pytest.approx(rows.frame / 10)
    assert events.first_frame == pytest.approx([6, 40], abs=2)
    assert events.last_frame == pytest.approx([24, 59], abs=2)
    assert events.end_seconds == pytest.approx((events.last_frame + 1) / 10)
    assert events.objects.tolist() == [1, 1]
    tracks = table(folder / "tracks.csv")
    assert tracks.id.tolist() == [1, 2]
    for name in ("first_frame", "last_frame", "start_seconds", "end_seconds"):
        assert tracks[name] == pytest.approx(events[name])
    assert tracks.frames.tolist() == np.bincount(rows.id)[1:].tolist()
    assert tracks.mean_speed == pytest.approx(30, rel=0.1)


def test_a_finished_table_of_tracks_is_in_order_of_id(run):
    bodies = [walk((8, 20), (1, 0), 100), walk((10, 50), (3, 0), 100, during=range(5, 20))]
    tracks = table(run(paint(bodies), "--outputs", "objects", "--window", 32) / "tracks.csv")
    assert tracks[["id", "last_frame"]].tolist() == [(1, 99), (2, 19)]


def test_mot_has_the_same_boxes_counted_from_one_and_is_its_own_truth(run, srtc):
    rows = table(run(CLIP, "--outputs", "objects", "--start", 3, name="tables") / "objects.csv")
    folder = run("clip.npy", "--outputs", "mot", "--start", 3)
    assert not names_in(folder) & {*TABLES[:3]}
    expected = [
        [one.frame + 1, one.id, one.left + 1, one.top + 1, one.width, one.height, 1, -1, -1, -1]
        for one in rows
    ]
    assert np.loadtxt(folder / "mot.txt", int, delimiter=",").tolist() == expected
    for name in ("tables", "run"):
        ran = srtc("evaluate", name, "--truth-tracks", folder / "mot.txt", "--json")
        assert json.loads(ran.out)["tracks"]["pooled"]["idf1"] == 1


def test_the_rows_are_those_of_python_numbered_as_in_the_input(run):
    missing = np.random.default_rng(0).random(CLIP.shape) < 0.3
    clip = np.where(missing, np.nan, CLIP).astype(np.float32)
    rows = table(run(clip, "--outputs", "objects", "--window", 32, "--start", 3) / "objects.csv")
    expected = separate(clip[3:], window=32).objects
    assert len(rows) > 30
    for name in expected.dtype.names:
        assert rows[name] == pytest.approx(expected[name] + 3 * (name == "frame"), rel=1e-6)


def test_an_empty_scene_gives_headers_and_a_report(run, srtc):
    folder = run(CLIP[26:39], "--outputs", "+objects")
    objects, events = ((folder / name).read_text() for name in ("objects.csv", "events.csv"))
    assert objects == "frame,seconds,id,left,top,width,height,area,x,y,mean_value\n"
    assert events == "event,first_frame,last_frame,start_seconds,end_seconds,objects,peak_share\n"
    assert (folder / "tracks.csv").read_text() == (
        "id,first_frame,last_frame,start_seconds,end_seconds,frames,distance,mean_speed,mean_area\n"
    )
    assert {"recovered.npy", "background", "masks"} < names_in(folder)
    assert srtc("report", folder).code == 0


@pytest.mark.parametrize(
    ("owner", "name", "call"),
    [(Outputs, "store", 2), (Outputs, "store", 4), (separating, "save_checkpoint", 4)],
    ids=["in an event", "before the last checkpoint", "after it"],
)
def test_resume_gives_the_same_rows_and_videos(run, srtc, monkeypatch, owner, name, call):
    flags = (*ALL, "--window", 18, "--fps", 10, "--missing", 0.3)
    whole = results_of(run(CLIP, *flags, name="whole"))
    assert whole["run.json"]["windows"] == 4 and whole["events.csv"].count(b"\n") == 3
    interrupt(monkeypatch, owner, name, call)
    assert srtc("separate", "clip.npy", *flags, "-o", "run").code == 130
    assert results_of(run("clip.npy", *flags, "--resume")) == whole


def test_frames_wait_through_several_short_windows_and_a_resume(run, srtc, monkeypatch):
    flags = (*ALL, "--window", 6)
    whole = results_of(run(CLIP[:30], *flags, name="whole"))
    interrupt(monkeypatch, Outputs, "store", 4)
    assert srtc("separate", "clip.npy", *flags, "-o", "run").code == 130
    folder = run("clip.npy", *flags, "--resume")
    assert results_of(folder) == whole
    painted = (np.abs(decoded(folder / "overlay.mp4") - COLOURS[0]).max(axis=3) < 50).any((1, 2))
    assert np.flatnonzero(painted).tolist() == table(folder / "objects.csv").frame.tolist()


def test_a_run_begun_without_tracks_csv_sums_up_its_earlier_rows_too(srtc, tmp_path):
    shutil.unpack_archive(Path(record.__file__).with_name("cacdb5f.zip"), tmp_path)
    folder = tmp_path / "unfinished-objects"
    with (folder / "objects.csv").open("a") as file:
        file.write("28,2.5,9,1,1,1,1,1,1,1\n29,2.")  # Past the checkpoint.
    assert srtc("separate", *record.OBJECTS, "-o", folder, "--resume").code == 0
    rows, tracks = table(folder / "objects.csv"), table(folder / "tracks.csv")
    own = [rows[rows.id == id] for id in np.unique(rows.id)]
    assert tracks[["id", "first_frame", "last_frame", "frames"]].tolist() == [
        (one.id[0], one.frame[0], one.frame[-1], len(one)) for one in own
    ]
    assert tracks.first_frame[0] == 0 and 9 not in tracks.id


@pytest.mark.parametrize(
    ("suffix", "seconds"),
    [
        ("mp4", np.arange(60) / 10),
        ("mkv", np.random.default_rng(0).uniform(0.07, 0.15, 60).round(3).cumsum()),
        ("mov", None),
    ],
)
def test_ffmpeg_cuts_exactly_an_events_frames(run, tmp_path, suffix, seconds):
    path = tmp_path / f"in.{suffix}"
    if seconds is None:  # No frame of this rate starts on a whole microsecond.
        save_video(
            path, CLIP[..., None], "-vf", "setpts=N*1001/12000/TB", "-r", "12000/1001", *H264
        )
    else:
        save_timed(path, CLIP[..., None], seconds - seconds[0])
    folder, frames = run(path, "--outputs", "objects", "--start", 2), decoded(path)
    events = list(csv.DictReader((folder / "events.csv").read_text().splitlines()))
    assert len(events) == 2
    for event in events:
        cut = tmp_path / f"{event['event']}.mkv"
        span = ("-ss", event["start_seconds"], "-to", event["end_seconds"])
        ffmpeg(
            "-i", path, *span, "-fps_mode", "passthrough", "-enc_time_base", "demux", "-qp", 0, cut
        )
        expected = frames[int(event["first_frame"]) : int(event["last_frame"]) + 1]
        assert np.array_equal(decoded(cut), expected)


@pytest.mark.parametrize(
    ("clip", "format"),
    [
        (CLIP[:30, :71, :127], "png"),
        (CLIP[:30, :71].astype(np.uint16) * 16, "tiff"),
        (np.stack([CLIP, CLIP * 0.8, CLIP * 0.6], 3)[:30, :, :127] / 255, "npy"),
    ],
    ids=["odd", "12 bits", "float colour"],
)
def test_the_videos_show_any_clip_in_plain_h264(run, clip, format):
    folder = run(clip, "--outputs", "+overlay,background-video", "--format", format, "--window", 20)
    assert "objects.csv" not in names_in(folder)
    for name in VIDEOS:
        stream = streams_of(folder / name)
        assert "h264 (High)" in stream and "yuv420p(" in stream and "128x72" in stream
    overlay, background = (decoded(folder / name) for name in VIDEOS)
    assert len(overlay) == len(background) == 30
    scene = np.s_[:71, :127, 0]
    assert np.corrcoef(background[15][scene].ravel(), CLIP[0, :71, :127].ravel())[0, 1] > 0.95
    assert np.abs(overlay[28] - background[28]).mean() < 4
    painted = np.abs(overlay - COLOURS[0]).max(axis=3) < 50
    assert np.flatnonzero(painted.any(axis=(1, 2))).tolist() == list(range(6, 25))


def test_the_videos_keep_times_and_shape_but_no_fields_depth_or_sound(run, tmp_path):
    seconds = np.r_[:12, 15:33] / 25
    hdr = ("-pix_fmt", "yuv420p10le", "-x264-params", "transfer=smpte2084:colorprim=bt2020")
    fields = ("-aspect", "32:9", "-flags", "+ildct")
    silent = save_timed(tmp_path / "silent.mp4", CLIP[:30, ..., None], seconds, *hdr, *fields)
    folder = run(
        with_beep(silent, tmp_path / "in.mp4", 0.5), "--outputs", "+" + ALL[1], "--no-find-loss"
    )
    recovered = streams_of(folder / "recovered.mp4")
    assert "10le" in recovered and "Audio" in recovered and "i:P" not in recovered
    for name in VIDEOS:
        stream = streams_of(folder / name)
        assert "yuv420p(" in stream and "i:P" in stream and "SAR 2:1" in stream
        assert "Audio" not in stream and ("smpte2084" in stream) == (name == "background.mp4")
        assert times_of(folder / name) == pytest.approx(seconds, abs=0.0015)


@pytest.mark.skipif(not CHROMIUM, reason="needs Chromium")
def test_a_browser_plays_the_videos_to_their_end(run, tmp_path):
    folder = run(CLIP[:30, :71, :127].astype(np.uint16), *ALL, "--window", 20)
    page = folder / "page.html"
    page.write_text("".join(f"<video muted src={name}></video>" for name in VIDEOS))
    played = """Promise.all([...document.body.children].map(video => new Promise(done => {
        video.onended = video.onerror = () => done([video.videoWidth, video.currentTime]);
        video.play().catch(video.onerror);
    })))"""
    with open_tab(tmp_path / "profile") as tab:
        tab.open(page)
        if not tab.value("""new Audio().canPlayType('video/mp4; codecs="avc1.64001E"')"""):
            pytest.skip("this Chromium has no H.264")
        assert tab.value(played) == [[128, pytest.approx(1.2, abs=0.05)]] * 2


def test_force_removes_them_but_not_a_file_of_the_users(run, srtc):
    before = names_in(run(CLIP[:12], *ALL))
    folder = run("clip.npy", "--outputs", "background", "--force")
    assert before - names_in(folder) == {*TABLES, *VIDEOS}
    assert read_image(folder / "background" / "000000.png").shape[:2] == SIZE
    (folder / "events.csv").write_text("mine")
    line = srtc("separate", "clip.npy", *ALL, "-o", folder, "--force").refusal()
    assert "events.csv is not from an srtc run" in line


def test_each_video_is_counted_in_the_memory(clip_file, tmp_path):
    choices = [("masks",), ("overlay",), ("overlay", "background-video")]
    none, one, two = (peak_bytes(Job(input=clip_file, output=tmp_path, outputs=c)) for c in choices)
    assert two - one == one - none > 0


def test_the_tracker_is_not_loaded_unless_it_is_asked_for(clip_file, tmp_path):
    script = (
        "import sys; from srtc_cli.cli.main import main\n"
        "for outputs in '+background-video', 'overlay':\n"
        "    code = main(['separate', *sys.argv[1:], '--force', '--outputs', outputs])\n"
        "    print(code, 'srtc_cli.core.objects.tracker' in sys.modules)"
    )
    command = [sys.executable, "-c", script, clip_file, "-o", tmp_path / "run"]
    assert subprocess.check_output(command, text=True).splitlines() == ["0 False", "0 True"]
