import json

import numpy as np
import pytest

from srtc_cli.core.engine.clip import Engine
from srtc_cli.media.piped import open_pipe
from srtc_cli.media.recording import Recording
from srtc_cli.source.joined import open_joined
from srtc_cli.source.stream import Loss, Selection, open_source
from tests.jobs.clips import record_of, results_of
from tests.jobs.test_resume import interrupt
from tests.media.clips import Read, assert_same, ffmpeg, save_array, save_video
from tests.media.test_piped import send  # noqa: F401
from tests.media.videos import (
    H264,
    lose_slices,
    psnr,
    save_sliced,
    save_timed,
    times_of,
    traffic,
)

FIND, AS_DECODED = Loss(), Loss(find_loss=False)
LIKELY = Loss(find_loss=True)
FRAMES = traffic(40)
# Running numbers, at three slices a frame: in frames 4, 19 and 24.
LOST_SLICES = (13, 57, 73)
ARRIVED = np.r_[:12, 15:30, 31:40]


def wholly_missing(read):
    return [sample.index for sample in read.samples if sample.missing.all()]


@pytest.fixture(scope="module")
def concealed(tmp_path_factory):
    """A stream that has lost slices, and what it held before."""
    folder = tmp_path_factory.mktemp("slices")
    whole = save_sliced(folder / "whole.h264", FRAMES)
    return lose_slices(whole, folder / "a.h264", LOST_SLICES), Read(whole).frames


@pytest.fixture(scope="module")
def gaps(tmp_path_factory):
    path = tmp_path_factory.mktemp("gaps") / "a.mkv"
    return save_timed(path, FRAMES[ARRIVED], ARRIVED / 25)


def test_concealed_blocks_are_repaired_and_sound_frames_left_alone(concealed):
    path, truth = concealed
    plain, found = Read(path, AS_DECODED), Read(path, FIND)
    assert psnr(found.frames, truth) > psnr(plain.frames, truth) + 2.5
    sound = np.r_[:4, 15:19, 30:40]
    assert_same(found.frames[sound], truth[sound])
    assert [at for at in range(40) if not found.source.loss_at(at)] == list(sound)
    assert not found.missing.any()
    assert plain.warnings == found.warnings


@pytest.mark.parametrize(
    "options", [("-bf", 2), ("-pix_fmt", "yuv420p10le"), ("-pix_fmt", "gray"), ("-s", "122x90")]
)
def test_other_kinds_of_stream_gain_too(tmp_path, options):
    whole = save_sliced(tmp_path / "whole.h264", FRAMES, *options)
    path, truth = lose_slices(whole, tmp_path / "a.h264", LOST_SLICES), Read(whole).frames
    assert psnr(Read(path, FIND).frames, truth) > psnr(Read(path, AS_DECODED).frames, truth) + 0.5


@pytest.mark.parametrize(("key_every", "least_gain"), [(15, 1), (100, -0.5)])
def test_a_shaking_camera_does_not_mislead_the_repair(tmp_path, key_every, least_gain):
    corners = np.random.default_rng(0).integers(0, 7, (60, 2))
    scenes = zip(traffic(60, 102, 134), corners, strict=True)
    frames = np.stack([frame[y : y + 96, x : x + 128] for frame, (y, x) in scenes])
    whole = save_sliced(tmp_path / "whole.h264", frames, "-g", key_every)
    path, truth = lose_slices(whole, tmp_path / "a.h264", LOST_SLICES), Read(whole).frames
    assert (
        psnr(Read(path, FIND).frames, truth)
        > psnr(Read(path, AS_DECODED).frames, truth) + least_gain
    )


def test_a_repair_does_not_depend_on_where_reading_begins_or_ends(concealed):
    whole = Read(concealed[0], FIND)
    for start, count in (6, 4), (15, 25), (22, 5), (37, 3):
        part = Read(concealed[0], FIND, start=start, frames=count)
        assert_same(part.frames, whole.frames[start : start + count])


def test_damage_is_still_told_when_the_selection_ends_early(tmp_path):
    whole = save_sliced(tmp_path / "whole.h264", traffic(150, 48, 64))
    (warning,) = Read(lose_slices(whole, tmp_path / "a.h264", [13]), FIND, frames=10).warnings
    assert "damaged" in warning


def test_absent_frames_are_put_back_and_indices_follow_the_timeline(gaps):
    plain, found = Read(gaps, AS_DECODED), Read(gaps, FIND)
    assert wholly_missing(found) == [12, 13, 14, 30]
    assert_same(found.frames[ARRIVED], plain.frames)
    assert (found.source.fps, found.source.estimate, found.warnings) == (25, 40, [])
    assert (plain.indices, plain.warnings) == (list(range(36)), [])


@pytest.mark.parametrize(
    ("start", "first", "count"), [(13, 13, 5), (0.52, 13, 5), (9, 9, 5), (1.3, 33, 7)]
)
def test_a_selection_may_begin_or_end_in_a_gap(gaps, start, first, count):
    part = Read(gaps, FIND, start=start, frames=count)
    assert part.indices == list(range(first, first + count))
    assert_same(part.frames, Read(gaps, FIND).frames[first : first + count])


def test_an_end_in_a_gap_counts_the_absent_frames(gaps):
    assert Read(gaps, FIND, end=0.56).indices == Read(gaps, FIND, end=14).indices == [*range(14)]


def test_a_mask_follows_the_stored_frames(gaps, tmp_path):
    mask = np.zeros((len(ARRIVED), *FRAMES.shape[1:3]), bool)
    mask[12, :5] = True
    loss = Loss(missing_mask=save_array(tmp_path / "mask.npy", mask))
    missing = Read(gaps, loss).missing
    assert list(np.flatnonzero(missing.any(axis=(1, 2)))) == [12, 13, 14, 15, 30]


@pytest.mark.parametrize("colour", [0, 128, (0, 135, 0)])
@pytest.mark.parametrize("suffix", ["mp4", "npy"])
def test_flat_frames_are_missing(tmp_path, suffix, colour):
    frames = FRAMES.copy()
    frames[10:18] = frames[25] = colour
    path = tmp_path / f"a.{suffix}"
    save_video(path, frames, *H264) if suffix == "mp4" else save_array(path, frames)
    assert wholly_missing(Read(path, LIKELY)) == [*range(10, 18), 25]
    assert wholly_missing(Read(path, LIKELY, start=11, frames=13)) == list(range(11, 18))
    assert wholly_missing(Read(path, LIKELY, frames=17)) == list(range(10, 17))
    assert ["at frame 10. If they are lost" in text for text in Read(path).warnings] == [True]


def sound_files(folder):
    jitter = np.random.default_rng(0).uniform(0.02, 0.12, 40).cumsum()
    yield save_video(folder / "steady.mp4", FRAMES, *H264, rate="30000/1001")
    yield save_timed(folder / "jitter.mkv", FRAMES, jitter)
    yield save_timed(folder / "slower.mp4", FRAMES, np.r_[:25, 26:56:2] / 30)
    yield save_timed(folder / "film.mkv", FRAMES, np.arange(40) * 5 // 4 / 30)
    yield save_timed(folder / "pause.mkv", FRAMES, np.r_[:20, 900:920] / 25)
    fade = np.abs(np.linspace(-1.2, 1.2, 40)).clip(0.2, 1.2) - 0.2
    yield save_video(folder / "fade.mp4", (FRAMES * fade[:, None, None, None]).astype("u1"), *H264)
    ffmpeg("-i", folder / "pause.mkv", "-vf", "select='n-9'", "-frames:v", 18, folder / "a.gif")
    yield folder / "a.gif"


def test_nothing_is_found_in_sound_files(tmp_path):
    for path in sound_files(tmp_path):
        plain = Read(path, AS_DECODED)
        for found, most in (Read(path, strict=True), 0), (Read(path, LIKELY, strict=True), 5e-4):
            assert plain.warnings == found.warnings == [], path
            assert_same(found.frames, plain.frames)
            assert found.missing.mean() <= most and found.source.fps == plain.source.fps


@pytest.mark.parametrize(
    "seconds", [np.r_[:20, 70:90] / 25, np.r_[:20, 21:41] * 2.0], ids=["pause", "time-lapse"]
)
def test_a_gap_of_seconds_is_only_likely_to_be_loss(tmp_path, seconds):
    path = save_timed(tmp_path / "a.mkv", FRAMES, seconds)
    read = Read(path)
    assert list(map(read.source.playback.seconds, read.indices)) == pytest.approx(seconds)
    assert wholly_missing(Read(path, LIKELY))[0] == 20


def test_a_sound_file_is_decoded_no_more_often_than_without_the_search(tmp_path, monkeypatch):
    path, start, passes = save_video(tmp_path / "a.mp4", FRAMES, *H264), Recording.start, []
    monkeypatch.setattr(Recording, "start", lambda *a, **k: passes.append(0) or start(*a, **k))
    for selection in {}, {"start": 5, "frames": 20}:
        Read(path, AS_DECODED, **selection)
        plain = len(passes)
        Read(path, **selection)
        assert len(passes) <= 2 * plain + bool(selection)
        passes.clear()


@pytest.mark.parametrize("selection", [{}, {"start": 13, "frames": 19}, {"loss": LIKELY}])
def test_a_pipe_gets_its_absent_frames_back(gaps, send, tmp_path, selection):  # noqa: F811
    send(gaps)
    with open_pipe(tmp_path / "scratch") as clip:
        piped = Read(clip, **selection)
    file = Read(gaps, **selection)
    assert (piped.indices, wholly_missing(piped)) == (file.indices, wholly_missing(file))
    assert_same(piped.frames, file.frames)


def test_a_pipes_concealed_blocks_are_repaired_as_a_files_are(concealed, send, tmp_path):  # noqa: F811
    send(concealed[0])
    with open_pipe(tmp_path / "scratch") as clip:
        piped = Read(clip)
    file = Read(concealed[0])
    assert_same(piped.frames, file.frames)
    kinds = [[read.source.loss_at(at) for at in file.indices] for read in (piped, file)]
    assert kinds[0] == kinds[1] and "concealed" in kinds[0]


def test_a_repair_that_the_memory_forbids_is_named(concealed):
    warnings = []
    source = open_source(concealed[0], Selection(), Loss(), warn=warnings.append)
    source.limit_repair(0)
    assert_same(
        np.stack([one.frame for one in source.stream()]), Read(concealed[0], AS_DECODED).frames
    )
    assert "raise --max-memory" in warnings[0]


def test_specks_are_found_alike_wherever_the_stream_resumes(tmp_path):
    frames = FRAMES[:12].copy()
    frames[5, 4:9, 4:9] = frames[11, 4:9, 60:66] = 255, 0, 255
    read = Read(save_array(tmp_path / "a.npy", frames), LIKELY)
    assert read.missing[5, 4:9, 4:9].all() and read.missing[11, 4:9, 60:66].all()
    assert [at for at in range(12) if read.source.loss_at(at)] == [5, 11]
    assert_same(np.stack([one.missing for one in read.source.stream(5)]), read.missing[5:])


def test_a_run_repairs_every_kind_and_resumes_to_the_same_files(tmp_path, srtc, monkeypatch):
    frames = traffic(40, 48, 64)
    shown = frames.copy()
    shown[34:36] = 128
    whole = save_sliced(tmp_path / "whole.h264", shown[ARRIVED])
    stream = lose_slices(whole, tmp_path / "a.h264", (13, 58))
    retime = "setts=ts='(N+3*gte(N,12)+gte(N,27))/25/TB'"
    ffmpeg("-r", 25, "-i", stream, "-c", "copy", "-bsf:v", retime, tmp_path / "a.mkv")
    command = "separate", "a.mkv", "--find-loss", "--window", 16
    assert "4 absent frames were put back; 2 flat" in srtc(*command, "-o", "whole").err
    assert record_of(tmp_path / "whole")["lost_frames"]["concealed"] > 10
    video = tmp_path / "whole" / "recovered.mp4"
    assert times_of(video) == pytest.approx(np.arange(40) / 25)
    assert min(map(psnr, Read(video).frames, frames)) > 17

    interrupt(monkeypatch, Engine, "solve", 3)
    assert srtc(*command, "-o", "broken").code == 130
    assert (
        "--find-loss was given" in srtc(*command[:2], *command[3:], "-o", "broken", "--resume").err
    )
    assert "Resuming" in srtc(*command, "-o", "broken", "--resume").err
    assert results_of(tmp_path / "broken") == results_of(tmp_path / "whole")


def test_degrade_writes_the_timeline(gaps, srtc, tmp_path):
    record = json.loads(srtc("degrade", gaps, "-o", "copy", "--json").out)
    assert (record["frames"], record["missing_ratio"]) == (40, 0.1)


@pytest.mark.parametrize("b_frames", [0, 3])
def test_late_damage_is_repaired_as_if_it_had_been_searched_for(tmp_path, b_frames):
    whole = save_sliced(tmp_path / "whole.h264", traffic(120, 48, 64), "-bf", b_frames)
    stream = lose_slices(whole, tmp_path / "a.h264", (3 * 92 + 1, 3 * 97))
    searched = Read(stream, LIKELY)
    assert not np.array_equal(searched.frames, Read(stream, AS_DECODED).frames)
    assert_same(Read(stream).frames, searched.frames)
    assert_same(Read(stream, start=95, frames=9).frames, searched.frames[95:104])


def test_a_damaged_piece_among_sound_ones_is_repaired(tmp_path):
    whole = save_sliced(tmp_path / "whole.h264", traffic(90, 48, 64))
    stream = lose_slices(whole, tmp_path / "a.h264", [3 * 47 + 1])
    stamped = "-r", 25, "-i", stream, "-c", "copy", "-bsf:v", "setts=ts=N/25/TB"
    ffmpeg(*stamped, "-f", "segment", "-segment_time", 0.59, tmp_path / "p%d.ts")
    pieces = sorted(tmp_path.glob("p*.ts"))
    joined = Read(open_joined(pieces))
    assert len(pieces) == 6 and len(joined.frames) == 90
    assert [at for at in range(90) if joined.source.loss_at(at)] == list(range(47, 60))
    assert_same(joined.frames[45:60], Read(pieces[3]).frames)
