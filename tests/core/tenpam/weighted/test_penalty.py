import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from srtc_cli.core.tenpam.loop import tenpam
from srtc_cli.core.tenpam.weighted import kernels
from srtc_cli.core.tenpam.weighted.factors import TimeFactors
from srtc_cli.core.tenpam.weighted.links import Tracking
from srtc_cli.core.tenpam.weighted.penalty import STENCILS, Penalty
from srtc_cli.core.tenpam.weighted.start import Support
from srtc_cli.core.tenpam.weighted.steps import CARRIED, FIT, Freedom, WeightedBlock
from srtc_cli.core.tenpam.weighted.weights import PAD, blank_halves, trust_in
from srtc_cli.settings import Settings
from tests.core.textures import texture


def stencil_matrix(stencil, shape):
    """The stencil as a dense matrix, with a row of zeros wherever it does not fit."""
    size = int(np.prod(shape))
    matrix = np.zeros((size, size))
    for row, voxel in enumerate(np.ndindex(shape)):
        reads = np.add(stencil.steps, voxel)
        if np.all((reads >= 0) & (reads < shape)):
            np.add.at(matrix[row], np.ravel_multi_index(reads.T, shape), stencil.taps)
    return matrix


def link_matrix(links, shape):
    matrix = np.zeros((len(links.sources), int(np.prod(shape))))
    patch = np.arange(4)[:, None] * shape[2] + np.arange(4)
    for row, source, corner, taps in zip(matrix, *links[:3], strict=True):
        row[source] = 1
        row[corner + patch] -= np.outer(taps[4:], taps[:4])
    return matrix


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.tuples(st.integers(1, 3), st.integers(1, 6), st.integers(1, 6)))
def test_the_written_out_product_and_diagonal_match_the_table_of_stencils(shape):
    rng = np.random.default_rng(0)
    x = rng.standard_normal(shape, np.float32).ravel()
    weights = rng.random((len(STENCILS), *shape), np.float32)
    dense = np.zeros((x.size, x.size))
    for stencil, weight in zip(STENCILS, weights, strict=True):
        matrix = stencil_matrix(stencil, shape)
        dense += matrix.T @ (weight.reshape(-1, 1) * matrix)
        kernels.clear_edges(weight, np.array(stencil.steps))
    border, out = shape[2] + 1, np.empty_like(x)
    bordered = np.pad(weights.reshape(len(STENCILS), -1), ((0, 0), (border, border)))
    terms = np.zeros((4, shape[1] * shape[2] + 2 * border), np.float32)
    energy = kernels.stencil_product(np.pad(x, border), bordered, shape[2], terms, out)
    assert energy == pytest.approx(x @ dense @ x, abs=1e-3)
    np.testing.assert_allclose(out, dense @ x, atol=1e-4)
    kernels.stencil_diagonal(bordered, shape[2], shape[1] * shape[2], out)
    np.testing.assert_allclose(out, dense.diagonal(), atol=1e-4)


@pytest.mark.parametrize("shape", [(3, 6, 8), (2, 4, 2), (1, 2, 4)])
def test_pooled_squares_match_the_table_of_stencils(shape):
    rng = np.random.default_rng(0)
    residual, background = rng.standard_normal((2, 2, *shape), np.float32)
    missing, hidden = rng.random((2, *shape)) < 0.5
    hidden[0] = False
    steps, taps = np.array([s.steps for s in STENCILS]), np.float32([s.taps for s in STENCILS])
    halves, flags = blank_halves(8, shape), (missing.view(np.uint8), hidden.view(np.uint8))
    kernels.pool_squares(residual, background, *flags, steps, taps, halves)
    alone = trust_in(missing)
    paired, expected = alone * np.roll(alone, -1, 0), []
    for stencil in STENCILS:
        matrix = stencil_matrix(stencil, shape).T
        own, shown = (clip.reshape(2, -1) @ matrix for clip in (residual, background))
        squares = np.square(own + shown * hidden.ravel() * (not stencil.temporal)).sum(axis=0)
        expected.append(squares.reshape(shape) * (paired if stencil.temporal else alone))
    blocks = np.reshape([*expected, alone, paired], (8, shape[0], -1, 2, shape[2] // 2, 2))
    np.testing.assert_allclose(halves[..., PAD:-PAD, :-PAD], blocks.sum(axis=(3, 5)), atol=1e-4)


def small_problem(tracking):
    """X − L, its gaps and R, with R(S) also as ‖matrix·S − target‖²."""
    shape, rng = (4, 9, 10), np.random.default_rng(0)
    picture = np.stack([np.roll(texture(shape[1:], 0), t, axis=1) for t in range(4)])[None]
    background = np.stack([texture(shape[1:], 1) * gain for gain in (1, 1.1, 0.9, 1)])[None]
    missing, objects = rng.random(shape) < 0.4, rng.random(shape) < 0.6
    residual, scene = picture - background, background.ravel()
    penalty = Penalty(residual, background, missing, objects, Support(0.5, 0.5), tracking, objects)
    rows, targets = [], []
    for stencil, weights in zip(STENCILS, penalty._weights[:, penalty._inside], strict=True):
        rows.append(np.sqrt(weights)[:, None] * stencil_matrix(stencil, shape))
        targets.append(-1.0 * (objects.ravel() & (not stencil.temporal)) * (rows[-1] @ scene))
    if tracking:
        assert penalty._links.sources.size
        rows.append(np.sqrt(penalty._links.weights)[:, None] * link_matrix(penalty._links, shape))
        targets.append(-rows[-1] @ scene)
    return residual, missing, objects, penalty, np.vstack(rows), np.concatenate(targets)


@pytest.mark.parametrize("tracking", [None, Tracking((1, -2), fine=True)])
@pytest.mark.parametrize(("lam", "rho"), [(0.5, 0.001), (4, 0.05)])
def test_the_loop_reaches_the_least_squares_solution(tracking, lam, rho, monkeypatch):
    monkeypatch.setattr("srtc_cli.core.tenpam.weighted.links.LEAST_SHARE", 0)
    residual, missing, objects, penalty, matrix, target = small_problem(tracking)
    first, holes, records = residual.ravel().copy(), missing & objects, []
    assert penalty.value == pytest.approx(np.sum((matrix @ first - target) ** 2), rel=1e-4)
    ties = penalty.diagonal * (FIT * ~missing + lam * CARRIED * holes).ravel()
    settings = Settings(lam=lam, rho=rho, tol=0, max_iter=80)
    block = WeightedBlock(residual, missing, penalty, settings, 100, carried=np.uint8(255) * holes)
    tenpam([block], settings, "x", records.append)

    best = np.linalg.solve(
        lam * matrix.T @ matrix + np.diag(ties), lam * matrix.T @ target + ties * first
    )
    least = lam * np.sum((matrix @ best - target) ** 2) + ties @ (best - first) ** 2
    assert np.all(np.diff([row.objective for row in records]) <= 0)
    assert records[-1].objective == pytest.approx(least, rel=1e-3)
    np.testing.assert_allclose(residual[0, missing], best[missing.ravel()], atol=0.02)
    assert np.array_equal(residual[0, ~missing], first[~missing.ravel()])


def test_the_records_tell_the_objective_while_l_moves_too():
    residual, missing, objects, penalty, matrix, target = small_problem(None)
    factors = TimeFactors(np.full((4, 1), 0.5, np.float32), np.float32([0.1]))
    settings, before = Settings(rho=0.01, tol=0, max_iter=1), 0.5 * penalty.value
    block = WeightedBlock(
        residual, missing, penalty, settings, 100, freedom=Freedom(factors, ~objects, np.float32(0))
    )
    first = residual.copy()
    for _ in range(4):
        _, found = tenpam([block], settings, "x", lambda _: None)
        smooth = block._s.ravel()
        direct = FIT * penalty.diagonal @ (residual.ravel() - smooth) ** 2
        assert found == pytest.approx(
            direct + 0.5 * np.sum((matrix @ smooth - target) ** 2), rel=1e-3
        )
        assert found < before
        before = found
    assert np.abs(block.gained).max() > 1
    whole = residual + factors.expand(block.gained) * ~objects
    np.testing.assert_allclose(whole[:, ~missing], first[:, ~missing], atol=1e-3)
