import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from srtc_cli.core.kernels.threads import limit_threads
from srtc_cli.core.tenpam.published.primal_dual import STRIDE, PrimalDual
from srtc_cli.core.tenpam.published.tv import Variation
from tests.core.problems import convex_minimum, random_model


def solve(model, steps, threads=None):
    limit_threads(threads)
    try:
        trial = model.foreground.copy()
        PrimalDual(model, steps).improve(trial)
    finally:
        limit_threads(None)
    return trial


def textbook_iterations(model, steps):
    """Chambolle–Pock on whole arrays, in float64."""
    variation, rho = model.variation, model.rho
    smooth = model.foreground.astype(np.float64)
    hold = np.where(model.missing, rho / (1 + rho), 1)
    weighted_target = hold * (model.recovered - model.background) + rho * smooth
    weights = np.reshape(variation.weights, (3, 1, 1, 1, 1))
    tau = STRIDE / model.lam
    sigma = weights / (4 * tau * weights.sum())
    dual = np.zeros((3, *smooth.shape))
    for _ in range(steps):
        moved = smooth - tau * variation.adjoint(dual)
        old, smooth = smooth, (moved + 2 * tau * weighted_target) / (1 + 2 * tau * (hold + rho))
        dual += sigma * variation.differences(2 * smooth - old)
        dual = np.clip(dual, -model.lam * weights, model.lam * weights)
    return smooth


@pytest.mark.parametrize("variation", [Variation(), Variation(False, 0.3)])
@pytest.mark.parametrize("shape", [(1, 4, 5, 6), (3, 2, 3, 5), (1, 1, 4, 3)])
def test_matches_an_independent_convex_solver(shape, variation):
    model = random_model(shape, variation)
    expected, _ = convex_minimum(model, free_gaps=True, rho=model.rho)
    np.testing.assert_allclose(solve(model, 1000), expected, atol=2e-3)


@given(
    st.tuples(st.integers(1, 2), st.integers(1, 4), st.integers(1, 70), st.integers(1, 45)),
    st.booleans(),
    st.integers(1, 20),
    st.integers(1, 4),
)
def test_the_wavefront_gives_plain_iterations(shape, periodic, steps, threads):
    model = random_model(shape, Variation(periodic, 0.5))
    expected = textbook_iterations(model, steps)
    np.testing.assert_allclose(solve(model, steps, threads), expected, atol=1e-3)


@pytest.mark.parametrize("periodic", [True, False])
@pytest.mark.parametrize("height", [32, 49, 83])
def test_the_number_of_threads_changes_no_bit(height, periodic):
    model = random_model((1, 5, height, 37), Variation(periodic))
    alone = solve(model, 19, threads=1)
    for threads in (2, 3, 5):
        assert np.array_equal(solve(model, 19, threads), alone)
