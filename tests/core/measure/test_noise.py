import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from srtc_cli.core.measure.noise import noise_of
from tests.core.scenes import SIZE, crossing

SHOWN = np.ones((24, *SIZE), bool)


def noise(deviation):
    return np.float32(deviation * np.random.default_rng(0).normal(size=SHOWN.shape))


@given(st.floats(0.05, 40))
def test_the_deviation_is_found_whatever_crosses_the_scene(deviation):
    found = noise_of(noise(deviation) + np.float32(200) * crossing(), SHOWN)
    np.testing.assert_allclose(found, deviation, rtol=0.35)
    assert np.median(found) == pytest.approx(deviation, rel=0.1)


def test_a_restless_half_has_its_own_and_a_place_never_shown_has_that_round_it():
    changes, shown = noise(np.where(np.arange(SIZE[1]) < 32, 1, 10)), SHOWN.copy()
    changes[:, 20:26, 50:56] = shown[:, 17:29, 47:59] = 0
    found = noise_of(changes, shown)
    assert found[:, :26].max() < 1.3 and found[:, 38:].min() > 7
