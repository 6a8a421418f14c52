"""Picture and sound follow one timeline, whatever the recording's clock did."""

import numpy as np
import pytest

from srtc_cli.media.ffmpeg.mp4 import Timing
from srtc_cli.media.ffmpeg.sound import Sound
from tests.jobs.clips import record_of
from tests.media.clips import Read, ffmpeg, save_video
from tests.media.videos import (
    H264,
    beeps_of,
    concatenated,
    save_beeping,
    save_timed,
    sound_of,
    times_of,
    traffic,
)
from tests.source.test_playback import not_kept, seconds_in

IN_STEP = 0.03
# A program stream then has a stamp for each of these small frames, and Matroska can be appended to.
MUXING = {"mpg": ("-packetsize", 128, "-c:v", "mpeg2video", "-q:v", 1), "mkv": ("-live", 1)}


@pytest.fixture
def recover(srtc, tmp_path):
    def run(*arguments, warns=False):
        ran = srtc("separate", *arguments, "-o", "run", "--force", "--outputs", "recovered")
        assert ran.code == 0, ran.err
        video = tmp_path / "run" / "recovered.mp4"
        assert bool(not_kept(video)) == warns, not_kept(video)
        return video

    return run


def assert_beeps(video, wanted):
    assert beeps_of(video) == pytest.approx(wanted, abs=IN_STEP)


@pytest.mark.parametrize(("suffix", "step"), [("ts", 15), ("mkv", 40 * 3600)])
def test_a_time_lapse_keeps_its_times(tmp_path, recover, suffix, step):
    seconds = np.r_[:6, 5 + step * np.arange(1, 7)]
    video = recover(save_timed(tmp_path / f"a.{suffix}", traffic(12, 32, 48), seconds, "-bf", 0))
    assert seconds_in(video.parent) == pytest.approx(seconds)
    assert times_of(video) == pytest.approx(seconds)


@pytest.mark.parametrize(
    ("suffix", "codec"), [("ts", "aac"), ("ts", "mp2"), ("mpg", "mp2"), ("mkv", "pcm_alaw")]
)
@pytest.mark.parametrize("lost", ["-vf", "-af", "-vf -af"])
def test_a_dropout_keeps_its_length(tmp_path, recover, suffix, codec, lost):
    rule = "select='not(gte(t,2)*lt(t,14))'"
    drops = [word for flag in lost.split() for word in (flag, "a" * (flag == "-af") + rule)]
    drops += MUXING.get(suffix, ())
    path = save_beeping(tmp_path / f"a.{suffix}", 16, (1, 15), "-c:a", codec, *drops)
    video = recover(path)
    assert times_of(video)[-1] == pytest.approx(15.8, abs=0.002)
    assert_beeps(video, [1, 15])
    assert_beeps(recover(path, "--start", "14.4s"), [0.6])


@pytest.mark.parametrize(("pause", "codec"), [(600, "aac"), (40 * 3600, "pcm_s16le")])
def test_sound_leaps_over_a_long_pause(tmp_path, recover, pause, codec):
    leap = f"setpts='PTS+{pause}/TB*gte(T,2)'"
    options = "-vf", leap, "-af", f"asetnsamples=480,a{leap}", "-c:a", codec
    video = recover(save_beeping(tmp_path / "a.mkv", 4, (1, 3), *options))
    assert times_of(video)[-1] == pytest.approx(pause + 3.8, abs=0.002)
    assert_beeps(video, [1, pause + 3])


def test_the_last_frame_lasts_the_usual_period(tmp_path, recover):
    seconds = np.arange(20) / 25 + 60 * (np.arange(20) // 4)
    path = save_timed(tmp_path / "a.mp4", traffic(20, 32, 48), seconds)
    assert Read(path).source.playback.period == pytest.approx(0.04)
    listing = ffmpeg("-i", recover(path), "-c", "copy", "-f", "framecrc", "-").decode()
    *_, stamp, duration = map(int, listing.splitlines()[-1].split(",")[:4])
    assert duration / stamp == pytest.approx(0.04 / seconds[-1], rel=0.01)


@pytest.mark.parametrize("sound", [1.5, 2, 2.5])
@pytest.mark.parametrize(("suffix", "codec"), [("ts", "aac"), ("mpg", "mp2"), ("mkv", "flac")])
def test_sound_follows_a_clock_that_restarts(tmp_path, recover, suffix, codec, sound):
    options = "-c:a", codec, *MUXING.get(suffix, ())
    part = save_beeping(tmp_path / f"p.{suffix}", 2, [1], *options, sound=sound)
    path = concatenated(tmp_path / f"a.{suffix}", part, part, part)
    video = recover(path)
    assert times_of(video) == pytest.approx(np.arange(30) / 5, abs=0.002)
    assert record_of(video.parent)["fps"] == 5
    assert_beeps(video, [1, 3, 5])
    assert_beeps(recover(path, "--start", "2.4s", "--frames", 10), [0.6])


def test_finished_matroska_files_in_one_are_named(tmp_path):
    part = save_beeping(tmp_path / "p.mkv", 2, [1])
    assert "use --join" in Read(concatenated(tmp_path / "a.mkv", part, part, part)).warnings[0]


def test_packets_with_no_stamp_leave_the_declared_rate(tmp_path):
    assert Read(save_beeping(tmp_path / "a.mpg", 2, [1])).source.fps == 5


@pytest.mark.parametrize("suffix", ["ts", "flv"])
def test_a_restart_from_far_lower_is_no_gap(tmp_path, recover, suffix):
    late, early = (
        save_beeping(tmp_path / f"{at}.{suffix}", 2, [1], "-c:a", "aac", "-output_ts_offset", at)
        for at in (5000, 0)
    )
    early.write_bytes(early.read_bytes()[13 * (suffix == "flv") :])
    video = recover(concatenated(tmp_path / f"a.{suffix}", late, early))
    assert times_of(video) == pytest.approx(np.arange(20) / 5, abs=0.002)
    assert_beeps(video, [1, 3])


def test_a_counter_that_runs_over_is_no_restart(tmp_path, recover):
    offset = "-output_ts_offset", 2**33 / 90000 - 3.4
    video = recover(save_beeping(tmp_path / "a.ts", 4, (1, 3), "-c:a", "aac", *offset))
    assert times_of(video) == pytest.approx(np.arange(20) / 5, abs=0.002)
    assert_beeps(video, [1, 3])


def test_sound_that_alone_goes_back_is_named(tmp_path, recover):
    part = save_beeping(tmp_path / "p.ts", 2, [1], "-c:a", "aac")
    ffmpeg("-i", part, "-c", "copy", "-bsf:v", "setts=ts=TS+2/TB", tmp_path / "late.ts")
    video = recover(concatenated(tmp_path / "a.ts", part, tmp_path / "late.ts"), warns=True)
    assert "whose stamps repeat" in not_kept(video)[0]


def test_a_segment_with_no_sound_is_silent(tmp_path, recover):
    part = save_beeping(tmp_path / "p.ts", 2, [1], "-c:a", "aac")
    ffmpeg("-i", part, "-c", "copy", "-bsf:a", "noise=drop=1", tmp_path / "mute.ts")
    assert_beeps(recover(concatenated(tmp_path / "a.ts", part, tmp_path / "mute.ts", part)), [1, 5])


@pytest.mark.parametrize("offset", [0, 2])
@pytest.mark.parametrize("change", [("-ar", 16000), ("-ar", 96000), ("-ac", 2)])
def test_sound_outlasts_a_change_of_its_form(tmp_path, recover, change, offset):
    first = save_beeping(tmp_path / "1.ts", 2, [1], "-c:a", "aac", "-output_ts_offset", 1)
    later = *change, "-output_ts_offset", 1 + offset
    second = save_beeping(tmp_path / "2.ts", 2, [1], "-c:a", "aac", *later)
    assert_beeps(recover(concatenated(tmp_path / "a.ts", first, second)), [1, 3])


def test_sound_that_changes_its_codec_is_named(tmp_path, recover):
    parts = [save_beeping(tmp_path / f"{c}.mkv", 2, [1], "-c:a", c) for c in ("aac", "mp3")]
    video = recover(concatenated(tmp_path / "a.mkv", *parts), warns=True)
    assert "s of the sound, which ffmpeg cannot decode" in not_kept(video)[0]


@pytest.mark.parametrize("packets", [2, 4, 9])
def test_silence_takes_the_place_of_a_short_loss(tmp_path, recover, packets):
    loss = "-af", "asetnsamples=160", "-bsf:a", f"noise=drop='between(n,100,{99 + packets})'"
    path = save_beeping(tmp_path / "a.mkv", 4, (1, 3), "-c:a", "pcm_mulaw", *loss, rate=8000)
    video = recover(path)
    assert_beeps(video, [1, 3])
    assert sound_of(video)[1] == pytest.approx(4, abs=0.13)  # Also for a player deaf to stamps.


def test_a_late_key_frame_costs_no_sound(tmp_path, recover):
    keys = "-g", 50, "-sc_threshold", 0, "-c:a", "aac"
    whole = save_beeping(tmp_path / "whole.ts", 14, (5, 11, 13), *keys)
    ffmpeg("-i", whole, "-c", "copy", "-bsf:v", "noise=drop='lt(n,2)'", tmp_path / "a.ts")
    video = recover("a.ts")
    assert record_of(video.parent)["fps"] == 5
    assert_beeps(video, [1, 3])


def test_sound_that_begins_late_is_kept(tmp_path, recover):
    late = "-c:a", "aac", "-bsf:a", "noise=drop='lt(pts*tb,11)'"
    assert_beeps(recover(save_beeping(tmp_path / "a.ts", 14, (12, 13), *late)), [12, 13])


def test_a_track_that_the_start_does_not_list_is_named(tmp_path, recover):
    mute = save_video(tmp_path / "1.ts", traffic(60, 32, 48), *H264, rate=5)
    loud = save_beeping(tmp_path / "2.ts", 2, [1], "-c:a", "aac", "-output_ts_offset", 12)
    tail = save_video(tmp_path / "3.ts", traffic(600, 64, 96), *H264, "-s", "48x32", "-qp", 0)
    path = concatenated(tmp_path / "a.ts", mute, loud, tail)
    video = recover(path, "--frames", 72, warns=True)
    assert "begins part of the way through" in not_kept(video)[0]


def test_a_result_that_differs_from_the_input_is_named(tmp_path, recover, monkeypatch):
    path = save_beeping(tmp_path / "a.mkv", 4, [1], "-vf", "select='n-7'", "-c:a", "aac")
    copy = Sound._copy

    def too_early(sound, take, target):
        return copy(Sound(sound.parts, sound.start + 1, sound.stop), take, target)

    monkeypatch.setattr(Sound, "_copy", too_early)
    monkeypatch.setattr("srtc_cli.media.ffmpeg.mp4._ticks", lambda *_: range(100))
    picture, sound = not_kept(recover(path, "--no-find-loss", "--crf", 18, warns=True))
    assert "every frame's time" in picture and "the sound in step" in sound
    assert not Timing.of([0, 0.2], 0.2).is_kept_by(path)
