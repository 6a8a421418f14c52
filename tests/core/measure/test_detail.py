import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from srtc_cli.core.measure.detail import detail_kept, detail_products
from srtc_cli.core.measure.gain import lit
from tests.core.scenes import SIZE, scenery

SCENE, EVERYWHERE = scenery(), np.ones(SIZE, bool)


def kept(frame, usable=EVERYWHERE):
    return detail_kept(detail_products(frame, SCENE, usable).sum(axis=(1, 2)))


@given(st.floats(0.3, 3), st.integers(1, 99))
def test_light_keeps_the_detail_and_another_surface_does_not(gain, seed):
    assert kept(lit(SCENE, np.float32(gain))) > 0.95
    assert abs(kept(lit(scenery(seed), np.float32(gain)))) < 0.25


def test_only_usable_cells_count():
    left = EVERYWHERE & (np.arange(SIZE[1]) < 32)
    frame = np.where(left, SCENE, 260 - SCENE)
    assert kept(frame, left) > 0.95 and kept(frame, ~left) < -0.9
