from dataclasses import replace

import numpy as np
import pytest

from srtc_cli.core.tenpam.published.admm import Admm
from srtc_cli.core.tenpam.published.tv import Variation
from tests.core.problems import convex_minimum, random_model


@pytest.mark.parametrize("variation", [Variation(), Variation(False, 0.3)])
@pytest.mark.parametrize("shape", [(1, 4, 5, 6), (3, 2, 3, 5), (1, 1, 4, 3)])
def test_matches_an_independent_convex_solver(shape, variation):
    model = random_model(shape, variation)
    trial = model.foreground.copy()
    Admm(model).improve(trial)
    expected, _ = convex_minimum(model, free_gaps=False, rho=model.rho)
    np.testing.assert_allclose(trial, expected, atol=0.02)


def test_a_black_clip_keeps_the_penalty_finite():
    model = random_model((1, 3, 4, 4))
    model = replace(model, recovered=np.zeros_like(model.recovered))
    trial = model.foreground.copy()
    Admm(model).improve(trial)
    expected, _ = convex_minimum(model, free_gaps=False, rho=model.rho)
    np.testing.assert_allclose(trial, expected, atol=0.05)
