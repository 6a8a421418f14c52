import numpy as np
import pytest
import tifffile
from PIL import Image

from srtc_cli.errors import InputError
from srtc_cli.source.selection import Rectangle
from srtc_cli.source.stream import Loss, Selection, open_source
from tests.media.clips import (
    Read,
    assert_same,
    cut,
    noise,
    picture,
    save_array,
    save_folder,
    save_video,
)


def marks(count=6):
    """A moving box, with one empty frame."""
    white = np.zeros((count, 24, 32), bool)
    for at in range(1, count):
        white[at, 3:13, 2 * at : 2 * at + 9] = True
    return white


def grey(white, level=255):
    return white[..., None] * np.uint8(level)


def save_palette(path, white):
    path.mkdir()
    for at, frame in enumerate(white):
        image = Image.fromarray(frame.astype(np.uint8))
        image.putpalette([0, 0, 0, 128, 0, 0])
        image.save(path / f"{at}.png")
    return path


def save_stack(path, array):
    tifffile.imwrite(path, array)
    return path


MASK_FORMS = {
    "0/255": lambda path, white: save_folder(path, grey(white)),
    "0/1": lambda path, white: save_folder(path, grey(white, 1)),
    "1-bit": lambda path, white: save_folder(path, white),
    "1-bit tiff": lambda path, white: save_folder(path, white, "{}.tif"),
    "16-bit": lambda path, white: save_folder(path, white * np.uint16(255)),
    "rgb": lambda path, white: save_folder(path, grey(white).repeat(3, 3)),
    "blue": lambda path, white: save_folder(path, grey(white) * np.uint8([0, 0, 1])),
    "palette": save_palette,
    "jpeg": lambda path, white: save_folder(path, grey(white), "{}.jpg", quality=50),
    "mp4": lambda path, white: save_video(f"{path}.mp4", grey(white), "-pix_fmt", "yuv420p"),
    "0/1 video": lambda path, white: save_video(f"{path}.mkv", grey(white, 1), "-c:v", "ffv1"),
    "gif": lambda path, white: save_video(f"{path}.gif", grey(white)),
    "bool npy": lambda path, white: save_array(f"{path}.npy", white),
    "float npy": lambda path, white: save_array(f"{path}.npy", white * 1.0),
    "int npy": lambda path, white: save_array(f"{path}.npy", white * 1),
    "nan npy": lambda path, white: save_array(f"{path}.npy", np.where(white, np.nan, 0)),
    "stack": lambda path, white: save_stack(f"{path}.tif", white * np.uint8(1)),
    "bool stack": lambda path, white: save_stack(f"{path}.tif", white),
}


@pytest.fixture
def clip(tmp_path):
    return save_array(tmp_path / "clip.npy", noise())


@pytest.mark.parametrize("form", MASK_FORMS)
def test_every_form_gives_the_same_mask(tmp_path, clip, form):
    path = MASK_FORMS[form](tmp_path / "mask", marks())
    assert_same(Read(clip, Loss(missing_mask=path), strict=True).missing, marks())


def test_an_observed_mask_is_the_opposite(tmp_path, clip):
    path = save_array(tmp_path / "m.npy", marks())
    assert_same(Read(clip, Loss(observed_mask=path)).missing, ~marks())


@pytest.mark.parametrize("name", ["m.png", "m.tif", "m.npy"])
def test_one_picture_serves_every_frame(tmp_path, clip, name):
    white = marks()[2]
    np.save(tmp_path / name, white) if "npy" in name else picture(white).save(tmp_path / name)
    read = Read(clip, Loss(missing_mask=tmp_path / name), start=2)
    assert_same(read.missing, np.tile(white, (4, 1, 1)))


@pytest.mark.parametrize(("form", "length"), [("0/255", 6), ("0/255", 5), ("mp4", 6)])
def test_a_mask_follows_the_input_frame_index(tmp_path, clip, form, length):
    path = MASK_FORMS[form](tmp_path / "mask", marks(length))
    assert_same(Read(clip, Loss(missing_mask=path), start=2, frames=3).missing, marks()[2:5])


def test_all_kinds_of_loss_unite(tmp_path):
    frames = noise().astype(np.float32)
    frames[0, 0, 0], frames[0, 0, 1], frames[0, 0, 2, :2] = np.nan, -0.1, -0.1
    unseen = np.zeros((24, 32), bool)
    unseen[20:] = True
    clip = save_array(tmp_path / "clip.npy", frames)
    known = marks() | unseen
    known[0, 0, :2] = True
    masks = {
        "missing_mask": save_array(tmp_path / "m.npy", marks()),
        "observed_mask": save_array(tmp_path / "o.npy", ~unseen),
    }
    read = Read(clip, Loss(0.3, missing_value=-0.1, **masks))
    simulated = Read(save_array(tmp_path / "whole.npy", noise()), Loss(0.3)).missing
    assert_same(read.missing, known | simulated)
    assert_same(np.stack([sample.simulated for sample in read.samples]), simulated & ~known)


@pytest.mark.parametrize("value", [256, -1, 0.5])
def test_a_value_that_no_pixel_can_have_is_refused(clip, value):
    with pytest.raises(InputError, match="from 0 to 255"):
        Read(clip, Loss(missing_value=value))


def test_a_wrong_size_is_refused_on_opening(tmp_path, clip):
    loss = Loss(missing_mask=save_array(tmp_path / "m.npy", marks()[:, :10]))
    with pytest.raises(InputError, match=r"m\.npy is 32x10 but .*clip\.npy is 32x24"):
        open_source(clip, Selection(), loss, warn=print)


@pytest.mark.parametrize("video", [False, True])
@pytest.mark.parametrize(
    ("length", "selection"), [(5, Selection()), (7, Selection()), (3, Selection(2, 3))]
)
def test_a_wrong_length_is_refused_on_opening(tmp_path, clip, video, length, selection):
    clip = save_video(tmp_path / "clip.mp4", noise()) if video else clip
    loss = Loss(missing_mask=save_array(tmp_path / "m.npy", marks(length)))
    with pytest.raises(InputError, match=rf"m\.npy has {length} frames but .*{clip.name} has 6"):
        open_source(clip, selection, loss, warn=print)


def test_the_whole_mask_fits_a_clip_that_was_cut_short(tmp_path):
    clip = cut(save_video(tmp_path / "clip.mkv", noise(), "-c:v", "ffv1"), 0.7)
    read = Read(clip, Loss(missing_mask=save_array(tmp_path / "m.npy", marks())))
    assert_same(read.missing, marks()[:4])
    assert "cut short" in read.warnings[0]


def test_a_frame_whose_mask_is_unreadable_counts_as_missing(tmp_path, clip):
    cut(save_folder(tmp_path / "mask", marks()) / "002.png", 0.7)
    read = Read(clip, Loss(observed_mask=tmp_path / "mask"))
    assert read.missing.all(axis=(1, 2)).tolist() == [True, False, True, False, False, False]
    assert "002.png" in read.warnings[0]


@pytest.mark.parametrize("flag", ["missing_mask", "observed_mask"])
def test_a_mask_grows_on_every_side_in_the_inputs_pixels(tmp_path, flag):
    marks, grown = np.zeros((2, 6, 24, 32), bool)
    marks[2, 10, 0] = grown[2, 8:13, :3] = True
    mask = {flag: save_array(tmp_path / "mask.npy", marks ^ (flag == "observed_mask"))}
    clip = save_array(tmp_path / "a.npy", noise())
    assert_same(Read(clip, Loss(**mask, grow_missing=2)).missing, grown)
    assert Read(clip, Loss(**mask, grow_missing=10**12)).missing[2].all()


def test_growing_needs_a_mask(srtc, clip_file):
    assert "--missing-mask" in srtc("separate", clip_file, "--grow-missing", 1).refusal(2)


def test_rectangles_pictures_and_a_value_make_a_union_that_grows(tmp_path):
    frames, wanted = noise(channels=1), np.zeros((6, 24, 32), bool)
    frames[2, 20, 28] = 0
    wanted[:, 1:7, :4] = wanted[:, 9:12, 9:12] = wanted[2, 19:22, 27:30] = True
    dot = np.zeros((24, 32), bool)
    dot[10, 10] = True
    Image.fromarray(dot).save(tmp_path / "dot.png")
    parts = Rectangle(0, 2, 3, 4), tmp_path / "dot.png"
    loss = Loss(missing_mask=parts, missing_value=0, grow_missing=1)
    assert_same(Read(save_array(tmp_path / "a.npy", frames), loss).missing, wanted)
    stored = {"missing_mask": list(map(str, parts)), "missing_value": 0, "grow_missing": 1}
    assert Loss.from_settings(stored) == loss


def test_a_rectangle_outside_the_frame_is_refused(srtc, clip_file):
    assert "--missing-mask 30,0,5,5" in srtc("separate", clip_file, "--mask", "30,0,5,5").refusal()


@pytest.mark.parametrize(
    ("dtype", "stored", "typed"),
    [
        ("f4", np.finfo("f4").min, -3.4e38),
        ("f4", np.finfo("f4").max, 3.403e38),
        ("f8", np.finfo("f8").min, -1.79e308),
        ("f4", 9.96921e36, 9.97e36),
        ("f8", np.float32(-999.9), -999.9),
    ],
)
def test_a_no_data_value_matches_as_it_is_typed(tmp_path, dtype, stored, typed):
    frames = -noise(channels=1).astype(dtype) - 999
    frames[marks()] = stored
    read = Read(save_array(tmp_path / "a.npy", frames), Loss(missing_value=typed))
    assert_same(read.missing, marks())
