import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from srtc_cli.core.measure.gain import FLARE, lit
from srtc_cli.core.separate.masks.change import Change
from tests.core.scenes import SIZE, scenery

SCENE = np.stack([scenery(seed, grain=4) for seed in range(3)])


@given(st.floats(0.3, 1.1))
def test_a_change_of_light_is_neither_hue_nor_texture(gain):
    change = Change.of(lit(SCENE, np.float32(gain)), SCENE)
    np.testing.assert_allclose(change.brightness / change.light, gain - 1, atol=0.02)
    assert max(change.hue.mean(), change.texture.mean()) < 0.1


def test_another_surface_changes_both():
    change = Change.of(np.stack([scenery(seed, grain=1) for seed in range(3, 6)]), SCENE)
    assert min(change.hue.mean(), change.texture.mean()) > 10


def test_shade_on_a_clipped_colour_changes_its_hue_little():
    def hue(top):
        scene = np.array([top, top - 60, top - 90], np.float32)[:, None, None] * np.ones(SIZE, "f")
        frame = scene - 0.3 * (scene + FLARE)
        frame[0] = top  # Red stays where it was, as it does when it is clipped.
        found = Change.of(frame, scene)
        return float(found.hue.mean() / np.square(found.light).mean())

    assert hue(255) < 0.1 * hue(200)
