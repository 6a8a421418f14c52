import numpy as np
import pytest

from srtc_cli import separate
from srtc_cli.core.grid.levels import Levels, display_range, observed_range


def thermal(dtype=np.uint16):
    return (
        np.random.default_rng(0)
        .integers(29400, 29600, (12, 40, 48, 1), endpoint=True)
        .astype(dtype)
    )


def shown(frames, share_lost=0.0):
    missing = np.random.default_rng(1).random(frames.shape[:3]) < share_lost
    frames = np.where(missing[..., None], frames.dtype.type(7), frames)
    return display_range(zip(frames, missing, strict=True), frames.dtype)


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


@pytest.mark.parametrize("code", [-9999, np.finfo(np.float32).min, 9.97e36])
def test_a_solid_area_of_a_code_for_no_data_does_not_set_the_range(code):
    frames = thermal(np.float32) - 29400
    frames[:, 10:30, 10:30] = code
    assert shown(frames) == [0, 200]


def test_a_solid_glitch_in_one_frame_does_not_but_a_lamp_does():
    frames = thermal()
    frames[5, 10:14, 10:14] = 65535
    assert shown(frames) == [29400, 29600]
    frames[:, 10:14, 10:14] = 65535 - np.arange(4)[:, None]
    assert shown(frames)[1] == 65535


@pytest.mark.parametrize("step", [-9000, 9000])
def test_the_solver_spans_a_tiny_object_that_moves_but_not_faults_or_rays(step):
    frames, missing = thermal(np.int32), np.random.default_rng(2).random((12, 40, 48)) < 0.3
    frames[:, :, 3] += 2 * step
    frames[range(12), range(0, 36, 3), [10, 40] * 6] += step
    assert observed_range(frames, missing) == pytest.approx((29400, 29600), abs=2)
    for time, frame in enumerate(frames):
        frame[20:22, 14 + 2 * time : 16 + 2 * time] += step
    assert np.ptp(observed_range(frames, missing)) == pytest.approx(9200, abs=100)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_values_near_both_limits_of_their_type_stay_finite(dtype):
    frames = (thermal(dtype) - 29500) / 101 * np.finfo(dtype).max
    with np.errstate(all="raise"):
        levels = Levels.of(frames, np.zeros(frames.shape[:3], bool))
        grey = levels.to_grey(frames)
        assert (grey.min(), grey.max()) == pytest.approx((0, 255), abs=1e-3)
        assert np.isfinite(levels.from_grey(2 * grey, dtype)).all()


@pytest.mark.parametrize(("dtype", "wild"), [(np.float32, -9999), (np.uint16, 65535)])
@pytest.mark.parametrize(
    "place", [np.s_[7, 3, 3], np.s_[:, 3, 3], np.s_[7, :3, :3], np.s_[:, :, 46]], ids=str
)
def test_wild_values_come_out_exactly_and_leave_the_masks_alone(dtype, wild, place):
    rng = np.random.default_rng(0)
    clip = rng.uniform(90, 150, (40, 48)) + rng.normal(0, 2, (16, 40, 48))
    truth = np.zeros(clip.shape, bool)
    for time in range(16):
        truth[time, 20:30, 2 * time : 2 * time + 10] = True
    clip = np.where(truth, 20, clip).astype(dtype)
    clip[place] = wild
    missing = rng.random(clip.shape) < 0.2
    found = separate(clip, missing)
    assert 2 * (found.masks & truth).sum() / (found.masks.sum() + truth.sum()) > 0.9
    assert np.array_equal(found.recovered[~missing], clip[~missing])
