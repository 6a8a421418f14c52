import numpy as np
import pytest

from srtc_cli import separate
from srtc_cli.core.kernels.threads import limit_threads
from srtc_cli.core.tenpam.published import admm, primal_dual
from srtc_cli.core.tenpam.published.solve import solve_published
from srtc_cli.core.tenpam.published.tv import Variation
from srtc_cli.settings import Settings
from tests.core.problems import convex_minimum, objective, planted, random_model

both_solvers = pytest.mark.parametrize("solver", ["primal-dual", "admm"])


def rms(errors):
    return np.sqrt(np.mean(np.square(errors)))


def solve(frames, missing, on_iteration=lambda _: None, **settings):
    """From a poor start: each pixel's median under one gain, in L and in X's gaps."""
    median = np.nanmedian(np.where(missing, np.nan, frames), axis=1, keepdims=True)
    gains = np.nanmedian(np.where(missing, np.nan, frames / median), axis=(0, 2, 3))
    background = np.float32(median * gains[:, None, None])
    start = np.where(missing, background, frames)
    return solve_published(start, background, missing, Settings(**settings), on_iteration)


def plain(frames, missing, **settings):
    """X, L and S as (C, T, H, W), and the result, from the product's own start."""
    result = separate(np.moveaxis(frames, 0, -1), missing=missing, quality="plain", **settings)
    clips = result.recovered, result.background, result.foreground
    return *(np.moveaxis(clip, -1, 0) for clip in clips), result


@pytest.mark.parametrize(
    ("solver", "channels"), [("primal-dual", 1), ("primal-dual", 3), ("admm", 1)]
)
def test_a_planted_background_and_object_are_recovered(solver, channels):
    frames, missing, background, foreground = planted(channels)
    clip, scene, objects, _ = plain(frames * ~missing, missing, solver=solver, lam=2, max_iter=12)
    assert rms(scene - background) < 1
    found, truth = np.abs(objects) > 30, foreground > 0
    assert (found & truth).sum() / (found | truth).sum() > 0.9
    assert rms((clip - frames)[:, missing]) < 6
    assert np.array_equal(clip[:, ~missing], frames[:, ~missing])


def test_a_second_temporal_rank_takes_in_a_flickering_lamp():
    frames, missing, background, _ = planted()
    lamp = np.float32(8 * np.cos(2 * np.arange(20))[:, None, None] * np.linspace(-1, 1, 32))
    one, two = (plain((frames + lamp) * ~missing, missing, rank=(8, 8, r3))[1] for r3 in (1, 2))
    assert rms(two - background - lamp) < 1 < rms(one - background - lamp)


@both_solvers
@pytest.mark.parametrize("inner_steps", [1, 3, 20])
def test_the_records_tell_the_objective_and_it_never_rises(solver, inner_steps, monkeypatch):
    monkeypatch.setattr(admm, "MAX_STEPS", inner_steps)
    monkeypatch.setattr(primal_dual, "STEPS", inner_steps)
    (frames, missing, *_), records = planted(3), []
    frames, missing = frames[:, :8, 4:20, :16], missing[:8, 4:20, :16].copy()
    missing[0] = False
    solution = solve(frames, missing, records.append, solver=solver, max_iter=30, tol=0)
    values, model = [record.objective for record in records], solution.model
    assert values == sorted(values, reverse=True)
    assert values[-1] < values[0]
    assert [(row.stage, row.iteration) for row in records] == [("plain", n) for n in range(1, 31)]
    assert not solution.converged
    clips = (model.recovered, model.background, model.foreground)
    assert objective(*clips, model.lam, Variation()) == pytest.approx(values[-1], rel=1e-4)
    assert solution.objective == values[-1] == records[-1].fit + records[-1].tv


def test_the_default_solver_ends_no_higher_than_admm():
    frames, missing, *_ = planted(noise=3)
    frames, missing = frames[:, :10, 4:20, :16], missing[:10, 4:20, :16]
    reference = solve(frames, missing, solver="admm", max_iter=20)
    assert solve(frames, missing, max_iter=20).objective <= reference.objective


@both_solvers
def test_with_a_fixed_background_it_finds_the_convex_minimum(solver):
    model, records = random_model((1, 3, 4, 5)), []
    settings = Settings(solver=solver, lam=model.lam, tol=1e-4, max_iter=40)
    start = model.recovered.copy(), model.background.copy(), model.missing
    solution = solve_published(*start, settings, records.append, fixed=True)
    _, least = convex_minimum(model, free_gaps=True, rho=0)
    assert solution.objective == pytest.approx(least, rel=1e-3)
    assert solution.tucker is None
    assert np.array_equal(solution.model.background, model.background)
    assert all(record.rel_change_l == record.rel_change_u1 == 0 for record in records)


def test_the_foreground_is_centred_and_the_tucker_product_follows():
    frames, missing, background, _ = planted(3)
    start = frames.copy(), np.float32(background - 6), missing
    solution = solve_published(*start, Settings(max_iter=5), lambda _: None)
    assert np.abs(np.median(solution.model.foreground, (1, 2, 3))).max() < 0.1
    assert abs(np.mean(solution.model.background - background)) < 0.5
    np.testing.assert_allclose(solution.tucker.expand(), solution.model.background, atol=1e-3)


@both_solvers
def test_values_in_the_gaps_change_nothing(solver):
    frames, missing, *_ = planted()
    clips = frames * ~missing, np.where(missing, np.float32(-1e6), frames)
    one, other = (plain(clip, missing, solver=solver, max_iter=1)[:3] for clip in clips)
    assert np.array_equal(one, other)


def test_the_number_of_threads_changes_no_bit():
    frames, missing, *_ = planted(3)
    frames, missing = np.tile(frames, (3, 1)), np.tile(missing, (3, 1))
    found = []
    try:
        for threads in (1, 3):
            limit_threads(threads)
            model = solve(frames, missing, max_iter=4).model
            found.append([model.recovered, model.background, model.foreground])
    finally:
        limit_threads(None)
    assert np.array_equal(*found)


@both_solvers
@pytest.mark.parametrize("level", [0, 200])
@pytest.mark.parametrize(
    "shape", [(1, 1, 1, 1), (3, 1, 5, 4), (1, 2, 1, 7), (1, 6, 3, 1), (1, 30, 40, 50)]
)
def test_constant_clips_of_any_size_settle_at_once(shape, level, solver):
    missing = np.random.default_rng(0).random(shape[1:]) < 0.5
    settings = Settings(solver=solver, rank=(99, 99, 2), max_iter=3)
    start = np.full((2, *shape), level, np.float32)
    solution = solve_published(*start, missing, settings, lambda _: None)
    assert solution.converged
    np.testing.assert_allclose(solution.model.recovered, level, atol=0.01)
    np.testing.assert_allclose(solution.model.foreground, 0, atol=0.01)


@both_solvers
@pytest.mark.parametrize("lost", [np.s_[:, 3, 4], np.s_[:, 5], np.s_[0], np.s_[2:4]])
def test_what_is_never_observed_is_filled_from_its_neighbours(lost, solver):
    t, y, x = np.indices((6, 10, 12))
    frames = (100 + t / 2 + y + x).astype(np.float32)[None]
    missing = np.zeros(frames.shape[1:], bool)
    missing[lost] = True
    clip = plain(frames * ~missing, missing, solver=solver, max_iter=10)[0]
    np.testing.assert_allclose(clip, frames, atol=1.5)
