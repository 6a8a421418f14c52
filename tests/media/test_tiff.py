import numpy as np
import pytest
import tifffile

from srtc_cli.errors import InputError
from srtc_cli.media.readers import open_clip
from tests.media.clips import Read, assert_same, cut, noise, picture


def save_pages(path, frames, **options):
    first, *rest = map(picture, frames)
    first.save(path, save_all=True, append_images=rest, **options)
    return path


@pytest.mark.parametrize("dtype", ["u1", "u2", ">u2", "i2", "u4", "f4", "f8"])
@pytest.mark.parametrize("channels", [1, 3])
def test_a_stack_keeps_its_type_and_values(tmp_path, dtype, channels):
    frames = noise(channels=channels).astype(dtype)
    tifffile.imwrite(tmp_path / "a.tif", frames.squeeze(), photometric={3: "rgb"}.get(channels))
    read = Read(tmp_path / "a.tif", start=1, strict=True)
    assert_same(read.frames, frames[1:].astype(frames.dtype.name))


@pytest.mark.parametrize(
    "options",
    [
        {"bigtiff": True},
        {"compression": "zlib", "predictor": True},
        {"tile": (16, 16)},
        {"imagej": True},
        {"imagej": True, "truncate": True, "byteorder": ">"},
        {"truncate": True},
        {"ome": True},
    ],
    ids=str,
)
def test_every_layout_gives_the_same_frames(tmp_path, options):
    frames = noise(channels=1, dtype=np.uint16)
    tifffile.imwrite(tmp_path / "a.tif", frames[..., 0], **options)
    assert_same(Read(tmp_path / "a.tif", strict=True).frames, frames)


def test_colour_stored_in_planes(tmp_path):
    planes = noise().transpose(0, 3, 1, 2)
    tifffile.imwrite(tmp_path / "a.tif", planes, photometric="rgb", planarconfig="separate")
    assert_same(Read(tmp_path / "a.tif").frames, noise())


@pytest.mark.parametrize("compression", ["tiff_lzw", "packbits"])
@pytest.mark.parametrize(("channels", "dtype"), [(3, np.uint8), (1, np.uint16)])
def test_other_compressions(tmp_path, compression, channels, dtype):
    frames = noise(channels=channels, dtype=dtype)
    path = save_pages(tmp_path / "影.tif", frames, compression=compression)
    assert_same(Read(path, start=2, strict=True).frames, frames[2:])


def test_min_is_white_is_read_as_it_is_shown(tmp_path):
    frames = noise(channels=1)
    tifffile.imwrite(tmp_path / "a.tif", frames[..., 0], photometric="miniswhite")
    assert_same(Read(tmp_path / "a.tif").frames, 255 - frames)


def test_a_thumbnail_is_not_a_frame(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.tif") as stack:
        stack.write(noise())
        stack.write(noise(1, 6, 8)[0], subfiletype=1)
    assert_same(Read(tmp_path / "a.tif", strict=True).frames, noise())


def test_pages_of_mixed_sizes_are_refused_on_opening(tmp_path):
    path = save_pages(tmp_path / "a.tif", [*noise(2), noise(1, 10, 20)[0]])
    with pytest.raises(InputError, match=r"Page 2 of .*a\.tif is 20x10 .* 32x24"):
        open_clip(path)


@pytest.mark.parametrize("flavour", ["imagej", "ome", "shaped"])
def test_channels_or_slices_are_not_taken_for_time(tmp_path, flavour):
    tifffile.imwrite(tmp_path / "a.tif", noise(channels=1).reshape(3, 2, 24, 32), **{flavour: True})
    with pytest.raises(InputError, match="channels or slices"):
        open_clip(tmp_path / "a.tif")


@pytest.mark.parametrize("writer", [save_pages, tifffile.imwrite])
def test_a_cut_stack_gives_what_it_has_with_a_warning(tmp_path, writer, capfd):
    writer(tmp_path / "a.tif", noise(10))
    read = Read(cut(tmp_path / "a.tif", 0.55))
    assert_same(read.frames[:5], noise(10)[:5])
    assert read.missing[5:].all()
    assert "cut short" in read.warnings[0]
    assert capfd.readouterr().err == ""
