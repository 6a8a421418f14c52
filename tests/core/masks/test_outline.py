from itertools import product
from unittest.mock import patch

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from srtc_cli.core.masks import outline


def merit(regions, gain, across, down):
    cuts = (np.abs(np.diff(regions, axis=-1)) * across[:, :-1]).sum(axis=(-2, -1))
    cuts += (np.abs(np.diff(regions, axis=-2)) * down[:-1]).sum(axis=(-2, -1))
    return (regions * gain).sum(axis=(-2, -1)) - cuts


EVERY_REGION = np.array(list(product([0.0, 1.0], repeat=12))).reshape(-1, 3, 4)


@given(st.integers(0, 10**6))
def test_the_steps_converge_on_the_best_region_of_all(seed):
    rng = np.random.default_rng(seed)
    problem = (rng.uniform(-1.5, 1.5, (3, 4)), *rng.uniform(0.1, 1, (2, 3, 4)))
    with patch.object(outline, "STEPS", 100):
        found = outline.best_region(
            *(part.astype(np.float32) for part in problem), np.zeros((3, 4))
        )
    assert merit(found.astype(float), *problem) >= merit(EVERY_REGION, *problem).max() - 0.05
