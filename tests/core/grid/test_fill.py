import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from srtc_cli.core.grid.fill import fill_gaps


@settings(derandomize=True, deadline=None)
@given(st.integers(1, 40), st.integers(1, 40), st.floats(0, 1), st.integers(0, 99))
def test_keeps_observed_pixels_and_stays_within_their_range(height, width, ratio, seed):
    rng = np.random.default_rng(seed)
    planes = rng.uniform(50, 200, (2, height, width)).astype(np.float32)
    missing = rng.random(planes.shape) < ratio
    missing[:, rng.integers(height), rng.integers(width)] = False
    filled = fill_gaps(np.where(missing, np.float32("nan"), planes), missing)
    assert filled.dtype == np.float32
    assert np.array_equal(filled[~missing], planes[~missing])
    assert planes[~missing].min() - 0.01 <= filled.min()
    assert filled.max() <= planes[~missing].max() + 0.01


def test_one_sample_fills_a_large_plane_and_none_gives_zero():
    missing = np.ones((2, 300, 500), bool)
    missing[0, 0, 499] = False
    filled = fill_gaps(np.full(missing.shape, 7, np.float32), missing)
    np.testing.assert_allclose(filled[0], 7, rtol=1e-4)
    assert not filled[1].any()


def test_an_edge_stays_sharp():
    planes = np.zeros((1, 40, 40), np.float32)
    planes[..., 20:] = 100
    missing = np.random.default_rng(0).random(planes.shape) < 0.3
    error = np.abs(fill_gaps(planes, missing) - planes)
    assert np.delete(error, [19, 20], axis=2).max() < 2
