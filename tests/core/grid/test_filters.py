import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from srtc_cli.core.grid.filters import blur, dilate


@given(st.tuples(st.integers(1, 9), st.integers(1, 40)), st.floats(0, 0.5), st.integers(0, 10**6))
def test_the_filters_are_scipys_with_a_mirror_for_a_border(size, outer, seed):
    plane, out = np.random.default_rng(seed).normal(size=(2, *size)).astype(np.float32)
    taps = np.array([outer, 1 - 2 * outer, outer])
    blur(plane, np.float32(outer), out)
    expected = ndimage.correlate(plane, np.outer(taps, taps), mode="mirror")
    np.testing.assert_allclose(out, expected, atol=1e-5)
    dilate(plane, out)
    np.testing.assert_array_equal(out, ndimage.maximum_filter(plane, 3, mode="mirror"))
