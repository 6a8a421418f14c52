"""The recovered video stands in for its input."""

import csv

import numpy as np
import pytest

from srtc_cli.core.engine.clip import Engine
from tests.jobs.clips import record_of, results_of
from tests.jobs.test_resume import interrupt
from tests.media.clips import Read, ffmpeg, save_video
from tests.media.videos import (
    H264,
    psnr,
    save_timed,
    sound_of,
    streams_of,
    times_of,
    traffic,
    with_beep,
)

FRAMES = traffic(30, 32, 48)
UNEVEN = np.r_[0, np.random.default_rng(0).uniform(0.02, 0.12, 29).round(3).cumsum()]
WITH_A_GAP = np.r_[:12, 15:33] / 25


@pytest.fixture
def recover(srtc, tmp_path):
    def run(path, *flags):
        ran = srtc("separate", path, "-o", "run", "--force", *flags)
        assert ran.code == 0, ran.err
        return tmp_path / "run" / "recovered.mp4"

    return run


def seconds_in(folder):
    rows = csv.DictReader((folder / "frames.csv").read_text().splitlines())
    assert rows.fieldnames[-1] == "seconds"
    return [float(row["seconds"]) for row in rows]


def not_kept(video):
    return [text for text in record_of(video.parent)["warnings"] if "does not keep" in text]


@pytest.mark.parametrize(
    ("suffix", "seconds"), [("mp4", UNEVEN), ("mkv", WITH_A_GAP), ("ts", UNEVEN)]
)
def test_each_frame_keeps_its_time(tmp_path, recover, suffix, seconds):
    path = save_timed(tmp_path / f"a.{suffix}", FRAMES, seconds)
    for flags, part in [((), seconds), (("--start", 7, "--frames", 14), seconds[7:21])]:
        video = recover(path, "--window", 12, "--no-find-loss", *flags)
        assert times_of(video) == pytest.approx(part - part[0], abs=0.0015)
        assert seconds_in(video.parent) == pytest.approx(part, abs=1e-6)


def test_a_clip_without_a_clock_is_timed_by_its_rate(clip_file, recover):
    video = recover(clip_file, "--start", 5, "--fps", 10)
    assert seconds_in(video.parent) == pytest.approx(np.arange(5, 30) / 10)


def test_an_imposed_rate_keeps_the_sound_only_if_it_stays_in_step(tmp_path, recover):
    path = with_beep(save_video(tmp_path / "v.mp4", FRAMES, *H264), tmp_path / "a.mp4", 0.5)
    video = recover(path, "--fps", 25)
    assert "Audio" in streams_of(video) and not not_kept(video)
    video = recover(path, "--fps", 10)
    assert times_of(video) == pytest.approx(np.arange(30) / 10)
    assert "Audio" not in streams_of(video)
    assert not_kept(video) == [
        "recovered.mp4 does not keep the sound, as --fps changes the timing."
    ]


@pytest.mark.parametrize(
    ("suffix", "codec", "delay"),
    [
        ("mp4", "aac", 0),
        ("mkv", "pcm_s16le", 0.4),
        ("mkv", "libopus", 0),
        ("mkv", "flac", 0),
        ("ts", "mp2", 0.3),
        ("ts", "aac", 0.3),
    ],
)
def test_the_sound_stays_in_step(tmp_path, recover, suffix, codec, delay):
    silent = save_video(tmp_path / "v.mp4", FRAMES, *H264)
    path = with_beep(silent, tmp_path / f"a.{suffix}", 0.6, "-c:a", codec, length=1.2, delay=delay)
    beep, end = sound_of(path)
    assert sound_of(recover(path)) == pytest.approx((beep, end), abs=0.03)
    onset, end = sound_of(recover(path, "--start", 10, "--frames", 12))
    assert onset == pytest.approx(beep - 0.4, abs=0.015)
    assert end == pytest.approx(0.48, abs=0.1)


def test_every_track_is_kept_and_one_that_has_ended_is_no_fault(tmp_path, recover):
    silent, tone = (
        save_video(tmp_path / "v.mp4", FRAMES, *H264),
        ("-f", "lavfi", "-i", "sine=d=0.3"),
    )
    maps = "-map", 0, "-map", 1, "-map", 2, "-c:v", "copy"
    ffmpeg("-i", silent, *tone, *tone, *maps, tmp_path / "a.mp4")
    assert streams_of(recover("a.mp4")).count("Audio") == 2
    video = recover("a.mp4", "--start", 20)
    assert len(times_of(video)) == 10 and not not_kept(video)


def test_sound_that_cannot_be_decoded_is_a_warning(tmp_path, recover):
    silent = save_video(tmp_path / "v.mp4", FRAMES, *H264)
    path = with_beep(silent, tmp_path / "a.mkv", 0, "-c:a", "pcm_s16le")
    path.write_bytes(path.read_bytes().replace(b"A_PCM/INT/LIT", b"A_NOT/A/CODEC"))
    video = recover(path, "--strict")
    assert len(times_of(video)) == 30
    assert "the sound" in not_kept(video)[0]


def colours(matrix, primaries, transfer):
    return f"setparams=colorspace={matrix}:color_primaries={primaries}:color_trc={transfer}"


@pytest.mark.parametrize(
    ("options", "wanted"),
    [
        (("-vf", "setsar=16/11"), "SAR 16:11"),
        (("-vf", "setfield=tff", "-flags", "+ildct"), "i:T"),
        (("-vf", "setfield=bff", "-flags", "+ildct"), "i:B"),
        (("-vf", colours("bt709", "smpte432", "iec61966-2-1")), "smpte432/iec61966-2-1"),
        (("-bsf:v", "h264_metadata=transfer_characteristics=9"), "/log100"),
        (("-vf", colours("bt470bg", "bt470bg", "bt709")), "/bt470bg/bt709"),
        (("-vf", colours("bt709", "bt470m", "bt470m")), "bt470m/bt470m"),
        (
            ("-vf", colours("bt2020nc", "bt2020", "arib-std-b67"), "-pix_fmt", "yuv420p10le"),
            "yuv420p10le(tv, bt2020nc/bt2020/arib-std-b67",
        ),
    ],
)
def test_tags_are_kept_and_still_describe_the_values(tmp_path, recover, options, wanted):
    path = save_video(tmp_path / "a.mp4", FRAMES, *H264, *options)
    assert wanted in streams_of(path)
    video = recover(path, "--window", 12, "--start", 3)
    assert wanted in streams_of(video) and not not_kept(video)
    before, after = Read(path, start=3), Read(video, strict=True)
    scale = 255 / before.source.white
    assert psnr(after.frames * scale, before.frames * scale) > 33
    assert np.abs((after.frames * scale - before.frames * scale).mean(axis=(0, 1, 2))).max() < 0.6


def test_turning_a_frame_upright_turns_its_pixels_too(tmp_path, recover):
    plain = save_video(tmp_path / "v.mp4", FRAMES, *H264, "-vf", "setsar=4/3")
    ffmpeg("-display_rotation", 90, "-i", plain, "-c", "copy", tmp_path / "a.mp4")
    assert "32x48 [SAR 3:4" in streams_of(recover("a.mp4"))


def test_scaled_fields_are_not_called_interlaced(tmp_path, recover):
    path = save_video(tmp_path / "a.mp4", FRAMES, *H264, "-vf", "setfield=tff", "-flags", "+ildct")
    video = recover(path, "--scale", 0.5)
    assert "progressive" in streams_of(video)
    assert "the field order" in not_kept(video)[0]


def test_dim_deep_video_is_not_stretched(tmp_path, recover):
    path = save_video(tmp_path / "a.mp4", FRAMES // 3, *H264, "-pix_fmt", "yuv420p10le")
    video = recover(path)
    assert record_of(video.parent)["display_range"] == [0, 1023]
    assert Read(video).frames.mean() * 255 / 1023 == pytest.approx((FRAMES // 3).mean(), abs=1)


def test_a_resumed_run_keeps_it_all(tmp_path, srtc, monkeypatch):
    silent = save_timed(tmp_path / "v.mp4", FRAMES, UNEVEN, "-aspect", "2:1")
    command = "separate", with_beep(silent, tmp_path / "a.mp4", 1), "--window", 12, "--start", 2
    assert srtc(*command, "-o", "whole").code == 0
    interrupt(monkeypatch, Engine, "solve", 3)
    assert srtc(*command, "-o", "broken").code == 130
    assert "Resuming" in srtc(*command, "-o", "broken", "--resume").err
    assert results_of(tmp_path / "broken") == results_of(tmp_path / "whole")
    assert "DAR 2:1" in streams_of(tmp_path / "broken" / "recovered.mp4")


def test_a_replaced_input_lends_no_sound(tmp_path):
    silent = save_video(tmp_path / "v.mp4", FRAMES, *H264)
    playback = Read(with_beep(silent, tmp_path / "a.mp4", 0.5)).source.playback
    assert playback.sound(30)[0]
    with_beep(silent, tmp_path / "b.mp4", 0).replace(tmp_path / "a.mp4")
    sound, (lost,) = playback.sound(30)
    assert sound is None and "replaced" in lost


def test_pictures_of_a_thermal_video_span_its_own_values(tmp_path, recover):
    frames = FRAMES[..., :1] + np.uint16(7400)
    video = recover(
        save_video(tmp_path / "a.mkv", frames, "-c:v", "ffv1", layout="gray16le"), "--format", "mp4"
    )
    assert np.ptp(Read(video).frames) > 200
