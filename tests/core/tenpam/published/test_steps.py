import numpy as np
import pytest

from srtc_cli.core.tenpam.published.admm import Admm
from srtc_cli.core.tenpam.published.primal_dual import PrimalDual
from srtc_cli.core.tenpam.published.steps import PublishedBlock
from srtc_cli.core.tenpam.tucker import decompose
from tests.core.problems import objective, random_model


def begin(make_solver, rho=0.5):
    model = random_model((2, 5, 6, 7), rho=rho)
    tucker = decompose(model.background, (3, 4, 2))
    tucker.expand(out=model.background)
    return model, PublishedBlock(model, tucker, make_solver(model))


def advance(block):
    block.fit_background()
    block.fit_foreground()
    return block.complete()


def value(model):
    clips = (model.recovered, model.background, model.foreground)
    return objective(*clips, model.lam, model.variation)


def point(model, loop):
    projectors = [factor @ factor.T for factor in loop.tucker.factors]
    return np.concatenate([*projectors, model.foreground, model.recovered], axis=None)


def with_momentum(model):
    return PrimalDual(model, 400)


def without_momentum(model):
    solver = PrimalDual(model, 400)
    solver.momentum = 0.0
    return solver


@pytest.mark.parametrize("make_solver", [Admm, without_momentum, with_momentum])
def test_tight_inner_solves_give_the_papers_sufficient_decrease(make_solver):
    model, loop = begin(make_solver)
    moves = 0
    for _ in range(8):
        before, origin = value(model), point(model, loop)
        advance(loop)
        squared_step = np.sum((point(model, loop) - origin) ** 2)
        moves += squared_step > 0.01
        assert before - value(model) >= model.rho * squared_step
    # Only a step with momentum may be refused.
    assert moves >= (6 if make_solver is with_momentum else 8)


class Harmful:
    """An inner solver whose every answer is worse than the start."""

    fills_gaps = False
    momentum = 0.0

    def __init__(self, model):
        self.rng = np.random.default_rng(0)

    def improve(self, trial):
        trial += self.rng.normal(0, 50, trial.shape).astype(np.float32)


def test_a_harmful_foreground_is_refused_while_the_other_steps_go_on():
    model, loop = begin(Harmful)
    before, foreground = value(model), model.foreground.copy()
    step = advance(loop)
    assert np.array_equal(model.foreground, foreground)
    assert step.foreground.step == 0
    assert step.change > 1
    assert value(model) == pytest.approx(step.objective, rel=1e-5)
    assert value(model) < before


def test_momentum_that_overshoots_is_undone_and_braked():
    def reckless(model):
        solver = PrimalDual(model)
        solver.momentum = 30.0
        return solver

    model, loop = begin(reckless, rho=0.001)
    calm_model, calm = begin(without_momentum, rho=0.001)
    values = []
    for _ in range(40):
        values.append(advance(loop).objective)
        advance(calm)
        assert value(model) == pytest.approx(values[-1], rel=1e-5)
        assert np.array_equal(model.background, loop.tucker.expand())
    assert values[1] == values[0]
    assert values == sorted(values, reverse=True)
    assert values[-1] < 1.02 * value(calm_model)
