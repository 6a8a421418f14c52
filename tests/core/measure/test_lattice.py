import numpy as np
import pytest

from srtc_cli.core.measure import lattice
from tests.core.loss.test_defects import COLUMNS, ROWS, filtered, scene


def is_mosaic(picture):
    return lattice.is_mosaic(picture, np.ones(picture.shape, bool))


@pytest.mark.parametrize("filters", ["RGGB", "GBRG"])
def test_a_mosaic_is_noticed_whatever_its_order(filters):
    picture = filtered(scene()[0], filters)[..., 0]
    assert is_mosaic(picture) and is_mosaic(picture[1:]) and is_mosaic(picture[:, 1:])


def test_interlacing_stripes_and_noise_are_no_mosaic():
    picture = scene()[0, ..., 0].astype(np.float32)
    noise = np.random.default_rng(0).normal(size=picture.shape)
    for other in picture, picture + 30 * (ROWS % 2), picture + 30 * (COLUMNS % 2), noise, 0 * noise:
        assert not is_mosaic(other)
