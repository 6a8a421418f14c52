"""Small problems for the solver's tests, and slow, plain statements of the maths."""

import numpy as np

from srtc_cli.core.tenpam.published.objective import Model
from srtc_cli.core.tenpam.published.tv import Variation


def random_model(shape, variation=None, *, lam=2.0, rho=0.05, seed=0):
    """A (C, T, H, W) model at a random point, with a third of its pixels missing."""
    rng = np.random.default_rng(seed)
    background = rng.uniform(20, 30, shape).astype(np.float32)
    return Model(
        recovered=background + rng.normal(0, 6, shape).astype(np.float32),
        background=background,
        foreground=rng.normal(0, 3, shape).astype(np.float32),
        missing=rng.random(shape[1:]) < 1 / 3,
        lam=lam,
        rho=rho,
        variation=variation or Variation(),
    )


def difference_matrix(shape, variation):
    """The weighted D on a flattened (T, H, W), written out pair by pair."""
    rows = []
    for place in np.ndindex(shape):
        for axis, weight in enumerate((variation.time_weight, 1, 1)):
            if variation.periodic or place[axis] + 1 < shape[axis]:
                neighbour = list(place)
                neighbour[axis] = (place[axis] + 1) % shape[axis]
                row = np.zeros(shape)
                row[tuple(neighbour)] += weight
                row[place] -= weight
                rows.append(row.ravel())
    return np.reshape(rows, (-1, int(np.prod(shape))))


def objective(recovered, background, foreground, lam, variation):
    smooth = foreground.astype(np.float64)
    slopes = np.abs(variation.differences(smooth)).reshape(3, -1).sum(1)
    return ((recovered - smooth - background) ** 2).sum() + lam * slopes @ variation.weights


def convex_minimum(model, *, free_gaps, rho):
    """(S, value) from an interior-point solver, with proximal terms of weight `rho` and L held."""
    import cvxpy as cp

    channels = len(model.foreground)
    old_x, background, old_s = (
        part.reshape(channels, -1).T.astype(np.float64)
        for part in (model.recovered, model.background, model.foreground)
    )
    x, s = cp.Variable(old_x.shape), cp.Variable(old_x.shape)
    slopes = difference_matrix(model.missing.shape, model.variation) @ s
    cost = cp.sum_squares(x - s - background) + model.lam * cp.sum(cp.abs(slopes))
    cost += rho * (cp.sum_squares(s - old_s) + cp.sum_squares(x - old_x))
    held = np.flatnonzero(~model.missing if free_gaps else np.ones_like(model.missing))
    value = cp.Problem(cp.Minimize(cost), [x[held] == old_x[held]]).solve(solver=cp.CLARABEL)
    return s.value.T.reshape(model.foreground.shape), value


def planted(channels=1, *, ratio=0.4, noise=1.0, seed=0):
    """(frames, missing, background, foreground): a square crossing a scene whose light drifts."""
    rng = np.random.default_rng(seed)
    count, height, width = 20, 24, 32
    rows, columns = rng.uniform(0, 1, (channels, height, 3)), rng.uniform(0, 1, (3, width))
    gains = np.linspace(0.95, 1.05, count)[:, None, None]
    background = gains * (60 + 50 * rows @ columns)[:, None]
    foreground = np.zeros_like(background)
    for t in range(count):
        foreground[:, t, 8:16, t + 2 : t + 8] = 60
    frames = background + foreground + rng.normal(0, noise, background.shape)
    missing = rng.random(background.shape[1:]) < ratio
    return frames.astype(np.float32), missing, background, foreground
