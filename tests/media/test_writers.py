import subprocess

import cv2
import numpy as np
import pytest
import tifffile

from srtc_cli.core.grid.levels import Levels
from srtc_cli.errors import OutputError
from srtc_cli.media import writers
from srtc_cli.media.writers import ClipWriter, format_warning
from srtc_cli.source.selection import Loss
from tests.media.clips import (
    Read,
    assert_same,
    cut,
    linux_only,
    noise,
    python,
    save_video,
    step_numbers,
    steps,
)
from tests.media.videos import H264, traffic

FORMATS = ["mp4", "tiff", "npy"]


def store(folder, format, frames, fps=25.0, levels=None, size=4):
    """Each piece by a new writer, as in a run that is resumed after every window."""
    for first in range(0, len(frames), size):
        writer = ClipWriter(folder, "clip", format, fps)
        writer.write(98 + first, frames[first : first + size], levels)
    return ClipWriter(folder, "clip", format, fps).finish()


@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.parametrize(
    ("format", "dtype"),
    [(format, dtype) for format in ("tiff", "npy") for dtype in ("u1", "u2", "i2", "f4", "f8")],
)
def test_lossless_formats_are_exact(tmp_path, format, dtype, channels):
    frames = (noise(9, 5, 7, channels, np.uint16) * (-0.37 if "f" in dtype else 1)).astype(dtype)
    path = store(tmp_path, format, frames)
    assert_same(Read(path, strict=True).frames, frames)
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(("format", "load"), [("npy", np.load), ("tiff", tifffile.imread)])
@pytest.mark.parametrize("channels", [1, 3])
def test_other_tools_see_time_first_and_no_axis_for_grey(tmp_path, format, load, channels):
    frames = noise(3, channels=channels)
    assert_same(load(store(tmp_path, format, frames, size=2)), frames.squeeze())


def test_bigtiff_is_used_only_when_needed(tmp_path, monkeypatch):
    monkeypatch.setattr(writers, "_TIFF_BYTES", 15_000)
    for count, big in ((3, False), (6, True)):
        with tifffile.TiffFile(store(tmp_path / str(count), "tiff", noise(count))) as stack:
            assert stack.is_bigtiff == big
            assert_same(stack.asarray(), noise(count))


@pytest.mark.parametrize(
    ("size", "fps"), [((48, 64), 30000 / 1001), ((37, 51), 12.5), ((6, 10), 0.2), ((18, 22), 500)]
)
def test_mp4_keeps_size_rate_and_order(tmp_path, size, fps):
    read = Read(store(tmp_path, "mp4", steps(9, *size), fps), strict=True)
    assert read.frames.shape == (9, *size, 1)
    assert step_numbers(read.frames) == list(range(9))
    assert read.source.fps == pytest.approx(fps)


def test_mp4_keeps_colours_and_another_player_reads_it(tmp_path):
    frames = np.broadcast_to(noise(6, 1, 1), (6, 32, 32, 3))
    path = store(tmp_path, "mp4", frames, 12.5)
    assert np.abs(Read(path).frames - frames.astype(int)).max() <= 3
    player = cv2.VideoCapture(str(path))
    assert (player.get(cv2.CAP_PROP_FRAME_COUNT), player.get(cv2.CAP_PROP_FPS)) == (6, 12.5)


def test_mp4_maps_deep_values_by_the_levels(tmp_path):
    deep = steps(4).astype(np.float32) * 16 - 1000
    frames = Read(store(tmp_path, "mp4", deep, levels=Levels(-1000, 16))).frames
    assert step_numbers(frames) == list(range(4))


def test_png_stretches_floats_over_16_bits_and_says_so(tmp_path):
    frames = np.float32([-1, 0, 254, 300]).reshape(1, 2, 2, 1)
    assert writers.png_pixels(frames[0], Levels(-1, 1)).ravel().tolist() == [0, 257, 65535, 65535]
    assert "tiff or npy" in format_warning("png", np.float32)
    assert format_warning("png", np.uint16) is format_warning("npy", np.float32) is None


@pytest.mark.parametrize("format", ["mp4", "tiff", "npy"])
def test_repeating_any_step_after_a_crash_gives_the_same_file(tmp_path, format):
    unbroken = store(tmp_path / "a", format, noise(8)).read_bytes()
    writer = ClipWriter(tmp_path / "b", "clip", format, 25.0)
    writer.write(98, noise(8)[:4])
    writer.write(102, noise(8)[:4])
    (pieces,) = (tmp_path / "b").iterdir()
    (pieces / ".106-110.partial").write_bytes(b"half a piece")
    writer.write(102, noise(8)[4:])
    assert not writer.path.exists()
    writer.finish()
    assert writer.finish().read_bytes() == unbroken


def test_a_lost_piece_is_an_error(tmp_path):
    writer = ClipWriter(tmp_path, "clip", "npy", 25.0)
    writer.write(0, noise(2))
    writer.write(4, noise(2))
    with pytest.raises(OutputError, match="lost"):
        writer.finish()
    assert not writer.path.exists()


@pytest.mark.parametrize("format", FORMATS)
def test_a_folder_that_cannot_be_made_is_an_error(tmp_path, format):
    (tmp_path / "file").touch()
    with pytest.raises(OutputError, match="Cannot write"):
        store(tmp_path / "file" / "run", format, noise())


@linux_only
def test_a_full_disk_is_an_error_that_leaves_no_clip_and_can_be_mended(tmp_path):
    code = """
        import resource, sys
        from pathlib import Path
        import numpy as np
        from srtc_cli.errors import OutputError
        from srtc_cli.media.writers import ClipWriter
        frames = np.random.default_rng(0).integers(256, size=(4, 64, 64, 3), dtype=np.uint8)
        def without_room(step):
            before = resource.getrlimit(resource.RLIMIT_FSIZE)
            resource.setrlimit(resource.RLIMIT_FSIZE, (2000, before[1]))
            try:
                step()
            except OutputError:
                print(writer.format, writer.path.is_file() or any(writer.path.glob("*")))
            resource.setrlimit(resource.RLIMIT_FSIZE, before)
            step()
        for format in sys.argv[2:]:
            writer = ClipWriter(Path(sys.argv[1]), "clip", format, 25.0)
            without_room(lambda: writer.write(0, frames))
            without_room(writer.finish)
    """
    lines = subprocess.check_output(python(code, tmp_path, *FORMATS), text=True).splitlines()
    failed = ["mp4", "mp4", "tiff", "tiff", "npy", "npy"]
    assert lines == [f"{format} False" for format in failed]
    assert [len(Read(path, strict=True).frames) for path in tmp_path.iterdir()] == [4] * 3


def store_with_original(folder, read, unchanged):
    """In windows of 10 frames, of which the first `unchanged` are said to be the input's."""
    playback = read.source.playback
    writer = ClipWriter(folder, "clip", "mp4", 25, playback.tags)
    for window, first in enumerate(range(0, len(read.frames), 10)):
        original = playback.original if window < unchanged else None
        writer.write(first, read.frames[first : first + 10], original=original)
    return writer, playback.timing(range(len(read.frames)))


@pytest.mark.parametrize("suffix", ["mp4", "ts"])
def test_an_unchanged_video_keeps_its_packets_even_if_its_file_is_gone(tmp_path, suffix):
    read = Read(path := save_video(tmp_path / f"a.{suffix}", traffic(30, 32, 48), *H264))
    writer, timing = store_with_original(tmp_path, read, 3)
    path.unlink()
    assert_same(Read(writer.finish(timing), strict=True).frames, read.frames)
    assert timing.is_kept_by(writer.path)


@pytest.mark.parametrize("channels", [1, 3])
def test_frames_that_were_put_off_are_encoded_as_any_others(tmp_path, channels):
    read = Read(save_video(tmp_path / "a.mp4", traffic(30, 32, 48)[..., :channels].copy(), *H264))
    files = []
    for unchanged in 0, 2:
        writer, timing = store_with_original(tmp_path / str(unchanged), read, unchanged)
        part = range(7, 23)
        writer.cut(tmp_path / "part.mp4", part, read.source.playback.timing(part), 7 / 25)
        files.append([(tmp_path / "part.mp4").read_bytes(), writer.finish(timing).read_bytes()])
    assert files[0] == files[1]


def test_only_the_whole_of_a_sound_video_is_an_original(tmp_path):
    path = save_video(tmp_path / "a.mkv", traffic(60, 32, 48), *H264)
    assert Read(path).source.playback.original
    for selection in {"start": 1}, {"scale": 0.5}, {"gray": True}, {"fps": 10}:
        assert not Read(path, **selection).source.playback.original
    assert not Read(cut(path, 0.8)).source.playback.original


@pytest.mark.parametrize("unchanged", [0, 3])
def test_a_cut_has_its_own_frames_at_their_uneven_times_with_the_tags(tmp_path, unchanged):
    uneven = "-vf", "setpts='N+3*gt(N,14)',setsar=2", "-fps_mode", "passthrough"
    colours = "-colorspace", "bt709", "-color_primaries", "bt709"
    path = save_video(tmp_path / "a.mp4", steps(24).repeat(3, 3), *H264, *uneven, *colours)
    read, part = Read(path, Loss(find_loss=False)), range(12, 22)
    playback = read.source.playback
    writer = store_with_original(tmp_path, read, unchanged)[0]
    writer.cut(tmp_path / "part.mp4", part, playback.timing(part), playback.seconds(12))
    found = Read(tmp_path / "part.mp4", Loss(find_loss=False))
    assert step_numbers(found.frames) == list(part)
    assert playback.timing(part).is_kept_by(tmp_path / "part.mp4")
    assert found.source.playback.tags == playback.tags
