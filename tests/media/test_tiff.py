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


def test_pages_of_mixed_sizes_are_refused_before_the_first_frame(tmp_path):
    path = save_pages(tmp_path / "a.tif", [*noise(2), noise(1, 10, 20)[0]])
    with pytest.raises(InputError, match=r"Page 2 of .*a\.tif is 20x10 .* 32x24"):
        next(open_clip(path).frames(0, None, print))


@pytest.mark.parametrize("flavour", ["imagej", "ome", "shaped"])
def test_channels_or_slices_are_not_taken_for_time(tmp_path, flavour):
    tifffile.imwrite(tmp_path / "a.tif", noise(channels=1).reshape(3, 2, 24, 32), **{flavour: True})
    with pytest.raises(InputError, match=r"2 channels.*--channel 0 to 1"):
        open_clip(tmp_path / "a.tif")


@pytest.mark.parametrize("writer", [save_pages, tifffile.imwrite])
def test_a_cut_stack_gives_what_it_has_with_a_warning(tmp_path, writer, capfd):
    writer(tmp_path / "a.tif", noise(10))
    read = Read(cut(tmp_path / "a.tif", 0.55))
    assert_same(read.frames[:5], noise(10)[:5])
    assert read.missing[5:].all()
    assert "cut short" in read.warnings[0]
    assert capfd.readouterr().err == ""


CODECS = ["lzw", "zstd", "lzma", "packbits", "png", "jpeg2000", "lerc"]


@pytest.mark.parametrize("compression", CODECS)
@pytest.mark.parametrize("planar", [False, True])
@pytest.mark.parametrize(("samples", "dtype"), [(3, np.uint8), (4, np.uint8), (4, np.uint16)])
def test_colour_keeps_its_stored_values_under_any_codec(
    tmp_path, compression, planar, samples, dtype
):
    frames = noise(channels=samples, dtype=dtype)
    tifffile.imwrite(
        tmp_path / "a.tif",
        np.moveaxis(frames, 3, 1) if planar else frames,
        photometric="rgb",
        planarconfig="separate" if planar else "contig",
        compression=compression,
    )
    assert_same(Read(tmp_path / "a.tif", strict=True).frames, frames[..., :3])


@pytest.mark.parametrize("compression", [None, "lzw"])
def test_compression_does_not_change_white_is_zero_bool_or_floats(tmp_path, compression):
    def read(values, **options):
        tifffile.imwrite(tmp_path / "a.tif", values[..., 0], compression=compression, **options)
        return Read(tmp_path / "a.tif", strict=True).frames

    frames = noise(channels=1, dtype=np.uint16)
    assert_same(read(frames, photometric="miniswhite"), 65535 - frames)
    floats = frames.astype(np.float32) / 7
    assert_same(read(floats, predictor=bool(compression)), floats)


@pytest.mark.parametrize("compression", ["raw", "tiff_lzw", "group4"])
def test_one_bit_pages_are_black_and_white(tmp_path, compression):
    white = noise(channels=1) > 127
    path = save_pages(tmp_path / "a.tif", white, compression=compression)
    assert_same(Read(path, strict=True).frames, white * np.uint8(255))


@pytest.mark.parametrize("bits", [4, 10, 12, 14])
@pytest.mark.parametrize("photometric", ["minisblack", "miniswhite"])
def test_packed_bits_keep_their_values(tmp_path, bits, photometric):
    frames = noise(1, channels=1, dtype=np.uint16, top=2**bits - 1)
    packed = np.packbits(frames[0] >> np.arange(bits)[::-1] & 1 > 0).reshape(24, -1)
    tifffile.imwrite(tmp_path / "a.tif", packed, photometric=photometric, metadata=None)
    with tifffile.TiffFile(tmp_path / "a.tif", mode="r+") as stack:
        stack.pages[0].tags["ImageWidth"].overwrite(32)
        stack.pages[0].tags["BitsPerSample"].overwrite(bits)
    shown = frames if photometric == "minisblack" else 2**bits - 1 - frames
    np.testing.assert_array_equal(Read(tmp_path / "a.tif", strict=True).frames, shown)


@pytest.mark.parametrize(
    ("mode", "compression"), [("CMYK", "tiff_lzw"), ("YCbCr", "tiff_lzw"), ("YCbCr", "jpeg")]
)
def test_other_colour_models_arrive_as_rgb(tmp_path, mode, compression):
    frames = np.broadcast_to(noise(3, 1, 1), (3, 24, 32, 3))
    first, *rest = (picture(frame).convert(mode) for frame in frames)
    first.save(tmp_path / "a.tif", save_all=True, append_images=rest, compression=compression)
    assert np.abs(Read(tmp_path / "a.tif", strict=True).frames - frames.astype(int)).max() <= 4


def test_an_unknown_compression_is_named(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", noise()[0])
    with tifffile.TiffFile(tmp_path / "a.tif", mode="r+") as stack:
        stack.pages[0].tags["Compression"].overwrite(32809)
    with pytest.raises(InputError, match="compression THUNDERSCAN"):
        open_clip(tmp_path / "a.tif")


@pytest.mark.parametrize("compression", ["lzw", "jpeg"])
def test_a_compressed_page_that_is_cut_counts_as_missing(tmp_path, compression):
    tifffile.imwrite(tmp_path / "a.tif", noise(), compression=compression)
    read = Read(cut(tmp_path / "a.tif", 0.97))
    assert read.missing.all(axis=(1, 2)).tolist() == [False] * 5 + [True]


def save_series(path, series):
    with tifffile.TiffWriter(path, ome=True) as stack:
        for frames in series:
            stack.write(frames, photometric="minisblack", metadata={"axes": "TYX"})
    return path


def test_several_ome_series_are_not_joined_in_silence(tmp_path):
    frames = noise(channels=1)
    with pytest.raises(InputError, match="2 OME series"):
        open_clip(save_series(tmp_path / "a.tif", frames.reshape(2, 3, 24, 32)))
    read = Read(save_series(tmp_path / "b.tif", frames.reshape(6, 1, 24, 32)), strict=True)
    assert_same(read.frames, frames)
    assert "6 OME series" in read.warnings[0]


def test_series_in_other_files_do_not_count(tmp_path):
    image = """<Image><Pixels SizeX="32" SizeY="24" SizeC="1" SizeZ="1" SizeT="6">
        <TiffData><UUID FileName="{0}.tif">urn:uuid:{0}</UUID></TiffData></Pixels></Image>"""
    text = f'<?xml version="1.0"?><OME UUID="urn:uuid:b">{"".join(map(image.format, "bc"))}</OME>'
    frames = noise(channels=1)
    tifffile.imwrite(tmp_path / "a.tif", frames[..., 0], description=text, metadata=None)
    read = Read(tmp_path / "a.tif")
    assert_same(read.frames, frames)
    assert read.warnings == []
