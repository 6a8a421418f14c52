import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from srtc_cli.core.grid.cells import LUMA, Grid, grown, luma, region_sums
from srtc_cli.core.grid.sizes import MOST_CELLS

SIZES = st.tuples(st.integers(1, 20), st.integers(1, 20))
SEEDS = st.integers(0, 10**6)


@given(SIZES, st.integers(1, 6), st.sampled_from([0, 0.5, 0.95]), st.booleans(), SEEDS)
def test_observed_means_are_each_cells_own(size, side, ratio, against, seed):
    rng = np.random.default_rng(seed)
    dtype = (np.uint8, np.float32)[seed % 2]
    planes, reference = rng.uniform(0, 255, (2, 3, *size)).astype(dtype)
    missing, grid = rng.random(size) < ratio, Grid(size, side)
    means, shares = grid.observed_means(planes, missing, reference if against else None)
    values = planes.astype(float) - against * reference
    assert shares.shape == grid.shape
    for row, column in np.ndindex(grid.shape):
        box = np.s_[row * side : (row + 1) * side, column * side : (column + 1) * side]
        seen = ~missing[box]
        expected = values[:, *box][:, seen].mean(axis=1) if seen.any() else 0
        np.testing.assert_allclose(means[:, row, column], expected, atol=1e-3)
        np.testing.assert_allclose(shares[row, column], seen.mean(), atol=1e-6)


@given(SIZES, st.integers(1, 6), SEEDS)
def test_blocky_gives_each_pixel_its_cell(size, side, seed):
    grid = Grid(size, side)
    cells = np.random.default_rng(seed).random(grid.shape) < 0.5
    rows, columns = np.indices(size) // side
    np.testing.assert_array_equal(grid.blocky(cells), cells[rows, columns])


@given(st.integers(100, 5000), st.integers(100, 8000))
def test_cells_are_the_smallest_that_keep_their_number_down(height, width):
    side = Grid.over(height, width).side
    assert (side - 1) ** 2 * MOST_CELLS < height * width <= side**2 * MOST_CELLS


@given(SIZES, st.sampled_from([0, 0.1, 0.6]), st.integers(0, 3), SEEDS)
def test_planes_that_are_treated_together_do_not_touch(size, share, radius, seed):
    rng = np.random.default_rng(seed)
    regions, values = rng.random((3, *size)) < share, rng.random((3, *size))
    np.testing.assert_array_equal(grown(regions, radius), [grown(one, radius) for one in regions])
    np.testing.assert_allclose(
        region_sums(regions, values), list(map(region_sums, regions, values))
    )


@pytest.mark.parametrize("shape", [(10, 15, 3), (13, 17, 3), (3, 11, 1)])
@pytest.mark.parametrize("side", [1, 2, 5])
def test_a_frame_of_bytes_has_the_means_of_its_planes(shape, side):
    frame, grid = np.random.default_rng(0).integers(0, 256, shape, np.uint8), Grid(shape[:2], side)
    expected = grid.means(np.moveaxis(frame, -1, 0))
    np.testing.assert_allclose(grid.byte_means(frame), expected, rtol=1e-6)


def test_brightness_weighs_the_channels_of_any_stack():
    planes = np.random.default_rng(0).random((2, 3, 5, 14), np.float32)
    for part in planes, planes[0], planes[..., ::2]:
        np.testing.assert_allclose(luma(part), np.moveaxis(part, -3, -1) @ LUMA, rtol=1e-6)
