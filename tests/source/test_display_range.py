import numpy as np
import pytest

from srtc_cli.source.display_range import robust_range


def thermal(dtype=np.uint16):
    return (
        np.random.default_rng(0)
        .integers(29400, 29600, (12, 40, 48, 1), endpoint=True)
        .astype(dtype)
    )


def shown(frames, share_lost=0.0):
    missing = np.random.default_rng(1).random(frames.shape[:3]) < share_lost
    frames = np.where(missing[..., None], frames.dtype.type(7), frames)
    return robust_range(zip(frames, missing, strict=True), frames.dtype)


@pytest.mark.parametrize("share_lost", [0, 0.5, 0.9])
@pytest.mark.parametrize("dtype", [np.uint16, np.int32, np.float32])
@pytest.mark.parametrize("value", [0, 100, 65535])
@pytest.mark.parametrize(
    "place", [np.s_[:, 9, 9], np.s_[:, 5:7, 5:7], np.s_[:, :, 20], np.s_[:, 0], np.s_[:7]], ids=str
)
def test_faulty_pixels_lines_and_blank_frames_do_not_set_the_range(place, value, dtype, share_lost):
    frames = thermal(dtype)
    frames[place] = value
    assert shown(frames, share_lost) == pytest.approx([29400, 29600], abs=2)


def test_black_borders_and_noisy_dark_frames_do_not_either():
    frames = thermal()
    frames[:3] %= 9
    frames[:, :6] = frames[3, 20:] = 0
    assert shown(frames) == [29400, 29600]


@pytest.mark.parametrize("share_lost", [0, 0.5])
def test_a_small_hot_object_in_one_frame_stays_in_range(share_lost):
    frames = thermal()
    frames[5, 10:14, 10:14] = 33000
    assert shown(frames, share_lost)[1] == 33000


def test_a_change_of_light_stays_in_range():
    frames = thermal()
    frames[:2] -= 5000
    assert shown(frames) == [24400, 29600]


def test_clips_with_nothing_but_outliers_keep_them():
    frames = np.zeros((4, 20, 20, 3), np.float32)
    assert shown(frames) == shown(frames, 1.0) == [0, 255]
    frames[:, 3, 3] = 0.5
    assert shown(frames) == [0, 0.5]
