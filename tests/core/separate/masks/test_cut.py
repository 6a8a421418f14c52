from itertools import product
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from srtc_cli.core.separate.masks import cut

SHAPE = (3, 4)
EVERY_SUPPORT = np.array(list(product([False, True], repeat=12))).reshape(-1, *SHAPE)
NO_LINKS = np.zeros((3, 0), int)


def energies(supports, gains, costs):
    across, down = (np.diff(supports, axis=axis) for axis in (-1, -2))
    links = (across * costs[0, :, :-1]).sum((1, 2)) + (down * costs[1, :-1]).sum((1, 2))
    return links - (supports * gains).sum((1, 2))


@given(st.integers(0, 10**6))
def test_the_sweeps_converge_on_the_least_energy_of_all(seed):
    rng = np.random.default_rng(seed)
    gains, costs = np.float32(rng.uniform(-2, 2, SHAPE)), np.float32(rng.random((2, *SHAPE)))
    odds = gains[None].copy()
    with patch.object(cut, "SWEEPS", 60):
        cut.denoise(odds, [costs], [NO_LINKS], 1)
    found = energies(odds > 0, gains, costs)[0]
    assert found <= energies(EVERY_SUPPORT, gains, costs).min() + 0.01
    reported = sum(cut.energy(odds[0] > 0, gains, costs)) - gains[gains > 0].sum()
    assert reported == pytest.approx(found, abs=1e-4)


@pytest.mark.parametrize(
    ("own", "others", "drawn"), [(-2, 5, 1), (-9, 5, -6), (2, -5, -1), (3, 3, 3)]
)
def test_the_frames_on_each_side_draw_a_cell_by_at_most_the_cost(own, others, drawn):
    odds, costs = np.float32([others, own, others]).reshape(3, 1, 1), np.zeros((3, 2, 1, 1), "f")
    cut.denoise(odds, costs, [NO_LINKS, np.array([[1], [0], [2]]), NO_LINKS], 1.5)
    assert odds.ravel().tolist() == [others, drawn, others]


def test_an_outline_is_cheap_only_where_the_frame_and_the_difference_both_step():
    step = np.float32([[[0, 0, 80, 80]]])

    def cost(residual, scene):
        return cut.outline_costs(residual + scene, scene, np.full((1, 4), 25, np.float32), 1)[
            0, 0, 1
        ]

    assert cost(step, 0 * step) < 0.25
    assert cost(0 * step, step) == cost(-step, step) == pytest.approx(1)
