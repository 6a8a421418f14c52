import numpy as np
import pytest

from srtc_cli.core.grid.levels import Levels
from srtc_cli.core.measure.cuts import find_switches
from srtc_cli.core.measure.probes import Probes
from tests.core.scenes import SIZE, boxes, film, lost, scenery

TIMES = np.arange(40)[:, None, None]
LAMP = np.linspace(0.1, 0.6, SIZE[1])


def switches(light, objects=None, ratio=0.5):
    clip = film(scenery() * light, boxes([None] * 40) if objects is None else objects, 20)
    return find_switches(Probes.of(clip[..., None], lost(clip.shape, ratio), Levels()))


@pytest.mark.parametrize("ratio", [0, 0.5, 0.9])
def test_a_light_that_goes_off_and_on_is_found_at_those_frames(ratio):
    assert switches(np.where((TIMES >= 6) & (TIMES < 33), LAMP, 1), ratio=ratio) == [6, 33]


@pytest.mark.parametrize(
    "light",
    [np.where(TIMES == 20, LAMP, 1), np.where(TIMES < 20, 1, 0.4), LAMP ** (TIMES / 40)],
    ids=["flicker", "exposure", "dusk"],
)
def test_a_brief_even_or_slow_change_is_no_switch(light):
    assert switches(light) == []


def test_something_that_covers_half_of_the_picture_is_no_switch():
    assert switches(1, boxes([None] * 20 + [0] * 20, top=0, side=40)) == []
