import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from srtc_cli.core.grid.cells import Grid
from srtc_cli.core.measure.gain import exposure, lit
from srtc_cli.core.separate.background.light import blocks_over, smooth_gain
from srtc_cli.core.separate.background.lowrank import PLATE_FRAMES, RESPONSE_RIDGE, responses
from srtc_cli.core.separate.background.rendering import Rendering
from tests.core.scenes import SIZE, scenery

SEEDS = st.integers(0, 10**6)


def interpolation(pixels, cells, side):
    """The matrix that takes values at the cells' centres to the pixels', along one axis."""
    places = (np.arange(pixels) + 0.5) / side - 0.5
    return np.column_stack([np.interp(places, range(cells), unit) for unit in np.eye(cells)])


@given(st.tuples(st.integers(1, 24), st.integers(1, 24)), st.integers(1, 7), SEEDS)
def test_any_box_is_drawn_under_the_interpolated_gain(size, side, seed):
    rng, shape = np.random.default_rng(seed), Grid(size, side).shape
    picture = rng.uniform(0, 255, (3, *size)).astype(np.float32)
    gain = rng.uniform(0.5, 1.5, (3, *shape)).astype(np.float32)
    down, across = (interpolation(*counts, side) for counts in zip(size, shape, strict=True))
    expected = np.minimum(lit(picture, down @ gain @ across.T), 255)
    (top, bottom), (left, right) = (sorted(rng.choice(n + 1, 2, False).tolist()) for n in size)
    frames = Rendering([picture, picture, 0 * picture], np.stack([0 * gain, gain, gain]), side)
    out = frames.piece(slice(None), slice(top, bottom), slice(left, right))
    np.testing.assert_allclose(out[:, 1], expected[:, top:bottom, left:right], atol=0.01)
    assert out[:, 0].max() < 0 and out[:, 2].max() < 10


@given(st.integers(1, 12), st.integers(1, 4), st.sampled_from([1, 3]), SEEDS)
def test_responses_are_each_cells_ridge_regression(count, rank, channels, seed):
    rng = np.random.default_rng(seed)
    residual = rng.normal(0, 10, (count, channels, 3, 4)).astype(np.float32)
    weights = np.float32(rng.random((count, 3, 4)) * (rng.random((count, 3, 4)) < 0.7))
    factors = np.float32(np.column_stack([np.ones(count), rng.normal(0, 0.2, (count, rank - 1))]))
    ridge = np.diag(np.sqrt([PLATE_FRAMES, *[RESPONSE_RIDGE] * (rank - 1)]))
    found = responses(residual.copy(), weights.copy(), factors).reshape(rank, channels, 3, 4)
    for cell in np.ndindex(3, 4):
        roots = np.sqrt(weights[:, *cell])[:, None]
        targets = np.vstack([roots * residual[..., *cell], np.zeros((rank, channels))])
        fitted = np.linalg.lstsq(np.vstack([roots * factors, ridge]), targets)[0]
        np.testing.assert_allclose(factors @ found[..., *cell], factors @ fitted, atol=0.01)


@given(st.floats(0.4, 1.15), st.integers(0, 24))
def test_an_object_does_not_sway_the_exposure(gain, width):
    plate = scenery()[None]
    frame = lit(plate, np.float32(gain))
    frame[..., :width] = scenery(seed=3, low=0, high=30)[:, :width]
    assert exposure(frame, plate, np.ones(SIZE, bool)).item() == pytest.approx(gain, rel=0.01)


def test_a_hidden_block_takes_the_gain_of_those_round_it():
    plate, clear = scenery()[None], np.ones(SIZE, bool)
    frame = lit(plate, np.float32(np.where(np.arange(SIZE[1]) < 32, 0.6, 1.1)))
    frame[:, 10:30, 4:16] = clear[10:30, 4:16] = 0
    gain = blocks_over(SIZE).blocky(smooth_gain(frame, plate, clear)[0])
    np.testing.assert_allclose(gain[:, :28], 0.6, atol=0.01)
    np.testing.assert_allclose(gain[:, 36:], 1.1, atol=0.01)
    assert smooth_gain(frame, plate, clear & False) is None
