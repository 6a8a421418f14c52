"""What a stack or a folder says beside its pixels: channels, scale, times and loss."""

import struct

import numpy as np
import pytest
import tifffile

from srtc_cli.errors import InputError
from srtc_cli.media.pictures.calibration import Calibration
from srtc_cli.media.readers import open_clip
from srtc_cli.media.writers import ClipWriter
from srtc_cli.source.joined import open_joined
from tests.media.clips import Read, assert_same, noise, save_array, save_folder, save_video

PAIRS = noise(channels=2, dtype=np.uint16)
GREY = PAIRS[..., 0]
HOLES = noise(channels=1)[..., 0] > 200


def frames_of(clip, start=0):
    return np.stack([*clip.frames(start, None, pytest.fail)])


def marks_of(clip, start=0):
    marks = (lost for _, lost in clip.marked_frames(start, None, pytest.fail))
    return np.stack([np.zeros(clip.size, bool) if lost is None else lost for lost in marks])


def save_stack(path, values, axes=None, **options):
    notes = options.pop("metadata", {}) | ({"axes": axes} if axes else {})
    tifffile.imwrite(path, values, metadata=notes, **{"photometric": "minisblack"} | options)
    return path


def save_moments(path):
    path.mkdir()
    for at, pair in enumerate(PAIRS):
        save_stack(path / f"{at}.tif", pair.transpose(2, 0, 1), "CYX", imagej=True)
    return path


TCYX, CTYX = PAIRS.transpose(0, 3, 1, 2), PAIRS.transpose(3, 0, 1, 2)
TWO_CHANNELS = {
    "imagej": lambda path: save_stack(path, TCYX, "TCYX", imagej=True),
    "unlisted": lambda path: save_stack(path, TCYX, "TCYX", imagej=True, truncate=True),
    "ome": lambda path: save_stack(path, TCYX, "TCYX", ome=True),
    "ome by channel": lambda path: save_stack(path, CTYX, "CTYX", ome=True),
    "shaped": lambda path: save_stack(path, CTYX, "CTYX"),
    "samples": lambda path: save_stack(path, PAIRS, planarconfig="contig", extrasamples=[0]),
    "a file a moment": save_moments,
    "array": lambda path: save_array(path.with_suffix(".npy"), PAIRS),
    "planar array": lambda path: save_array(path.with_suffix(".npy"), TCYX),
}


@pytest.mark.parametrize("form", TWO_CHANNELS)
def test_one_of_two_channels_is_taken_only_when_it_is_named(tmp_path, form):
    path = TWO_CHANNELS[form](tmp_path / "a.tif")
    assert_same(frames_of(open_clip(path, 1), start=2), PAIRS[2:, ..., 1:])
    with pytest.raises(InputError, match="--channel"):
        open_clip(path)
    with pytest.raises(InputError, match="no channel 2"):
        open_clip(path, 2)


def test_a_colour_is_a_channel_of_pictures_but_not_of_video(tmp_path):
    assert_same(frames_of(open_clip(save_folder(tmp_path / "a", noise()), 2)), noise()[..., 2:])
    with pytest.raises(InputError, match="--channel is for stacks"):
        open_clip(save_video(tmp_path / "a.mp4", noise()), 0)


def test_slices_with_time_are_refused_in_any_channel(tmp_path):
    path = save_stack(tmp_path / "a.tif", TCYX.reshape(3, 2, 2, 24, 32), "TZCYX", imagej=True)
    with pytest.raises(InputError, match="slices as well as time"):
        open_clip(path, 0)


def test_a_metamorph_stack_has_all_its_planes_and_their_times(tmp_path):
    stamps = b"".join(struct.pack("<6I", 0, 1, *(2451545, 500 * at) * 2) for at in range(6))
    end = 8 + GREY.nbytes
    shorts = {258: 16, 259: 1, 262: 1}
    longs = {256: 32, 257: 24, 273: 8, 279: GREY[0].nbytes, 33628: end + len(stamps)}
    tags = [(code, 3 + (code in longs), 1, value) for code, value in (shorts | longs).items()]
    page = b"".join(struct.pack("<HHII", *tag) for tag in [*sorted(tags), (33629, 5, 6, end)])
    body = GREY.astype("<u2").tobytes() + stamps + bytes(8)
    start = b"II*\0" + struct.pack("<I", 8 + len(body))
    (tmp_path / "a.stk").write_bytes(start + body + struct.pack("<H", 9) + page + bytes(4))
    clip = open_clip(tmp_path / "a.stk")
    assert_same(frames_of(clip), GREY[..., None])
    assert clip.seconds(5) == 2.5


CALIBRATED = {
    "imagej": {
        "imagej": True,
        "resolution": (4, 2),
        "metadata": {"unit": "\\u00B5m", "finterval": 0.5, "tunit": "min"},
    },
    "ome": {
        "ome": True,
        "metadata": {"PhysicalSizeX": 0.25, "PhysicalSizeY": 0.5, "TimeIncrement": 30000}
        | {"TimeIncrementUnit": "ms"},
    },
    "ome planes": {
        "ome": True,
        "metadata": {"PhysicalSizeX": 0.25, "PhysicalSizeY": 0.5}
        | {"Plane": {"DeltaT": [7 + 30.0 * at for at in range(6)]}},
    },
}


@pytest.mark.parametrize("form", CALIBRATED)
def test_a_stack_keeps_its_scale_and_times_and_plays_at_a_watchable_rate(tmp_path, form):
    path = save_stack(tmp_path / "a.tif", GREY, "TYX", **CALIBRATED[form])
    read = Read(path, start=59.0, scale=0.5)
    playback = read.source.playback
    assert [playback.seconds(index) for index in read.indices] == [60, 90, 120, 150]
    assert playback.calibration == Calibration((0.5, 1.0), "µm", 30)
    assert playback.timing(range(2, 6)).seconds == pytest.approx(np.arange(4) / playback.fps)
    assert playback.fps == 25
    assert Read(path, fps=2).source.playback.calibration.interval == 0.5
    assert open_joined([path, path]).seconds(11) == 330


@pytest.mark.parametrize(("dtype", "channels"), [("u1", 3), ("u2", 1), ("u2", 3), ("f8", 1)])
def test_a_written_stack_is_calibrated_for_imagej(tmp_path, dtype, channels):
    frames, calibration = noise(channels=channels), Calibration((0.25, 0.5), "µm", 30)
    writer = ClipWriter(tmp_path, "a", "tiff", 25, calibration=calibration)
    writer.write(0, frames[:2])
    writer.write(2, frames[2:].astype(dtype))
    assert writer.holds(range(6)) and not writer.holds(range(7))
    with tifffile.TiffFile(writer.finish()) as stack:
        assert_same(stack.asarray(), frames.squeeze().astype(dtype))
        assert stack.series[0].axes.startswith("TYX") and stack.pages.first.resolution == (4, 2)
        assert stack.imagej_metadata["finterval"] == 30
    assert open_clip(writer.path).calibration == calibration


@pytest.mark.parametrize(
    ("dtype", "code"), [("i2", "-9999"), ("f4", "-3.4028235e+38"), ("u1", "0")]
)
def test_a_no_data_value_is_marked(tmp_path, dtype, code):
    frames = np.where(HOLES, float(code), noise(channels=1)[..., 0]).astype(dtype)
    tag = {"extratags": [(42113, "s", 0, code, True)]}
    (tmp_path / "in").mkdir()
    for at, frame in enumerate(frames):
        save_stack(tmp_path / "in" / f"{at}.tif", frame, **tag)
    for path in tmp_path / "in", save_stack(tmp_path / "a.tif", frames, **tag):
        assert_same(marks_of(open_clip(path), start=1), HOLES[1:])
    assert_same(marks_of(open_joined([path, path])), np.r_[HOLES, HOLES])


WITH_ALPHA = {
    "png": save_folder,
    "grey png": lambda path, rgba: save_folder(path, rgba[..., 2:]),
    "stack": lambda path, rgba: save_stack(f"{path}.tif", rgba, photometric="rgb"),
    "video": lambda path, rgba: save_video(f"{path}.mov", rgba, "-c:v", "png", layout="rgba"),
    "yuv": lambda path, rgba: save_video(
        f"{path}.mkv", rgba, "-c:v", "ffv1", "-pix_fmt", "yuva420p", layout="rgba"
    ),
}


@pytest.mark.parametrize("form", WITH_ALPHA)
def test_wholly_transparent_pixels_are_marked_unless_all_are(tmp_path, form):
    rgba, holes = noise(channels=4), HOLES.copy()
    holes[0] = True
    rgba[holes, 3] = 0
    assert_same(marks_of(open_clip(WITH_ALPHA[form](tmp_path / "a", rgba))), holes)
    rgba[..., 3] = 0
    assert not marks_of(open_clip(WITH_ALPHA[form](tmp_path / "b", rgba))).any()


def test_each_input_names_the_format_that_holds_it(tmp_path):
    def video(name, layout):
        return save_video(tmp_path / name, noise(), "-c:v", "ffv1", "-pix_fmt", layout)

    formats = {
        video("a.mkv", "yuv420p"): "mp4",
        video("b.mkv", "yuv420p10le"): "mp4",
        video("c.mkv", "gray16le"): "tiff",
        save_folder(tmp_path / "bytes", noise()): "mp4",
        save_folder(tmp_path / "words", GREY[..., None]): "tiff",
        save_stack(tmp_path / "a.tif", noise()[..., 0]): "tiff",
        save_array(tmp_path / "a.npy", noise()): "npy",
    }
    assert {path: open_clip(path).natural_format for path in formats} == formats


@pytest.mark.parametrize("suffix", ["mp4", "npy", "tif"])
def test_a_replaced_input_is_not_read_on(tmp_path, suffix):
    save = {"mp4": save_video, "npy": save_array, "tif": tifffile.imwrite}[suffix]
    save(tmp_path / f"a.{suffix}", noise())
    save(tmp_path / f"b.{suffix}", ~noise())
    clip = open_clip(tmp_path / f"a.{suffix}")
    (tmp_path / f"b.{suffix}").replace(clip.path)
    with pytest.raises(InputError, match="replaced"):
        frames_of(clip)
