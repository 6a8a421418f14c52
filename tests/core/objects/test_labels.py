import numpy as np
import pytest

from srtc_cli.core.objects.labels import id_picture
from srtc_cli.core.objects.sighting import Sighting


def row(id, body):
    y, x = np.nonzero(body)
    return Sighting(
        0, id, x.min(), y.min(), np.ptp(x) + 1, np.ptp(y) + 1, x.size, x.mean(), y.mean()
    )


@pytest.fixture
def bodies():
    """An L with a square inside its box, two that touch, and a speck."""
    found = np.zeros((5, 30, 60), bool)
    found[0, 2:22, 2:5] = found[0, 19:22, 2:22] = found[1, 8:12, 8:12] = True
    found[2, 4:14, 30:40] = found[3, 8:20, 40:46] = found[4, 27, 55] = True
    return found


def test_each_object_has_its_id_in_its_own_pixels(bodies):
    rows = [row(id, body) for id, body in enumerate(bodies[:4], 1)]
    expected = np.tensordot([1, 2, 3, 4, 0], bodies, 1)
    assert np.array_equal(id_picture(bodies.any(axis=0), rows), expected)
    assert not id_picture(bodies.any(axis=0), []).any()
