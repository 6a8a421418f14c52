import numpy as np
import pytest

from srtc_cli.errors import InputError
from srtc_cli.media.ffmpeg.pixels import RawLayout
from tests.media.clips import (
    Read,
    assert_same,
    cut,
    ffmpeg,
    noise,
    picture,
    save_video,
    step_numbers,
    steps,
)
from tests.media.videos import lose_slices, save_sliced, traffic, with_beep

H264 = ("-c:v", "libx264", "-pix_fmt", "yuv420p")
FORMS = {
    "mp4": H264,
    "mov": H264,
    "m4v": H264,
    "mkv": H264,
    "ts": H264,
    "avi": ("-c:v", "mpeg4", "-bf", 2, "-q:v", 2),
    "webm": ("-c:v", "libvpx", "-pix_fmt", "yuv420p"),
    "mpg": ("-q:v", 2, "-bf", 2),
    "gif": (),
}


@pytest.mark.parametrize("suffix", FORMS)
def test_every_frame_comes_once_at_the_right_rate(tmp_path, suffix):
    read = Read(save_video(tmp_path / f"a.{suffix}", steps(), *FORMS[suffix], rate=50))
    assert step_numbers(read.frames) == list(range(12))
    assert read.frames.shape == (12, 48, 64, 1)
    assert (read.source.fps, read.warnings) == (50, [])


@pytest.mark.parametrize("suffix", ["png", "webp"])
def test_an_animated_picture_is_a_clip(tmp_path, suffix):
    first, *rest = map(picture, noise())
    path = tmp_path / f"a.{suffix}"
    first.save(path, save_all=True, append_images=rest, duration=100, lossless=True)
    read = Read(path)
    assert_same(read.frames, noise())
    assert read.source.fps == 10


def test_longer_audio_a_data_stream_and_cover_art_change_nothing(tmp_path):
    video = save_video(tmp_path / "a.mp4", steps(), *H264, rate="30000/1001")
    picture(noise(1, 200, 200)[0]).save(tmp_path / "cover.png")
    inputs = ["-f", "lavfi", "-i", "sine=d=3", "-i", tmp_path / "cover.png", "-i", video]
    maps = ["-map", 0, "-map", 1, "-map", 2, "-c:v", "copy", "-disposition:v:0", "attached_pic"]
    ffmpeg(*inputs, *maps, "-timecode", "01:00:00:00", tmp_path / "b.mp4")
    read = Read(tmp_path / "b.mp4")
    assert step_numbers(read.frames) == list(range(12))
    assert (read.source.fps, read.source.estimate) == (30000 / 1001, 12)


@pytest.mark.parametrize("suffix", ["mp4", "mkv"])
def test_uneven_timing_repeats_no_frame_and_gives_the_mean_rate(tmp_path, suffix):
    # Seven frames 0.04 s apart, then five 0.2 s apart.
    timing = ["-vf", "setpts='if(lt(N,7),N,6+5*(N-6))'", "-fps_mode", "passthrough"]
    timing += ["-use_editlist", 0]  # That of ffmpeg 7.0 may cut the last frame off.
    path = save_video(tmp_path / f"a.{suffix}", steps(), *timing, *H264)
    read = Read(path, start=0.5)
    assert read.indices == step_numbers(read.frames) == [8, 9, 10, 11]
    assert read.source.fps == pytest.approx(11 / 1.24, rel=0.001)
    assert read.warnings == []


def test_frames_that_share_a_time_are_not_damage(tmp_path):
    timing = ["-bsf:v", "setts=ts=floor(N/2)*80", "-c:v", "ffv1"]
    read = Read(save_video(tmp_path / "a.mkv", steps(), *timing), strict=True)
    assert_same(read.frames, steps())


@pytest.mark.parametrize("turns", [1, 2, 3])
def test_a_rotation_tag_is_obeyed(tmp_path, turns):
    plain = save_video(tmp_path / "a.mov", noise(), "-c:v", "png")
    ffmpeg("-display_rotation", 90 * turns, "-i", plain, "-c", "copy", tmp_path / "b.mov")
    assert_same(Read(tmp_path / "b.mov").frames, np.rot90(noise(), turns, (1, 2)))


@pytest.mark.parametrize("channels", [1, 3])
def test_lossless_video_of_an_odd_size_is_exact(tmp_path, channels):
    frames = noise(6, 23, 37, channels)
    assert_same(Read(save_video(tmp_path / "a.mkv", frames, "-c:v", "ffv1")).frames, frames)


@pytest.mark.parametrize("depth", [10, 12, 16])
@pytest.mark.parametrize(("family", "channels"), [("gray", 1), ("gbrp", 3)])
def test_deep_video_keeps_its_values(tmp_path, family, channels, depth):
    frames = noise(3, channels=channels, dtype=np.uint16, top=2**depth - 1)
    planes = frames[..., [1, 2, 0][-channels:]].transpose(0, 3, 1, 2).reshape(frames.shape)
    path = save_video(tmp_path / "a.mkv", planes, "-c:v", "ffv1", layout=f"{family}{depth}le")
    assert_same(Read(path).frames, frames)


def test_ten_bit_yuv_keeps_more_than_eight_bits_and_stays_grey(tmp_path):
    ramp = np.tile(np.arange(1024, dtype=np.uint16), (2, 8, 1))[..., None]
    options = ["-c:v", "ffv1", "-pix_fmt", "yuv420p10le", "-color_range", "tv"]
    frames = Read(save_video(tmp_path / "a.mkv", ramp, *options, layout="gray10le")).frames
    assert frames.shape == ramp.shape
    assert len(np.unique(frames)) > 800
    assert np.abs(frames.astype(int) - ramp).max() <= 4


@pytest.mark.parametrize(
    ("stored", "wanted"),
    [
        ("yuv410p", "rgb24"),
        ("nv12", "rgb24"),
        ("rgb565le", "rgb24"),
        ("pal8", "rgba"),
        ("monob", "gray"),
        ("ya16be", "ya16le"),
        ("rgb48be", "gbrp16le"),
        ("p010le", "gbrp16le"),
        ("yuva444p12le", "gbrap12le"),
        ("grayf32le", "grayf32le"),
    ],
)
def test_a_pixel_format_is_read_deep_enough(stored, wanted):
    assert RawLayout.of(stored).name == wanted


@pytest.mark.parametrize(
    ("suffix", "options"),
    [
        ("mkv", ("-c:v", "ffv1")),
        ("mp4", (*H264, "-movflags", "+faststart")),
        ("avi", ("-c:v", "mjpeg")),
        ("ts", H264),
        ("gif", ()),
    ],
)
def test_a_cut_file_gives_what_it_has_with_a_warning(tmp_path, suffix, options):
    path = cut(save_video(tmp_path / f"a.{suffix}", noise(20, 48, 64), *options), 0.6)
    read = Read(path)
    assert 5 < len(read.frames) < 20
    assert len(read.warnings) == 1
    assert f"{path} is damaged or cut short" in read.warnings[0]
    with pytest.raises(InputError, match="--strict"):
        Read(path, strict=True)


def joined(tmp_path, *parts):
    path = tmp_path / "a.h264"
    files = [
        save_video(tmp_path / f"{at}.h264", frames, "-pix_fmt", layout)
        for at, (frames, layout) in enumerate(parts)
    ]
    path.write_bytes(b"".join(file.read_bytes() for file in files))
    return path


def test_a_change_of_size_is_an_error_unless_it_lies_past_the_selection(tmp_path):
    path = joined(tmp_path, (steps(5), "yuv420p"), (steps(5, 32, 40), "yuv420p"))
    with pytest.raises(InputError, match=r"Frame 5 of .*a\.h264 is 40x32 but the first is 64x48"):
        Read(path)
    assert step_numbers(Read(path, frames=5).frames) == list(range(5))


def test_a_change_of_pixel_format_does_not_upset_the_count(tmp_path):
    path = joined(tmp_path, (steps()[:6], "yuv420p"), (steps()[6:], "yuv444p"))
    assert step_numbers(Read(path, start=4).frames) == list(range(4, 12))


def test_going_on_from_any_frame_gives_the_same_frames(tmp_path):
    read = Read(save_video(tmp_path / "a.mp4", noise(12), *H264), start=2, frames=8)
    assert_same(np.stack([sample.frame for sample in read.source.stream(5)]), read.frames[5:])
    assert list(read.source.stream(8)) == []


def test_a_start_past_the_end_says_how_long_the_video_is(tmp_path):
    with pytest.raises(InputError, match=r"has 12 frames.*earlier --start"):
        Read(save_video(tmp_path / "a.mp4", steps(), *H264), start=12)


def test_a_long_video_is_timed_by_its_start_and_its_duration(tmp_path, monkeypatch):
    monkeypatch.setattr("srtc_cli.media.ffmpeg.packets._FIRST_PACKETS", 30)
    source = Read(save_video(tmp_path / "a.mp4", noise(90), *H264, rate=15)).source
    assert (source.fps, source.estimate) == (15, 90)


def test_only_the_selected_frames_must_agree_in_size(tmp_path):
    parts = steps()[:4], steps(8, 32, 40)[4:], steps()[8:]
    path = joined(tmp_path, *((part, "yuv420p") for part in parts))
    read = Read(path, start=5, frames=3, strict=True)
    assert read.frames.shape == (3, 32, 40, 1)
    assert step_numbers(read.frames) == [5, 6, 7]
    assert step_numbers(Read(path, start=8).frames) == [8, 9, 10, 11]
    with pytest.raises(InputError, match=r"Frame 8 of .* is 64x48 but frame 5 is 40x32"):
        Read(path, start=5)


@pytest.mark.parametrize("codec", ["aac", "mp2", "ac3"])
def test_a_lost_packet_is_damage_only_if_it_held_picture(tmp_path, codec):
    video = save_video(tmp_path / "a.mp4", noise(50, 48, 64), *H264)
    data = with_beep(video, tmp_path / "whole.ts", 0, "-c:a", codec, length=2).read_bytes()
    packets = [data[at : at + 188] for at in range(0, len(data), 188)]

    def without_one(stream):
        inner = [at for at, packet in enumerate(packets) if packet[1:3] == bytes([1, stream])]
        gone = inner[len(inner) // 2]
        (tmp_path / "a.ts").write_bytes(b"".join(packets[:gone] + packets[gone + 1 :]))
        return tmp_path / "a.ts"

    assert_same(Read(without_one(1), strict=True).frames, Read(video).frames)
    with pytest.raises(InputError, match="damaged"):
        Read(without_one(0), strict=True)


def test_a_damaged_stream_gives_the_same_frames_on_any_number_of_cores(tmp_path, monkeypatch):
    whole = save_sliced(tmp_path / "whole.h264", traffic())
    path = lose_slices(whole, tmp_path / "a.h264", range(7, 120, 10))
    decodes = []
    for cores in (1, 4, 4):
        monkeypatch.setattr("srtc_cli.media.ffmpeg.process.thread_count", lambda n=cores: n)
        decodes.append(Read(path).frames)
        assert_same(decodes[-1], decodes[0])
