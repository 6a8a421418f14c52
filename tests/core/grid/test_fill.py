import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from srtc_cli.core.grid.fill import faded, fill_planes


@settings(derandomize=True, deadline=None)
@given(st.integers(1, 40), st.integers(1, 40), st.floats(0, 1), st.integers(0, 99))
def test_keeps_observed_pixels_and_stays_within_their_range(height, width, ratio, seed):
    rng = np.random.default_rng(seed)
    planes = rng.uniform(50, 200, (2, height, width)).astype(np.float32)
    missing = rng.random((height, width)) < ratio
    missing[rng.integers(height), rng.integers(width)] = False
    filled = fill_planes(np.where(missing, np.float32("nan"), planes), missing)
    assert filled.dtype == np.float32
    assert np.array_equal(filled[:, ~missing], planes[:, ~missing])
    assert planes[:, ~missing].min() - 0.01 <= filled.min()
    assert filled.max() <= planes[:, ~missing].max() + 0.01


def test_one_sample_fills_a_large_plane_and_none_gives_zero():
    planes, missing = np.full((1, 300, 500), 7, np.float32), np.ones((300, 500), bool)
    assert not fill_planes(planes, missing).any()
    missing[0, 499] = False
    np.testing.assert_allclose(fill_planes(planes, missing), 7, rtol=1e-4)


def test_a_faded_mean_holds_near_its_samples_and_ends_beyond_its_reach():
    values, weights = np.full((20, 200, 2), 5, np.float32), np.zeros((20, 200), np.float32)
    weights[:, :50] = 1
    found = faded(values, weights, 8)
    np.testing.assert_allclose(found[:, :54], 5, rtol=0.02)
    assert np.abs(found[:, 100:]).max() < 0.01


def test_an_edge_stays_sharp():
    planes = np.zeros((1, 40, 40), np.float32)
    planes[..., 20:] = 100
    missing = np.random.default_rng(0).random((40, 40)) < 0.3
    error = np.abs(fill_planes(planes, missing) - planes)
    assert np.delete(error, [19, 20], axis=2).max() < 2
