import numpy as np
import pytest

from srtc_cli.core.tenpam.tucker import (
    add_motion,
    clamp_ranks,
    decompose,
    moves,
    project,
    update_factors,
)

SHAPE = (3, 5, 6, 9)
# The axis of (C, T, H, W) that each factor belongs to.
AXES = (2, 3, 1)


def noise(shape=SHAPE, seed=0):
    return np.random.default_rng(seed).normal(size=shape).astype(np.float32)


def along(clip, matrix, axis):
    return np.moveaxis(np.tensordot(matrix, clip, (1, axis)), 0, axis)


def dense_projection(clip, factors):
    for factor, axis in zip(factors, AXES, strict=True):
        clip = along(clip, factor @ factor.T, axis)
    return clip


def dense_factor_step(factors, clip, rho, exact=False):
    factors = list(factors)
    for mode, axis in enumerate(AXES):
        others = [np.eye(len(u)) if n == mode else u for n, u in enumerate(factors)]
        unfolded = np.moveaxis(dense_projection(clip, others), axis, 0).reshape(
            clip.shape[axis], -1
        )
        old = factors[mode]
        stacked = np.hstack([unfolded, np.sqrt(2 * rho) * old])
        stacked = stacked if exact or mode < 2 else stacked @ stacked.T @ old
        factors[mode] = np.linalg.svd(stacked)[0][:, : old.shape[1]]
    return factors


@pytest.mark.parametrize("rho", [0.001, 5.0])
@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.parametrize("ranks", [(5, 8, 1), (2, 3, 2), (1, 1, 1), (6, 9, 5)])
def test_the_factor_step_matches_a_dense_computation(ranks, channels, rho):
    clip = noise()[:channels]
    old = decompose(noise(seed=1)[:channels], ranks)
    new = update_factors(old, clip, rho)
    expected = dense_factor_step(old.factors, clip.astype(np.float64), rho)
    for found, factor in zip(new.factors, expected, strict=True):
        np.testing.assert_allclose(found.T @ found, np.eye(found.shape[1]), atol=1e-10)
        np.testing.assert_allclose(found @ found.T, factor @ factor.T, atol=1e-5)
    np.testing.assert_allclose(new.expand(), dense_projection(clip, expected), atol=1e-4)


def test_on_a_lit_scene_the_factor_in_time_is_the_papers_eigenvector():
    clip = (100 + 20 * noise((3, 1, 6, 9))) * (1 + noise((5, 1, 1)) / 20) + 2 * noise()
    old = decompose(clip.mean(axis=1, keepdims=True).repeat(5, axis=1), (5, 8, 1))
    expected = dense_factor_step(old.factors, clip.astype(np.float64), 0.001, exact=True)[2]
    np.testing.assert_allclose(update_factors(old, clip, 0.001).factors[2], abs(expected), 1e-4)


def test_projection_keeps_the_factors():
    tucker, clip = decompose(noise(), (3, 4, 2)), noise(seed=1)
    expected = dense_projection(clip, tucker.factors)
    np.testing.assert_allclose(project(tucker, clip).expand(), expected, atol=1e-5)


def test_moves_and_motion_match_the_dense_backgrounds():
    old, new = (decompose(noise(seed=seed), (3, 4, 2)) for seed in (0, 1))
    move = new.expand() - old.expand()
    background, factors = moves(old, new)
    assert background.relative == pytest.approx(np.linalg.norm(move) / np.linalg.norm(old.expand()))
    pairs = zip(old.factors, new.factors, strict=True)
    turns = np.array([np.linalg.norm(a @ a.T - b @ b.T) for a, b in pairs])
    assert [one.relative for one in factors] == pytest.approx(turns / np.sqrt([3, 4, 2]))
    assert sum(one.step for one in factors) == pytest.approx(turns @ turns)
    clip = noise(seed=2)
    add_motion(clip, old, new, 0.5)
    np.testing.assert_allclose(clip, noise(seed=2) + move / 2, atol=1e-5)


def test_ranks_default_to_the_papers_and_fit_the_clip():
    assert clamp_ranks(None, (1, 80, 240, 321)) == (192, 257, 1)
    assert clamp_ranks(None, (1, 1, 1, 15)) == (1, 12, 1)
    assert clamp_ranks((99, 3, 99), SHAPE) == (6, 3, 5)
