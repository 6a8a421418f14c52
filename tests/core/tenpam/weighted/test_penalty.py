import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from srtc_cli.core.tenpam.loop import tenpam
from srtc_cli.core.tenpam.weighted.factors import TimeFactors
from srtc_cli.core.tenpam.weighted.links import Tracking
from srtc_cli.core.tenpam.weighted.penalty import Penalty
from srtc_cli.core.tenpam.weighted.start import Support
from srtc_cli.core.tenpam.weighted.stencils import STENCILS, stencil_diagonal, stencil_product
from srtc_cli.core.tenpam.weighted.steps import CARRIED, FIT, Freedom, WeightedBlock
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
        stencil.clear_edges(weight)
        weight[-1] *= not stencil.temporal
    border, out = shape[2] + 1, np.empty_like(x)
    bordered = np.pad(weights.reshape(len(STENCILS), -1), ((0, 0), (border, border)))
    terms = np.zeros((4, shape[1] * shape[2] + 2 * border), np.float32)
    energy = stencil_product(np.pad(x, border), bordered, shape[2], terms, out)
    assert energy == pytest.approx(x @ dense @ x, abs=1e-3)
    np.testing.assert_allclose(out, dense @ x, atol=1e-4)
    stencil_diagonal(bordered, shape[2], shape[1] * shape[2], out)
    np.testing.assert_allclose(out, dense.diagonal(), atol=1e-4)


@pytest.mark.parametrize("shape", [(3, 6, 8), (2, 4, 2), (1, 2, 4)])
def test_squares_match_the_table_of_stencils(shape):
    rng = np.random.default_rng(0)
    clip = rng.standard_normal((2, *shape), np.float32)
    for stencil in STENCILS:
        trust = rng.random(shape, np.float32)
        stencil.clear_edges(trust)
        squares = np.square(clip.reshape(2, -1) @ stencil_matrix(stencil, shape).T).sum(axis=0)
        expected = squares.reshape(shape) * trust
        found = np.ones_like(trust)
        stencil.squares(clip, trust, found)
        np.testing.assert_allclose(found, expected, atol=1e-4)


def small_problem(tracking):
    """X − L, its gaps and R, with R(S) also as ‖matrix·S‖²."""
    shape, rng = (4, 9, 10), np.random.default_rng(0)
    picture = np.stack([np.roll(texture(shape[1:], 0), t, axis=1) for t in range(4)])[None]
    picture -= texture(shape[1:], 1) * np.float32([1, 1.1, 0.9, 1])[:, None, None]
    missing, objects = rng.random(shape) < 0.4, rng.random(shape) < 0.6
    penalty = Penalty(picture, missing, Support(0.5, 0.5), tracking, objects)
    terms = zip(penalty._grids, (stencil_matrix(one, shape) for one in STENCILS), strict=True)
    terms = [*terms, *((links.weights, link_matrix(links, shape)) for links in penalty._links)]
    assert not tracking or all(links.sources.size for links in penalty._links)
    matrix = np.vstack([np.sqrt(weights).reshape(-1, 1) * rows for weights, rows in terms])
    return picture, missing, objects, penalty, matrix


@pytest.mark.parametrize("tracking", [None, Tracking((1, -2), fine=True)])
@pytest.mark.parametrize(("lam", "rho"), [(0.5, 0.001), (4, 0.05)])
def test_the_loop_reaches_the_least_squares_solution(tracking, lam, rho, monkeypatch):
    monkeypatch.setattr("srtc_cli.core.tenpam.weighted.penalty.LEAST_SHARE", 0)
    residual, missing, objects, penalty, matrix = small_problem(tracking)
    first, holes, records = residual.ravel().copy(), missing & objects, []
    ties = penalty.diagonal * (FIT * ~missing + lam * CARRIED * holes).ravel()
    settings = Settings(lam=lam, rho=rho, tol=0, max_iter=80)
    block = WeightedBlock(residual, missing, penalty, settings, 100, carried=np.uint8(255) * holes)
    tenpam([block], settings, "x", records.append)

    best = np.linalg.solve(lam * matrix.T @ matrix + np.diag(ties), ties * first)
    least = lam * np.sum((matrix @ best) ** 2) + ties @ (best - first) ** 2
    assert np.all(np.diff([row.objective for row in records]) <= 0)
    assert records[-1].objective == pytest.approx(least, rel=1e-3)
    np.testing.assert_allclose(residual[0, missing], best[missing.ravel()], atol=0.02)
    assert np.array_equal(residual[0, ~missing], first[~missing.ravel()])


def test_the_records_tell_the_objective_while_l_moves_too():
    residual, missing, objects, penalty, matrix = small_problem(None)
    factors = TimeFactors(np.full((4, 1), 0.5, np.float32), np.float32([0.1]))
    settings = Settings(rho=0.01, tol=0, max_iter=1)
    before = 0.5 * np.sum((matrix @ residual.ravel()) ** 2)
    block = WeightedBlock(
        residual, missing, penalty, settings, 100, freedom=Freedom(factors, ~objects, np.float32(0))
    )
    first = residual.copy()
    for _ in range(4):
        _, found = tenpam([block], settings, "x", lambda _: None)
        smooth = block._s.ravel()
        direct = FIT * penalty.diagonal @ (residual.ravel() - smooth) ** 2
        assert found == pytest.approx(direct + 0.5 * np.sum((matrix @ smooth) ** 2), rel=1e-3)
        assert found < before
        before = found
    assert np.abs(block.gained).max() > 1
    whole = residual + factors.expand(block.gained) * ~objects
    np.testing.assert_allclose(whole[:, ~missing], first[:, ~missing], atol=1e-3)
