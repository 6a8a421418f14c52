import shutil
import subprocess

import numpy as np
import pytest

from srtc_cli.core.engine.clip import Engine
from srtc_cli.errors import InputError
from srtc_cli.media.readers import open_clip
from srtc_cli.source.joined import JoinedClip, open_joined
from srtc_cli.source.stream import Loss
from tests.jobs.clips import WINDOWS, moving_square, record_of, results_of
from tests.jobs.test_resume import interrupt
from tests.media.clips import Read, assert_same, cut, ffmpeg, save_array, save_video
from tests.media.videos import (
    H264,
    beeps_of,
    concatenated,
    lose_slices,
    save_beeping,
    save_sliced,
    times_of,
    traffic,
)

FRAMES = moving_square()[0]
LOSSLESS = "-c:v", "ffv1"


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    """A video, and the same in pieces, one of which has a single frame."""
    folder = tmp_path_factory.mktemp("recording")
    parts = enumerate(np.split(FRAMES, [7, 8, 19]))
    pieces = [save_video(folder / f"{at}.mkv", part, *LOSSLESS) for at, part in parts]
    return save_video(folder / "whole.mkv", FRAMES, *LOSSLESS), pieces


@pytest.mark.parametrize(
    "selection",
    [{}, {"start": 7, "frames": 1}, {"start": 20}, {"start": 0.3, "end": 0.8}, {"end": 19}],
)
def test_pieces_read_as_the_whole_does(recording, selection):
    whole, joined = Read(recording[0], **selection), Read(open_joined(recording[1]), **selection)
    assert_same(joined.frames, whole.frames)
    assert (joined.indices, joined.warnings) == (whole.indices, [])
    assert joined.source.estimate == whole.source.estimate
    for index in whole.indices:
        assert joined.source.playback.seconds(index) == whole.source.playback.seconds(index)


def test_the_scene_is_drawn_from_every_piece(recording):
    drawn = Read(open_joined(recording[1])).source.drawn(6)
    assert_same(np.stack([frame for frame, _ in drawn]), FRAMES[::5])


def test_a_joined_run_is_the_run_of_the_whole_and_resumes(recording, srtc, tmp_path, monkeypatch):
    flags = *WINDOWS, "--outputs", "+objects,clips"
    assert srtc("separate", recording[0], *flags, "-o", "whole").code == 0
    pieces = [shutil.copy(piece, tmp_path) for piece in recording[1]]
    command = "separate", "--join", *flags, "-o", "joined", "--resume"
    interrupt(monkeypatch, Engine, "solve", 3)
    assert srtc(*command, *pieces).code == 130
    assert "had 4 pieces and now has 3" in srtc(*command, *pieces[:3]).refusal()
    assert "piece 2 has changed" in srtc(*command, pieces[0], *pieces[:0:-1]).refusal()
    assert "Resuming after 17" in srtc(*command, *pieces).err
    joined, whole = results_of(tmp_path / "joined"), results_of(tmp_path / "whole")
    assert joined.pop("run.json")["pieces"] == pieces
    del whole["run.json"]
    assert joined == whole


def test_arrays_join_too(tmp_path):
    pieces = [save_array(tmp_path / f"{at}.npy", FRAMES[at : at + 15]) for at in (0, 15)]
    assert_same(Read(open_joined(pieces), start=0.4).frames, FRAMES[10:])


def test_a_piece_that_does_not_fit_is_named_before_solving(recording, srtc, tmp_path):
    save_video(tmp_path / "small.mkv", FRAMES[:, :20], *LOSSLESS)
    cut(save_video(tmp_path / "cut.mp4", FRAMES, *H264), 0.5)
    save_array(tmp_path / "array.npy", FRAMES)
    causes = {
        "small.mkv": "32x20 grey 8-bit video but",
        "cut.mp4": "not a video that can be read",
        "array.npy": "uint8 frames but",
        "absent.ts": "does not exist",
    }
    for name, cause in causes.items():
        line = srtc("separate", "--join", *recording[1], name, "-o", "run").refusal()
        assert "Piece 5" in line and name in line and cause in line
    assert not (tmp_path / "run").exists()


def test_a_message_says_whether_it_counts_in_one_piece_or_in_all(recording, tmp_path):
    with pytest.raises(InputError, match=r"0.mkv \(joined with 3 more\) has 30 frames"):
        Read(open_joined(recording[1]), start=99)
    large = save_video(tmp_path / "large.ts", FRAMES[:5], *H264)
    small = save_video(tmp_path / "small.ts", FRAMES[:5, :20], *H264)
    changing = concatenated(tmp_path / "changing.ts", large, small)
    with pytest.raises(InputError, match=r"Piece 2, taken on its own: Frame 5 of .*changing"):
        Read(open_joined([large, changing]))


def test_each_piece_ends_after_its_own_period(tmp_path):
    day = save_video(tmp_path / "day.mp4", FRAMES[:5], *H264)
    night = save_video(tmp_path / "night.mp4", FRAMES[:10], *H264, rate=2)
    playback = Read(open_joined([day, night, day])).source.playback
    assert [playback.seconds(at) for at in (4, 5, 14, 15)] == pytest.approx([0.16, 0.2, 4.7, 5.2])


def test_a_recorders_segments_keep_their_gaps_and_their_sound(srtc, tmp_path):
    whole = save_beeping(tmp_path / "a.ts", 8, (1, 3, 5, 7), "-g", 10, "-sc_threshold", 0)
    ffmpeg("-i", whole, "-c", "copy", "-f", "segment", "-segment_time", 1.9, tmp_path / "%d.ts")
    assert srtc("separate", "--join", "0.ts", "1.ts", "3.ts", "-o", "run").code == 0
    video = tmp_path / "run" / "recovered.mp4"
    assert times_of(video) == pytest.approx(np.r_[:20, 30:40] / 5, abs=0.002)
    assert beeps_of(video) == pytest.approx([1, 3, 7], abs=0.03)


def test_pieces_that_each_start_at_0_stay_in_step(srtc, tmp_path):
    save_beeping(tmp_path / "long.mp4", 2, [1], sound=2.5)
    save_beeping(tmp_path / "short.mp4", 2, [0.4], sound=1, rate=16000)
    save_video(tmp_path / "mute.mp4", traffic(10, 32, 48), *H264, rate=5)
    pieces = [f"{name}.mp4" for name in ("mute", "long", "short", "mute", "long")]
    for flags, beeps in [((), [3, 4.4, 9]), (("--start", "4s", "--end", "8.6s"), [0.4])]:
        assert srtc("separate", "--join", *pieces, *flags, "-o", "run", "--force").code == 0
        assert beeps_of(tmp_path / "run" / "recovered.mp4") == pytest.approx(beeps, abs=0.03)
        assert not any("keep" in text for text in record_of(tmp_path / "run")["warnings"])


def test_loss_is_found_in_each_piece_and_between_them(tmp_path):
    frames = traffic(45, 48, 64)
    sound = save_sliced(tmp_path / "sound.h264", frames[:15])
    damaged = lose_slices(sound, tmp_path / "damaged.h264", [13])
    alone = Read(damaged, Loss(find_loss=True))
    joined = Read(open_joined([sound, damaged]), Loss(find_loss=True))
    assert_same(joined.frames[15:], alone.frames)
    assert [joined.source.loss_at(at) for at in (4, 19)] == [None, "concealed"]

    pieces = [
        save_video(
            tmp_path / f"{at}.ts", frames[at : at + 20], *H264, "-output_ts_offset", 1 + at / 25
        )
        for at in (0, 23)
    ]
    found = Read(open_joined(pieces), Loss(find_loss=True))
    assert list(np.flatnonzero(found.missing.all(axis=(1, 2)))) == [20, 21, 22]


@pytest.fixture(scope="module")
def segments(tmp_path_factory):
    """A recording with sound, and its 12 segments, in a folder whose name needs quoting."""
    folder = tmp_path_factory.mktemp("it's")
    whole = save_beeping(folder / "whole.ts", 12, [1, 6.5, 11], "-g", 5, "-c:a", "aac")
    ffmpeg("-i", whole, "-c", "copy", "-f", "segment", "-segment_time", 0.9, folder / "o'%d.ts")
    return whole, [folder / f"o'{at}.ts" for at in range(12)]


def test_the_shells_order_is_mended_by_stamps_or_numbers_and_a_chosen_one_is_kept(
    segments, tmp_path
):
    whole, pieces = segments
    read = Read(open_joined(sorted(pieces)))
    assert_same(read.frames, Read(whole).frames)
    assert "piece 3 is o'2.ts" in read.warnings[0]
    ring = [shutil.copy(pieces[at], tmp_path / f"{name}.ts") for at, name in [(2, "a"), (1, "b")]]
    assert [piece.path for piece in open_joined(ring).pieces] == ring[::-1]
    arrays = [save_array(tmp_path / f"{at}.npy", read.frames[:2]) for at in (9, 10, 11)]
    assert [piece.path for piece in open_joined(sorted(arrays)).pieces] == arrays
    assert [piece.path for piece in open_joined(arrays[::-1]).pieces] == arrays[::-1]


def test_many_segments_take_few_processes_and_keep_their_gaps_and_sound(
    segments, srtc, tmp_path, monkeypatch
):
    started, start = [], subprocess.Popen
    monkeypatch.setattr(subprocess, "Popen", lambda *a, **k: started.append(1) or start(*a, **k))
    pieces = segments[1][:2] + segments[1][5:]
    assert srtc("separate", "--join", *pieces, "-o", "run", "--outputs", "recovered").code == 0
    assert len(started) < 2 * len(pieces)
    video = tmp_path / "run" / "recovered.mp4"
    assert times_of(video) == pytest.approx(np.r_[:10, 25:60] / 5, abs=1e-3)
    assert beeps_of(video) == pytest.approx([1, 6.5, 11], abs=0.045)
    assert not any("damaged" in text for text in record_of(video.parent)["warnings"])


@pytest.mark.parametrize("told_by", ["name", "tag"])
def test_pieces_that_start_at_0_keep_the_pause_that_the_time_of_day_shows(tmp_path, told_by):
    pieces = []
    for number, time in enumerate(["09:00:00", "09:00:02", "09:10:00"]):
        name = f"20260314_{time.replace(':', '')}" if told_by == "name" else number
        tag = ["-metadata", f"creation_time=2026-03-14T{time}Z"] * (told_by == "tag")
        pieces.append(save_video(tmp_path / f"{name}.mp4", FRAMES[:5], *H264, *tag, rate=5))
    assert open_joined(pieces).times(4, 11) == pytest.approx([0.8, 1, 1.2, 1.4, 1.6, 1.8, 599])


def test_a_pause_between_recordings_is_known(segments):
    playback = Read(open_joined([segments[1][0], segments[1][9]])).source.playback
    assert [index for index in range(10) if playback.pause_before(index)] == [5]


@pytest.mark.parametrize("suffix", ["mp4", "mkv"])
def test_many_whole_files_take_few_processes_and_read_as_they_do_apart(
    suffix, srtc, tmp_path, monkeypatch
):
    """Their encoders differ, each starts at 0, and the names show a pause before the last."""
    pieces = []
    for at, second in enumerate([*range(8), 59]):
        name, coding = tmp_path / f"20260314_0900{second:02d}.{suffix}", ("-crf", 15 + at)
        pieces.append(save_beeping(name, 1, [9 if at % 4 else 0.4], *coding, "-c:a", "aac"))
    one, apart = Read(open_joined(pieces)), Read(JoinedClip(list(map(open_clip, pieces))))
    assert_same(one.frames, apart.frames)
    assert one.warnings == []
    started, start = [], subprocess.Popen
    monkeypatch.setattr(subprocess, "Popen", lambda *a, **k: started.append(1) or start(*a, **k))
    assert srtc("separate", "--join", *pieces, "-o", "run", "--outputs", "recovered").code == 0
    assert len(started) < 2 * len(pieces)
    video = tmp_path / "run" / "recovered.mp4"
    assert times_of(video) == pytest.approx(np.r_[:40, 295:300] / 5, abs=1e-3)
    assert beeps_of(video) == pytest.approx([0.4, 4.4, 59.4], abs=0.03)
    assert not any("keep" in text for text in record_of(video.parent)["warnings"])


def test_many_files_with_reordered_frames_are_sought_and_a_double_one_is_refused(tmp_path):
    frames, title = traffic(160, 32, 48), ("-metadata", "title=Gate")
    parts = enumerate(np.split(frames, 8))
    pieces = [save_video(tmp_path / f"{at}.mp4", part, *H264, *title) for at, part in parts]
    apart = np.concatenate([Read(piece).frames for piece in pieces])
    late = Read(open_joined(pieces), strict=True, start=5.0)
    assert_same(late.frames, apart[125:])
    assert late.source.playback.seconds(159) == pytest.approx(159 / 25)
    assert late.source.playback.tags.notes == (("title", "Gate"),)
    pieces[3].write_bytes(2 * pieces[3].read_bytes())
    with pytest.raises(InputError, match=r"Piece 4.*several files"):
        open_joined(pieces)
