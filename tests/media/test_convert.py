import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from srtc_cli.media.convert import resize_observed, to_grey
from tests.media.clips import assert_same, noise

SIZES = st.tuples(st.integers(1, 60), st.integers(1, 60))
TYPES = st.sampled_from(["u1", "u2", "i2", "i4", "f4", "f8"])


@given(SIZES, TYPES, st.floats(0, 1), st.sampled_from([1, 3]))
def test_a_flat_picture_stays_flat_whatever_its_missing_pixels_hold(size, dtype, ratio, channels):
    missing = np.random.default_rng(0).random((24, 32)) < ratio
    frame = np.where(missing[..., None], noise(channels=channels)[0], 100).astype(dtype)
    scaled, lost = resize_observed(frame, missing, size)
    assert (scaled.shape, scaled.dtype, lost.shape) == ((*size, channels), dtype, size)
    np.testing.assert_allclose(scaled[~lost], 100, rtol=1e-5)


def test_halving_averages_the_observed_pixels():
    frame = np.uint8([[10, 20, 1, 2, 1, 2], [30, 99, 3, 4, 3, 40]])[..., None]
    missing = np.array([[0, 0, 1, 1, 1, 1], [0, 1, 1, 1, 1, 0]], bool)
    scaled, lost = resize_observed(frame, missing, (1, 3))
    assert (scaled[~lost].ravel().tolist(), lost.tolist()) == ([20, 40], [[False, True, False]])


@pytest.mark.parametrize("dtype", ["u1", "u2", "i2", "f4", "f8"])
def test_grey_is_luma_and_exact_for_equal_channels(dtype):
    grey = (noise(channels=1)[0] / 1.7).astype(dtype)
    assert_same(to_grey(grey.repeat(3, 2)), grey)
    primaries = (200 * np.eye(3)).astype(dtype)[None]
    np.testing.assert_allclose(to_grey(primaries).ravel(), [59.8, 117.4, 22.8], atol=0.5)
