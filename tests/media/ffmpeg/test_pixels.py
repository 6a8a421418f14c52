import numpy as np
import pytest

from srtc_cli.errors import InputError
from tests.media.clips import Read, assert_same, noise, save_video

ORANGE = np.array([220, 120, 40])


def planes(values, height, width, dtype=np.uint8):
    """Two frames of three flat planes, in the shape that `save_video` expects."""
    flat = np.repeat(np.rint(values), height * width).astype(dtype)
    return np.tile(flat, 2).reshape(2, height, width, 3)


def yuv(rgb, red, blue):
    """Limited-range values, from the weights of red and blue in luma."""
    luma = rgb @ [red, 1 - red - blue, blue]
    chroma = (rgb[[2, 0]] - luma) / (2 - 2 * np.array([blue, red]))
    return np.r_[16 + luma * 219 / 255, 128 + chroma * 224 / 255]


def save_tagged(path, frames, tags, layout="yuv444p"):
    """Lossless H.264 whose tags are set afterwards, so that no value is converted."""
    tagging = ["-bsf:v", f"h264_metadata={tags}"] if tags else []
    return save_video(path, frames, "-c:v", "libx264", "-qp", 0, *tagging, layout=layout)


@pytest.mark.parametrize("depth", [10, 12, 16])
def test_deep_planes_with_alpha_keep_their_values(tmp_path, depth):
    frames = noise(2, 120, 160, 4, np.uint16, 2**depth - 1)
    stored = frames[..., [1, 2, 0, 3]].transpose(0, 3, 1, 2).reshape(frames.shape)
    path = save_video(tmp_path / "a.mkv", stored, "-c:v", "ffv1", layout=f"gbrap{depth}le")
    assert_same(Read(path).frames, frames[..., :3])


@pytest.mark.parametrize(
    ("size", "tags", "weights"),
    [
        ((576, 720), "", (0.299, 0.114)),
        ((720, 960), "", (0.2126, 0.0722)),
        ((534, 1280), "", (0.2126, 0.0722)),
        ((720, 1280), "matrix_coefficients=6", (0.299, 0.114)),
        ((48, 64), "matrix_coefficients=1", (0.2126, 0.0722)),
        ((48, 64), "matrix_coefficients=9", (0.2627, 0.0593)),
        ((48, 64), "matrix_coefficients=1:transfer_characteristics=9", (0.2126, 0.0722)),
        ((48, 64), "matrix_coefficients=1:transfer_characteristics=10", (0.2126, 0.0722)),
        ((48, 64), "matrix_coefficients=12:colour_primaries=1", (0.2126, 0.0722)),
    ],
)
def test_colours_follow_the_tag_or_else_what_players_assume(tmp_path, size, tags, weights):
    path = save_tagged(tmp_path / "a.mp4", planes(yuv(ORANGE, *weights), *size), tags)
    assert np.abs(Read(path, strict=True).frames - ORANGE).max() <= 2


def test_ycgco_is_converted(tmp_path):
    values = [ORANGE @ [0.25, 0.5, 0.25], 128 + ORANGE @ [-0.25, 0.5, -0.25], 128 + 90]
    tags = "matrix_coefficients=8:video_full_range_flag=1"
    path = save_tagged(tmp_path / "a.mp4", planes(values, 48, 64), tags)
    assert np.abs(Read(path, strict=True).frames - ORANGE).max() <= 2


@pytest.mark.parametrize("matrix", [10, 14], ids=["constant luminance", "ICtCp"])
def test_grey_keeps_its_level_under_a_matrix_that_needs_the_transfer(tmp_path, matrix):
    frames = planes([64 + 876 / 2, 512, 512], 48, 64, np.uint16)
    path = save_tagged(tmp_path / "a.mp4", frames, f"matrix_coefficients={matrix}", "yuv444p10le")
    assert np.abs(Read(path, strict=True).frames - 511.5).max() <= 3


def test_constant_luminance_gives_the_cameras_values(tmp_path):
    red, _, blue = coded = ORANGE / 255
    light = ((coded + 0.099) / 1.099) ** (1 / 0.45)
    luma = 1.099 * (light @ [0.2627, 0.678, 0.0593]) ** 0.45 - 0.099
    chroma = np.array([(blue - luma) / 1.9404, (red - luma) / 0.9936])
    values = np.r_[16 + 219 * luma, 128 + 224 * chroma]
    path = save_tagged(tmp_path / "a.mp4", planes(values, 48, 64), "matrix_coefficients=10")
    assert np.abs(Read(path, strict=True).frames - ORANGE).max() <= 2


def test_a_matrix_that_cannot_be_converted_is_named(tmp_path):
    path = save_tagged(tmp_path / "a.mp4", planes([90, 100, 150], 48, 64), "matrix_coefficients=11")
    with pytest.raises(InputError, match="colour matrix smpte2085"):
        Read(path)


@pytest.mark.parametrize("depth", [10, 12, 16])
def test_nominal_black_and_white_are_the_ends_of_the_scale(tmp_path, depth):
    for luma, wanted in (16, 0), (235, 2**depth - 1):
        frames = planes(np.array([luma, 128, 128]) * 2 ** (depth - 8), 16, 16, np.uint16)
        path = save_video(tmp_path / "a.mkv", frames, "-c:v", "ffv1", layout=f"yuv444p{depth}le")
        read = Read(path)
        assert read.source.white == 2**depth - 1
        assert np.abs(read.frames.astype(int) - wanted).max() <= 2**depth // 4096
