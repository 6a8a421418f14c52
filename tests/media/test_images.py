import io
import zlib

import cv2
import imagecodecs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from PIL import Image, ImageOps, PngImagePlugin

from srtc_cli.errors import InputError, OutputError
from srtc_cli.media.images import encode_png, read_image, read_layers, write_image
from srtc_cli.media.pictures import png
from srtc_cli.media.readers import AnimationClip
from tests.media.clips import Read, assert_same, cut, noise, picture

SHAPES = st.tuples(st.integers(1, 9), st.integers(1, 9), st.sampled_from([1, 3]))


@given(arrays(st.sampled_from([np.uint8, np.uint16]), SHAPES), st.sampled_from([1, -1]))
def test_libpng_reads_back_what_was_encoded(array, direction):
    array = array[:, ::direction]
    decoded = cv2.imdecode(np.frombuffer(encode_png(array), np.uint8), cv2.IMREAD_UNCHANGED)
    assert_same(np.atleast_3d(decoded)[..., ::-1], array)


def test_the_standard_library_can_do_the_deflating(monkeypatch):
    monkeypatch.setattr(png, "_deflater", lambda: zlib)
    assert_same(np.asarray(Image.open(io.BytesIO(encode_png(noise()[0])))), noise()[0])


def test_true_is_written_as_255_in_eight_bits():
    decoded = np.asarray(Image.open(io.BytesIO(encode_png(np.eye(3, dtype=bool)))))
    assert_same(decoded, 255 * np.eye(3, dtype=np.uint8))


def test_floats_are_never_encoded_by_a_guess():
    with pytest.raises(TypeError):
        encode_png(np.ones((2, 2)))


def test_sixteen_bit_colour_survives_a_non_ascii_path(tmp_path):
    frame = noise(dtype=np.uint16)[0]
    write_image(tmp_path / "é影.png", frame)
    assert_same(read_image(tmp_path / "é影.png"), frame)


def test_a_failed_write_raises(tmp_path):
    with pytest.raises(OutputError, match="Cannot write"):
        write_image(tmp_path / "absent" / "a.png", noise()[0])


@pytest.mark.parametrize("suffix", ["png", "tif", "bmp"])
def test_a_palette_gives_its_colours(tmp_path, suffix):
    image = picture(noise()[0]).quantize(16)
    image.save(tmp_path / f"a.{suffix}")
    assert_same(read_image(tmp_path / f"a.{suffix}"), np.asarray(image.convert("RGB")))


@pytest.mark.parametrize("suffix", ["png", "tif"])
def test_alpha_is_dropped(tmp_path, suffix):
    frame = noise(channels=4)[0]
    picture(frame).save(tmp_path / f"a.{suffix}")
    assert_same(read_image(tmp_path / f"a.{suffix}"), frame[..., :3])


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("form", ["png", "jpg", "tif", "lzw.tif"])
def test_exif_orientation_is_obeyed(tmp_path, form, orientation):
    exif = Image.Exif()
    exif[0x0112] = orientation
    frame = noise(channels=1)[0]
    options = {"lzw.tif": {"compression": "tiff_lzw"}, "jpg": {"quality": 100}}.get(form, {})
    picture(frame).save(tmp_path / f"a.{form}", exif=exif, **options)
    mirrored = frame[:, ::-1] if orientation in (2, 4, 5, 7) else frame
    upright = np.rot90(mirrored, {3: 2, 4: 2, 5: 1, 6: 3, 7: 3, 8: 1}.get(orientation, 0))
    assert np.abs(read_image(tmp_path / f"a.{form}") - upright.astype(int)).max() <= 2


@pytest.mark.parametrize("suffix", ["png", "jpg", "bmp", "tif", "webp", "ppm"])
def test_a_cut_picture_is_refused_in_silence(tmp_path, suffix, capfd):
    picture(noise(1, 96, 96)[0]).save(tmp_path / f"a.{suffix}")
    with pytest.raises(InputError, match="damaged"):
        read_image(cut(tmp_path / f"a.{suffix}", 0.6))
    assert capfd.readouterr().err == ""


def test_a_flipped_bit_in_a_png_is_refused_in_silence(tmp_path, capfd):
    data = bytearray(encode_png(noise()[0]))
    data[len(data) // 2] ^= 1
    (tmp_path / "a.png").write_bytes(data)
    with pytest.raises(InputError, match="damaged"):
        read_image(tmp_path / "a.png")
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize(
    "options", [{}, {"progressive": True}, {"restart_marker_rows": 1}], ids=str
)
@pytest.mark.parametrize("channels", [1, 3])
def test_a_cut_jpeg_is_refused_even_with_an_end_marker(tmp_path, options, channels, capfd):
    path = tmp_path / "a.jpg"
    picture(noise(1, 96, 96, channels)[0]).save(path, **options)
    path.write_bytes(cut(path, 0.6).read_bytes() + b"\xff\xd9")
    with pytest.raises(InputError, match="damaged"):
        read_image(path)
    assert capfd.readouterr().err == ""


def test_a_webcams_padding_in_a_jpeg_is_no_damage(tmp_path, capfd):
    path = tmp_path / "a.jpg"
    picture(noise()[0]).save(path)
    whole = read_image(path)
    path.write_bytes(path.read_bytes()[:-2] + b"\1" * 30 + b"\xff\xd9" + bytes(99))
    assert_same(read_image(path), whole)
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("form", ["CMYK", "MPO"])
def test_rarer_jpegs_are_one_picture(tmp_path, form):
    frame = np.broadcast_to(noise(1, 1, 1)[0], (24, 32, 3))
    if form == "CMYK":
        picture(frame).convert("CMYK").save(tmp_path / "a.jpg")
    else:
        picture(frame).save(
            tmp_path / "a.jpg", "MPO", save_all=True, append_images=[picture(~frame)]
        )
    (read,) = Read(tmp_path / "a.jpg").frames
    assert np.abs(read - frame.astype(int)).max() <= 4


@pytest.mark.parametrize("length", [5000, 2**19])
def test_an_animation_is_found_behind_long_metadata(tmp_path, length):
    notes = PngImagePlugin.PngInfo()
    notes.add_itxt("Comment", "long " * length, zip=length > 5000)
    first, *rest = map(picture, noise())
    first.save(tmp_path / "a.png", save_all=True, append_images=rest, pnginfo=notes)
    assert_same(Read(tmp_path / "a.png").frames, noise())
    with pytest.raises(InputError, match="animated"):
        Read(tmp_path)


@pytest.mark.parametrize(("name", "form"), [("a.png", "TIFF"), ("a.tif", "PNG"), ("a.jpg", "PNG")])
def test_content_decides_over_a_wrong_extension(tmp_path, name, form):
    first, *rest = map(picture, noise())
    first.save(tmp_path / name, form, save_all=True, append_images=rest)
    assert_same(Read(tmp_path / name).frames, noise())


@pytest.mark.parametrize("name", ["a.png", "a.webp"])
def test_an_animation_read_without_ffmpeg_keeps_its_rate(tmp_path, name):
    first, *rest = map(picture, noise())
    first.save(tmp_path / name, save_all=True, append_images=rest, duration=100, lossless=True)
    clip = AnimationClip(tmp_path / name)
    assert clip.fps == 10
    assert_same(np.stack([*clip.frames(0, None, print)]), noise())


def test_a_twelve_bit_jpeg_is_read_and_a_cut_one_is_not(tmp_path):
    frame = noise(channels=1, dtype=np.uint16, top=4095)[0]
    path = tmp_path / "a.jpg"
    path.write_bytes(imagecodecs.jpeg8_encode(frame[..., 0], level=100, bitspersample=12))
    assert np.abs(read_image(path) - frame.astype(int)).max() <= 4
    with pytest.raises(InputError, match="damaged"):
        read_image(cut(path, 0.7))


@pytest.mark.parametrize("orientation", range(1, 9))
def test_a_palettes_transparency_is_turned_with_its_picture(tmp_path, orientation):
    image, exif = picture(noise()[0]).quantize(4), Image.Exif()
    exif[0x0112] = orientation
    image.save(tmp_path / "a.png", transparency=0, exif=exif)
    with Image.open(tmp_path / "a.png") as saved:
        shown = np.asarray(ImageOps.exif_transpose(saved).convert("RGBA"))
    frame, alpha, *_ = read_layers(tmp_path / "a.png")
    assert_same(np.dstack([frame, alpha]), shown)
