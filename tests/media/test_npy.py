import os

import cv2
import numpy as np
import pytest

from srtc_cli.errors import InputError
from srtc_cli.media import npy
from tests.media.clips import Read, assert_same, cut, noise, save_array


@pytest.mark.parametrize("dtype", ["u1", ">u2", "i2", "i8", "f4", "f8"])
@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.parametrize("order", "CF")
def test_an_array_keeps_its_type_and_values(tmp_path, monkeypatch, dtype, channels, order):
    monkeypatch.setattr(npy, "_BATCH_BYTES", 5000)
    frames = noise(channels=channels).astype(dtype)
    read = Read(save_array(tmp_path / "a.npy", frames.squeeze().copy(order)), start=1)
    assert_same(read.frames, frames[1:].astype(frames.dtype.name))


@pytest.mark.parametrize("dtype", [np.float16, np.float64])
def test_nan_or_infinity_in_any_channel_is_missing(tmp_path, dtype):
    frames = noise().astype(dtype)
    frames[1, 2, 3, 0], frames[4, 5, 6] = np.nan, np.inf
    read = Read(save_array(tmp_path / "a.npy", frames))
    assert np.argwhere(read.missing).tolist() == [[1, 2, 3], [4, 5, 6]]
    assert np.isfinite(read.frames).all()
    assert (read.frames == frames)[~read.missing].all()


def test_a_pickle_is_never_loaded(tmp_path):
    class Trace:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "loaded"),)

    with pytest.raises(InputError, match="pickled"):
        Read(save_array(tmp_path / "a.npy", np.full((2, 2, 2), Trace())))
    assert not (tmp_path / "loaded").exists()


@pytest.mark.parametrize(
    ("array", "cause"),
    [
        (np.zeros(5), "shape"),
        (np.zeros((4, 3, 8, 8)), "shape"),
        (np.zeros((0, 8, 8)), "no whole frame"),
        (np.zeros((4, 0, 8)), "empty frames"),
        (np.zeros((4, 8, 8), complex), "complex"),
        (np.full((4, 8, 8), "a"), "U1"),
    ],
)
def test_an_array_that_is_no_clip_is_refused(tmp_path, array, cause):
    with pytest.raises(InputError, match=cause):
        Read(save_array(tmp_path / "a.npy", array))


def test_a_cut_array_gives_its_whole_frames_with_a_warning(tmp_path):
    read = Read(cut(save_array(tmp_path / "a.npy", noise()), 0.6))
    assert_same(read.frames, noise()[:3])
    assert "3 of 6" in read.warnings[0]


def filmed(share_lost=0.0):
    """Faint texture with noise, and a bright square that crosses it."""
    generator = np.random.default_rng(0)
    plate = 100 + 60 * cv2.GaussianBlur(generator.normal(size=(40, 56)), (0, 0), 2)
    clip = plate + generator.normal(0, 2, (30, 40, 56))
    for at, frame in enumerate(clip):
        frame[15:22, at : at + 7] = 200
    return (clip * (generator.random(clip.shape) >= share_lost)).astype(np.uint8)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("share_lost", [0, 0.5])
def test_time_last_is_read_as_such_unless_a_fourth_axis_says_otherwise(tmp_path, order, share_lost):
    array = np.moveaxis(filmed(share_lost), 0, 2).copy(order)
    read = Read(save_array(tmp_path / "a.npy", array), start=2)
    assert_same(read.frames[..., 0], filmed(share_lost)[2:])
    assert "last axis" in read.warnings[0]
    assert_same(Read(save_array(tmp_path / "a.npy", array[..., None])).frames[..., 0], array)


def test_time_between_rows_and_columns_is_a_warning(tmp_path):
    (note,) = Read(save_array(tmp_path / "a.npy", np.moveaxis(filmed(), 0, 1))).warnings
    assert "moveaxis(array, 1, 0)" in note


def test_time_first_is_not_doubted(tmp_path):
    flicker = (
        np.random.default_rng(1).normal(100, 2, (30, 40, 56)) + 5 * np.arange(30)[:, None, None]
    )
    for array in filmed(), filmed(0.9), filmed()[:2], noise(), flicker, flicker * np.nan:
        clip = npy.NpyClip(save_array(tmp_path / "a.npy", array))
        clip.find_time_axis()
        assert clip.notes == []
