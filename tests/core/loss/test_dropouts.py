import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from srtc_cli.core.loss.dropouts import LONGEST_DROPOUT, absent_frames, contrast, flat_frames

SCENE = np.random.default_rng(0).integers(40, 220, (48, 64, 1))


def flat_in(gains, noise=0.0, dtype=np.uint8):
    frames = SCENE * np.reshape(gains, (-1, 1, 1, 1))
    frames = (frames + np.random.default_rng(1).normal(0, noise, frames.shape)).clip(0)
    seen = np.zeros(SCENE.shape[:2], bool)
    contrasts = np.ravel([contrast(frame.astype(dtype), seen) for frame in frames])
    return list(flat_frames(contrasts, np.dtype(dtype)))


@given(
    st.dictionaries(st.integers(1, 19).map(lambda at: 10 * at), st.integers(1, 40), max_size=8),
    st.sampled_from([5, 12.5, 25, 30000 / 1001, 60]),
)
def test_gaps_in_steady_timing_are_counted_though_times_are_rounded(gaps, rate):
    steps = np.ones(200)
    steps[list(gaps)] += list(gaps.values())
    assert dict(absent_frames((steps.cumsum() / rate).round(3))) == gaps


@given(st.integers(0, 10**6), st.integers(30, 300))
def test_uneven_timing_has_no_gaps(seed, count):
    assert not list(absent_frames(np.random.default_rng(seed).uniform(0.01, 0.1, count).cumsum()))


def test_gaps_at_the_very_ends_are_the_codecs():
    assert list(absent_frames(np.r_[0, 1, 3:20, 21:40, 41, 43] / 25)) == [(19, 1)]


@pytest.mark.parametrize("seconds", [[], [0], [0, 1], [0, 0, 0, 0, 0, 0, 1]])
def test_too_few_steps_show_nothing(seconds):
    assert not list(absent_frames(seconds))


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16, np.float32])
def test_an_abrupt_flat_stretch_is_a_dropout(dtype):
    assert flat_in([0] + [1] * 9 + [0] * 3 + [1] * 9, dtype=dtype) == [range(1), range(10, 13)]


def test_a_fade_a_leader_a_long_blank_and_a_dark_room_are_not():
    assert not flat_in(np.r_[np.linspace(1, 0, 8), 0, np.linspace(0, 1, 8)])
    assert not flat_in([0] * 20 + [1] * 20)
    assert not flat_in([1] * 9 + [0] * (LONGEST_DROPOUT + 1) + [1] * 9)
    assert not flat_in([1] * 9 + [0.04] * 5 + [1] * 9, noise=2)


def test_a_missing_pixels_value_plays_no_part():
    missing = np.random.default_rng(2).random(SCENE.shape[:2]) < 0.5
    assert contrast(np.where(missing[..., None], SCENE, 7), missing) == (0, 0)
