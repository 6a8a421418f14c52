import cv2
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from srtc_cli.core.grid.band import Band, pass_on, steps
from srtc_cli.core.grid.cells import Grid


@st.composite
def bands(draw):
    """A grid of whole cells, some of them as a band, and a map over the grid."""
    side, rows, columns = (draw(st.integers(1, 5)) for _ in range(3))
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    grid, region = Grid((side * rows, side * columns), side), rng.random((rows, columns)) < 0.6
    region[0, 0] = True
    return grid, region, Band(grid, region), rng.random(region.shape, np.float32)


@given(bands())
def test_a_band_has_its_cells_pixels_and_interpolates_as_the_grid_does(case):
    grid, region, band, cells = case
    np.testing.assert_array_equal(np.sort(band.pixels, None), np.flatnonzero(grid.blocky(region)))
    np.testing.assert_allclose(band.smooth(cells), grid.smooth(cells).take(band.pixels), atol=1e-5)


@given(bands(), st.integers(0, 1))
def test_pixels_are_linked_to_the_right_and_down_within_the_band(case, axis):
    grid, region, band, _ = case
    inside = np.pad(grid.blocky(region), ((0, 1), (0, 1)))
    linked = (inside[:-1, 1:], inside[1:, :-1])[axis].take(band.pixels)
    places, step = np.float32(band.pixels), (1, grid.size[1])[axis]
    rises, moved = np.zeros((2, *places.shape), np.float32)
    for pixel, row in enumerate(rises):
        steps(places, band.ends, pixel, axis, row)
        pass_on(row, band.ends, pixel, axis, moved)
    np.testing.assert_array_equal(rises, step * linked)
    reached = np.isin(band.pixels, band.pixels[linked] + step)
    np.testing.assert_array_equal(moved, step * reached - rises)


@given(bands())
def test_a_pixel_touches_the_cells_of_its_four_neighbours(case):
    grid, region, band, cells = case
    cells, cross = cells * ~region, np.float32([[0, 1, 0], [1, 0, 1], [0, 1, 0]])
    expected = cv2.filter2D(grid.blocky(cells), -1, cross, borderType=cv2.BORDER_CONSTANT)
    np.testing.assert_allclose(band.touching(cells), expected.take(band.pixels), atol=1e-5)


def test_a_cell_that_is_cut_short_stays_within_the_frame():
    band = Band(Grid((4, 5), 3), np.array([[False, False], [False, True]]))
    assert set(band.pixels.ravel()) == {18, 19}
