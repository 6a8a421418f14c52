import numpy as np
import pytest

from srtc_cli.core.tenpam.weighted.weights import VARIANCE_FLOOR, Evidence


@pytest.mark.parametrize("shape", [(3, 12, 20), (2, 7, 9), (1, 1, 1)])
@pytest.mark.parametrize(("radius", "across_frames", "power"), [(2, True, 1.5), (5, False, 1.1)])
def test_weights_are_a_power_of_the_trusted_mean(shape, radius, across_frames, power):
    trust = np.random.default_rng(0).uniform(0.05, 1, shape).astype(np.float32)
    found = np.empty(shape, np.float32)
    Evidence(trust, radius, across_frames=across_frames).weights(8 * trust, 3, 2, power, found)
    np.testing.assert_allclose(found, 3 / 2 / (8 / 2 + VARIANCE_FLOOR) ** power, rtol=1e-3)


def test_weights_are_local_and_guesses_count_for_little():
    trust = np.ones((2, 24, 40), np.float32)
    trust[..., ::2] = 1e-4
    squares, found = np.where(np.arange(40) < 20, 1, 100) * (trust == 1), np.empty_like(trust)
    Evidence(trust).weights(np.float32(squares), 1, 1, 1, found)
    np.testing.assert_allclose(found[..., :12], 1 / (1 + VARIANCE_FLOOR), rtol=1e-3)
    np.testing.assert_allclose(found[..., 28:], 1 / (100 + VARIANCE_FLOOR), rtol=1e-3)
