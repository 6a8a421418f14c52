import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from srtc_cli.core.background.lowrank import Layer, expand, fit_gains, plate_sums


@given(st.integers(0, 10**6), st.sampled_from([1, 3]))
def test_both_steps_are_least_squares_on_the_chosen_samples(seed, channels):
    rng = np.random.default_rng(seed)
    frames = rng.uniform(0, 100, (channels, 6, 5, 7)).astype(np.float32)
    gains = rng.uniform(0.8, 1.2, (channels, 6)).astype(np.float32)
    chosen = rng.random(frames.shape[1:]) < 0.6
    chosen[0] = chosen[:, 0, 0] = True

    sums = plate_sums(frames, chosen, gains)
    residual = chosen * (frames - expand([Layer(sums.plate(), gains)]))
    np.testing.assert_allclose(np.einsum("cthw,ct->chw", residual, gains), 0, atol=1e-3)
    np.testing.assert_allclose(sums.errors(), (residual**2).sum(axis=1), atol=0.05)

    layer, error = fit_gains(frames, chosen, Layer(sums.plate(), gains))
    residual = chosen * (frames - expand([layer]))
    np.testing.assert_allclose(np.einsum("cthw,chw->ct", residual, layer.plate), 0, atol=0.1)
    assert error == pytest.approx((residual**2).sum(), rel=1e-4)
