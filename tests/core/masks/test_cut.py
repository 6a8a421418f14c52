from itertools import product
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from srtc_cli.core.grid.band import Band
from srtc_cli.core.grid.cells import Grid
from srtc_cli.core.masks import cut

SHAPE = (2, 2, 3)
EVERY_SUPPORT = np.array(list(product([False, True], repeat=12))).reshape(-1, *SHAPE)


def energies(supports, gains, costs, shift, time_cost):
    """Each frame's cells are linked to the other's, `shift` columns apart."""
    across, down = (np.diff(supports, axis=axis) for axis in (-1, -2))
    links = (across * costs[:, 0, :, :-1]).sum((1, 2, 3)) + (down * costs[:, 1, :-1]).sum((1, 2, 3))
    moved = supports[:, 0, :, : 3 - shift] != supports[:, 1, :, shift:]
    return links + 2 * time_cost * moved.sum((1, 2)) - (supports * gains).sum((1, 2, 3))


@given(st.integers(0, 10**6), st.integers(0, 2), st.floats(0, 1))
def test_the_sweeps_converge_on_the_least_energy_of_all(seed, shift, time_cost):
    rng = np.random.default_rng(seed)
    gains, costs = np.float32(rng.uniform(-2, 2, SHAPE)), np.float32(rng.random((2, 2, 2, 3)))
    motion, spans = np.array([[0, 0, 0, 0, shift], [1, 0, 0, 0, shift]]), np.tile([0, 3], (2, 2, 1))
    odds = gains.copy()
    with patch.object(cut, "ROUNDS", 60):
        cut.denoise_clip(odds, costs, spans, motion, time_cost)
    found = energies((odds > 0)[None], gains, costs, shift, time_cost)[0]
    assert found <= energies(EVERY_SUPPORT, gains, costs, shift, time_cost).min() + 0.01
    reported = cut.cut_cost(odds > 0, costs, motion, time_cost) - gains[odds > 0].sum()
    assert reported == pytest.approx(found, abs=1e-4)


def test_an_outline_is_cheap_only_where_the_frame_and_the_difference_both_step():
    step = np.float32([[[0, 0, 80, 80]]])

    def cost(residual, scene):
        edges, costs = np.full((1, 4), 25, np.float32), np.zeros((2, 1, 4), np.float32)
        cut.outline_costs(residual + scene, scene, edges, np.array([[0, 4]]), np.float32(4), costs)
        return costs[0, 0, 1]

    assert cost(step, 0 * step) < 1
    assert cost(0 * step, step) == cost(-step, step) == pytest.approx(4)


@given(st.integers(0, 10**6), st.sampled_from([1, 2, 3]))
def test_the_sweeps_on_pixels_settle_for_cells_of_any_size(seed, side):
    """Links too dear to cut leave every pixel with the mean."""
    band = Band(Grid((6, 6), side), np.ones((6 // side,) * 2, bool))
    odds = np.float32(np.random.default_rng(seed).uniform(-3, 3, band.pixels.shape))
    mean = odds.mean()
    cut.denoise_pixels(odds, band.ends, np.full((2, *odds.shape), 50, np.float32), 200)
    np.testing.assert_allclose(odds, mean, atol=0.01)
