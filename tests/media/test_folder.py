import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st

from srtc_cli.errors import InputError
from srtc_cli.media.images import write_image
from srtc_cli.media.pictures.order import natural_key
from srtc_cli.media.readers import open_clip
from srtc_cli.source.stream import Loss, Selection, open_source
from tests.media.clips import Read, assert_same, cut, noise, picture, save_folder


@given(st.lists(st.integers(0, 10**20), unique=True), st.text("ab _-²", max_size=3))
def test_names_sort_by_their_number(numbers, prefix):
    names = sorted((f"{prefix}{number}.png" for number in numbers), key=natural_key)
    assert names == [f"{prefix}{number}.png" for number in sorted(numbers)]


def test_natural_order_across_extensions_with_strays_ignored(tmp_path):
    frames = noise(12)
    for index, frame in enumerate(frames):
        picture(frame).save(tmp_path / f"{index + 1}.{['png', 'PNG', 'bmp', 'Tif'][index % 4]}")
    for stray in ("Thumbs.db", ".DS_Store", "._1.png", "notes 13.txt"):
        (tmp_path / stray).write_text("stray")
    (tmp_path / "14.png").mkdir()
    read = Read(tmp_path)
    assert_same(read.frames, frames)
    assert read.warnings == []


def test_a_picture_without_a_number_is_left_out_and_named(tmp_path):
    picture(noise(1, 5, 5)[0]).save(save_folder(tmp_path, noise()) / "ROI.bmp")
    read = Read(tmp_path, strict=True)
    assert_same(read.frames, noise())
    assert "ROI.bmp" in read.warnings[0]


def test_a_gap_in_the_numbers_is_a_warning(tmp_path):
    (save_folder(tmp_path, noise()) / "002.png").unlink()
    read = Read(tmp_path)
    assert_same(read.frames, np.delete(noise(), 2, axis=0))
    assert "between 001.png and 003.png" in read.warnings[0]


def test_two_series_in_one_folder_are_a_warning(tmp_path):
    save_folder(save_folder(tmp_path, noise(), "gt{}.png"), noise(), "in{}.png")
    assert "between gt5.png and in0.png" in Read(tmp_path).warnings[0]


def test_a_cdnet_folder_gives_its_input(tmp_path):
    save_folder(tmp_path / "input", noise())
    picture(noise(1, 5, 5)[0]).save(tmp_path / "ROI.bmp")
    assert_same(Read(tmp_path).frames, noise())


@pytest.mark.parametrize("mode", ["RGB", "RGBA", "LA", "P"])
def test_grey_arrives_as_one_channel_however_it_is_stored(tmp_path, mode):
    frames = noise(channels=1)
    for index, frame in enumerate(frames):
        picture(frame).convert(mode).save(tmp_path / f"{index}.png")
    assert_same(Read(tmp_path).frames, frames)


def test_colour_after_grey_files_is_kept(tmp_path):
    grey = noise(channels=1)
    picture(noise()[0]).save(save_folder(tmp_path, grey) / "006.png")
    assert_same(Read(tmp_path).frames, np.concatenate([grey.repeat(3, 3), noise()[:1]]))


def test_float_frames_keep_their_values(tmp_path):
    frames = noise(channels=1).astype(np.float32) / 7 - 3
    for index, frame in enumerate(frames):
        tifffile.imwrite(tmp_path / f"{index}.tif", frame[..., 0])
    assert_same(Read(tmp_path).frames, frames)


@pytest.mark.parametrize("suffix", ["png", "jpg"])
def test_mixed_sizes_are_refused_before_the_first_frame(tmp_path, suffix):
    save_folder(tmp_path, noise(), "{}." + suffix)
    picture(noise(1, 10, 20)[0]).save(tmp_path / f"4.{suffix}")
    with pytest.raises(InputError, match=rf"4\.{suffix} is 20x10 but 0\.{suffix} is 32x24"):
        next(open_clip(tmp_path).frames(0, None, print))


def test_mixed_depths_are_refused_before_the_first_frame(tmp_path):
    save_folder(tmp_path, noise(channels=1))
    picture(noise(channels=1, dtype=np.uint16)[0]).save(tmp_path / "004.png")
    with pytest.raises(InputError, match=r"004\.png .*uint16.*uint8"):
        next(open_clip(tmp_path).frames(0, None, print))


@pytest.mark.parametrize("broken", [0, 3])
@pytest.mark.parametrize("share", [0, 0.5, None])
def test_an_unreadable_frame_counts_as_missing(tmp_path, broken, share):
    path = save_folder(tmp_path, noise()) / f"00{broken}.png"
    if share is None:
        path.unlink()
        path.symlink_to("nowhere")
    else:
        cut(path, share)
    read = Read(tmp_path)
    sound = np.arange(6) != broken
    assert_same(read.missing.mean(axis=(1, 2)), 1.0 - sound)
    assert_same(read.frames[sound], noise()[sound])
    assert [path.name in warning for warning in read.warnings] == [True]
    with pytest.raises(InputError, match=path.name):
        Read(tmp_path, strict=True)


def test_many_unreadable_frames_give_few_warnings(tmp_path):
    for path in sorted(save_folder(tmp_path, noise(40)).iterdir())[2:]:
        cut(path, 0.5)
    warnings = Read(tmp_path).warnings
    assert len(warnings) == 11
    assert "more damage" in warnings[-1]


def save_stacks(folder, names, frames):
    for name, part in zip(names, np.split(frames[..., 0], [5, 6]), strict=True):
        tifffile.imwrite(folder / name, part, photometric="minisblack")


@pytest.mark.parametrize(
    "names",
    [
        ["run_8.tif", "run_9.tif", "run_10.tif"],
        ["run.ome.tif", "run_1.ome.tif", "run_2.ome.tif"],
        ["a_Pos0.ome.tif", "a_Pos0_1.ome.tif", "a_Pos0_2.ome.tif"],
    ],
)
def test_numbered_stacks_are_one_clip(tmp_path, names):
    frames = noise(13, channels=1, dtype=np.uint16)
    save_stacks(tmp_path, names, frames)
    read = Read(tmp_path, strict=True)
    assert_same(read.frames, frames)
    assert read.warnings == []
    clip = open_clip(tmp_path)
    for start, stop, step in [(3, 9, 1), (1, None, 3), (5, 6, 1), (0, 99, 7)]:
        assert_same(np.stack([*clip.frames(start, stop, print, step)]), frames[start:stop:step])


def test_stacks_that_are_not_parts_of_one_recording_are_not_joined_in_silence(tmp_path):
    frames = noise(13, channels=1)
    save_stacks(tmp_path, ["a_ch1.tif", "a_ch2.tif", "a_ch3.tif"], frames)
    assert "other views" in Read(tmp_path).warnings[0]
    (tmp_path / "a_ch3.tif").rename(tmp_path / "mouse3.tif")
    with pytest.raises(InputError, match="not one numbered series"):
        open_clip(tmp_path)


def test_a_cut_stack_among_others_is_named(tmp_path):
    save_stacks(tmp_path, ["1.tif", "2.tif", "3.tif"], noise(13, channels=1))
    cut(tmp_path / "3.tif", 0.5)
    with pytest.raises(InputError, match=r"3\.tif is damaged or cut short"):
        Read(tmp_path, strict=True)


def test_a_counter_is_followed_round_and_a_leap_is_doubted(tmp_path):
    for number, frame in zip([9997, 9998, 9999, 1, 2, 3], noise(), strict=True):
        picture(frame).save(tmp_path / f"IMG_{number:04d}.png")
    read = Read(tmp_path, strict=True)
    assert_same(read.frames, noise())
    assert ["begin at IMG_9997.png" in text for text in read.warnings] == [True]
    (tmp_path / "IMG_9999.png").unlink()
    assert "the order is wrong" in Read(tmp_path).warnings[1]


@pytest.mark.parametrize("form", ["folder", "stack"])
@pytest.mark.parametrize("later", [noise(4, 40, 48, 1), noise(4, dtype=np.uint16, channels=1)])
def test_only_selected_frames_must_agree(tmp_path, form, later):
    path = tmp_path if form == "folder" else tmp_path / "a.tif"
    for index, frame in enumerate([*noise(), *later]):
        if form == "folder":
            write_image(path / f"{index}.png", frame)
        else:
            tifffile.imwrite(path, frame.squeeze(), append=True, metadata=None)

    def stream(**selection):
        return open_source(path, Selection(**selection), Loss(), warn=print).stream()

    assert_same(np.stack([sample.frame for sample in stream(start=6)]), later)
    assert_same(np.stack([sample.frame for sample in stream(start=7, frames=2)]), later[1:3])
    assert_same(np.stack([sample.frame for sample in stream(frames=6)]), noise())
    with pytest.raises(InputError, match=r"(6\.png|Page 6) .* (2\.png|page 2) "):
        next(stream(start=2, frames=5))
