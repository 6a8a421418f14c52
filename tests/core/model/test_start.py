import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from srtc_cli.core.model.start import (
    filled_residual,
    first_background,
    median_plate,
    observed_median,
)
from srtc_cli.core.model.tucker import decompose
from tests.core.problems import planted


@given(st.integers(1, 140), st.integers(1, 40), st.floats(0, 1), st.integers(0, 99))
def test_the_median_is_that_of_the_observed_samples(count, width, ratio, seed):
    rng = np.random.default_rng(seed)
    frames = rng.normal(0, 100, (2, count, 3, width)).astype(np.float32)
    missing = rng.random(frames.shape[1:]) < ratio
    median, counts = observed_median(frames, missing)
    expected = np.ma.median(np.ma.array(frames, mask=[missing] * 2), axis=1).filled(0)
    np.testing.assert_allclose(median, expected, atol=1e-4)
    assert np.array_equal(counts, (~missing).sum(0))


def test_a_row_that_is_never_seen_takes_its_neighbours_level():
    frames = np.full((3, 4, 7, 7), 90, np.float32)
    missing = np.zeros(frames.shape[1:], bool)
    missing[:, 3] = True
    np.testing.assert_allclose(median_plate(frames * ~missing, missing), 90, atol=0.01)


def test_lost_frames_blend_the_nearest_seen_ones():
    frames = np.float32([0, 10, 0, 0, 40, 0]).reshape(1, 6, 1, 1)
    residual = filled_residual(frames, frames[0] == 0, np.ones_like(frames))
    np.testing.assert_allclose(residual.ravel(), [9, 9, 19, 29, 39, 39], atol=1e-4)


def test_the_first_background_follows_the_light_and_not_the_object():
    frames, missing, background, _ = planted()
    tucker, _ = first_background(frames * ~missing, missing, (20, 26, 1))
    blind_to_light = median_plate(frames, missing)[:, None]
    blind_to_objects = decompose(frames, (20, 26, 1)).expand()
    error = np.linalg.norm(tucker.expand() - background)
    assert error < 0.7 * np.linalg.norm(blind_to_light - background)
    assert error < 0.3 * np.linalg.norm(blind_to_objects - background)
