from typing import get_args

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from srtc_cli.core.loss.simulation import BLOCK, Pattern, simulate_loss
from srtc_cli.source.selection import PATTERNS

SIZES = st.tuples(st.integers(1, 50), st.integers(1, 50))


def clip(pattern, ratio=0.3, seed=0, count=80):
    return np.stack([simulate_loss(pattern, ratio, seed, at, (70, 90)) for at in range(count)])


@pytest.mark.parametrize("ratio", [0, 1e-9, 0.1, 0.5, 1])
def test_random_loss_is_numpys_own_draw(ratio):
    generator = np.random.default_rng(np.random.SeedSequence(1, spawn_key=(3,)))
    expected = generator.random((37, 55), np.float32) < ratio
    assert np.array_equal(simulate_loss("random", ratio, 1, 3, (37, 55)), expected)


def test_the_command_offers_every_pattern():
    assert get_args(Pattern) == PATTERNS


@given(st.sampled_from(PATTERNS), st.integers(0, 2**70), st.integers(0, 10**8), SIZES)
def test_a_pattern_follows_from_its_arguments_alone(pattern, seed, index, size):
    first = simulate_loss(pattern, 0.5, seed, index, size)
    simulate_loss(pattern, 0.5, seed, index + 1, size)
    assert (first.shape, first.dtype) == (size, bool)
    assert np.array_equal(first, simulate_loss(pattern, 0.5, seed, index, size))


@pytest.mark.parametrize("pattern", PATTERNS)
@pytest.mark.parametrize("ratio", [0, 0.05, 0.5, 0.9])
def test_the_ratio_is_met(pattern, ratio):
    assert clip(pattern, ratio).mean() == pytest.approx(ratio, abs=0.025 if ratio else 0)


@pytest.mark.parametrize("pattern", PATTERNS)
def test_a_seed_is_not_another_seed_shifted_in_time(pattern):
    first, second = clip(pattern), clip(pattern, seed=1)
    assert not np.array_equal(first, second)
    assert not np.array_equal(first[1:], second[:-1])


@pytest.mark.parametrize(
    ("pattern", "even_along"),
    [("random", []), ("blocks", []), ("lines", [2]), ("dead", [0]), ("frames", [1, 2])],
)
def test_each_pattern_has_its_shape(pattern, even_along):
    lost = clip(pattern)
    assert [axis for axis in range(3) if not np.diff(lost, axis=axis).any()] == even_along


def test_blocks_lie_on_the_grid():
    lost = clip("blocks")
    for axis in (1, 2):
        assert set(np.nonzero(np.diff(lost, axis=axis))[axis] % BLOCK) == {BLOCK - 1}
