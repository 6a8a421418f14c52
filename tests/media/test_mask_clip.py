import cv2
import numpy as np
import pytest
import tifffile

from srtc_cli.media.images import write_image
from srtc_cli.media.mask_clip import MaskClip
from srtc_cli.media.readers import open_clip
from srtc_cli.source.stream import Loss
from tests.media.clips import Read, assert_same, noise, picture, save_array, save_folder

HOLES = np.arange(32) < 2 * np.arange(6)[:, None, None] + np.zeros((24, 1))


def marked(path, **options):
    mask = MaskClip(open_clip(path), **options)
    return np.stack([*mask.frames(0, None, print)]), mask.notes


def save_animation(path, frames, **options):
    first, *rest = map(picture, frames)
    first.save(path, save_all=True, append_images=rest, **options)
    return path


def save_stack(path, frames):
    tifffile.imwrite(path, frames, photometric="rgb", compression="lzw")
    return path


WITH_ALPHA = {
    "png": save_folder,
    "grey png": lambda path, rgba: save_folder(path, rgba[..., 2:]),
    "webp": lambda path, rgba: save_folder(path, rgba, "{}.webp"),
    "tiff": lambda path, rgba: save_folder(path, rgba, "{}.tif"),
    "16-bit stack": lambda path, rgba: save_stack(f"{path}.tif", rgba * np.uint16(257)),
    "array": lambda path, rgba: save_array(f"{path}.npy", rgba / 255),
    "animation": lambda path, rgba: save_animation(f"{path}.png", rgba),
}


@pytest.mark.parametrize("form", WITH_ALPHA)
def test_a_transparent_hole_is_missing_whatever_lies_under_it(tmp_path, form):
    rgba = noise(channels=4)
    rgba[..., 3] = 255 * ~HOLES
    path = WITH_ALPHA[form](tmp_path / "mask", rgba)
    clip = save_array(tmp_path / "clip.npy", noise())
    for loss in Loss(missing_mask=path), Loss(observed_mask=path):
        assert_same(Read(clip, loss, start=1, strict=True).missing, HOLES[1:])


@pytest.mark.parametrize("opacity", [255, 80])
def test_the_opaque_part_is_a_region_and_the_note_says_so(tmp_path, opacity):
    rgba = np.zeros((24, 32, 4), np.uint8)
    rgba[HOLES[3], 3] = opacity
    picture(rgba).save(tmp_path / "a.png")
    (region,), (note,) = marked(tmp_path / "a.png")
    assert_same(region, HOLES[3])
    assert "opaque part is marked" in note


def test_paint_on_an_empty_layer_is_the_mark_and_a_hole_in_white_is_too(tmp_path):
    for drawn, part in (HOLES[3], "opaque"), (~HOLES[3], "transparent"):
        picture(drawn[..., None] * np.uint8([255] * 4)).save(tmp_path / "a.png")
        (missing,), (note,) = marked(tmp_path / "a.png", marks_holes=True)
        assert_same(missing, HOLES[3])
        assert part in note


@pytest.mark.parametrize(
    "alpha", [0, 255, noise(channels=1)[..., 0] | 240], ids=["0", "255", "noisy"]
)
def test_alpha_without_a_hole_plays_no_part(tmp_path, alpha):
    rgba = HOLES[..., None] * np.uint8([255] * 4)
    rgba[..., 3] = alpha
    missing, notes = marked(save_folder(tmp_path, rgba), marks_holes=True)
    assert_same(missing, HOLES)
    assert notes == []


@pytest.mark.parametrize(
    ("objects", "side", "dtype"),
    [(2, 1, "u1"), (9, 1, "f8"), (40, 5, "u1"), (200, 5, "u1"), (300, 5, "u2"), (300, 5, "i8")],
)
def test_every_numbered_object_counts(tmp_path, objects, side, dtype):
    numbers = np.arange(400).reshape(20, 20)
    labels = np.kron(numbers * (numbers <= objects), np.ones((side, side))).astype(dtype)
    (found,), _ = marked(save_array(tmp_path / "a.npy", labels))
    assert_same(found, labels > 0)


@pytest.mark.parametrize("white", [60, 255])
def test_jpeg_noise_is_not_an_object(tmp_path, white):
    disc = cv2.circle(np.zeros((48, 64), np.uint8), (30, 22), 13, white, -1)
    picture(disc).save(tmp_path / "a.jpg", quality=95)
    assert_same(marked(tmp_path / "a.jpg")[0][0], disc > 0)


def test_soft_edges_and_probabilities_are_cut_at_half(tmp_path):
    soft = cv2.GaussianBlur(HOLES[5].astype(float), (0, 0), 2)
    write_image(tmp_path / "a.png", np.uint8(100 * soft))
    assert_same(marked(tmp_path / "a.png")[0][0], HOLES[5])
    assert_same(marked(save_array(tmp_path / "a.npy", soft))[0][0], HOLES[5])
