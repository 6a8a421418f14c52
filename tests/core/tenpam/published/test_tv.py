import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import fft

from srtc_cli.core.tenpam.published.tv import Variation
from tests.core.problems import difference_matrix

shapes = st.tuples(*[st.integers(1, 5)] * 3)


@given(shapes, st.booleans(), st.integers(0, 99))
def test_the_adjoint_is_the_adjoint(shape, periodic, seed):
    rng = np.random.default_rng(seed)
    clip, field = rng.normal(size=shape), rng.normal(size=(3, *shape))
    variation = Variation(periodic)
    forward = np.vdot(variation.differences(clip), field)
    np.testing.assert_allclose(forward, np.vdot(clip, variation.adjoint(field)), atol=1e-10)


@given(shapes, st.booleans())
def test_differences_match_a_matrix_written_pair_by_pair(shape, periodic):
    clip = np.random.default_rng(0).normal(size=shape)
    variation = Variation(periodic)
    matrix = difference_matrix(shape, variation)
    found = variation.adjoint(variation.differences(clip))
    np.testing.assert_allclose(found.ravel(), matrix.T @ matrix @ clip.ravel(), atol=1e-10)


@given(shapes, st.booleans())
def test_the_eigenvalues_diagonalise_the_laplacian(shape, periodic):
    clip = np.random.default_rng(0).normal(size=shape)
    variation = Variation(periodic)
    transform = fft.fftn if periodic else fft.dctn
    found = transform(variation.adjoint(variation.differences(clip)))
    np.testing.assert_allclose(found, variation.eigenvalues(shape) * transform(clip), atol=1e-9)
