import numpy as np

from srtc_cli.core.masks.change import Change
from srtc_cli.core.masks.comparison import soft_shade


def test_shade_spreads_down_and_aside_from_its_caster_but_not_up_or_across_a_gap():
    frame = np.full((1, 60, 60), 200, np.float32)
    scene = frame.copy()
    frame[0, 10:40, 25:35] = frame[0, 34:40, 35:45] = frame[0, 46:55, 25:35] = 185
    frame[0, 20:30, 25:35] = 20
    change = Change.of(frame, scene)
    deviation = np.sqrt(soft_shade(np.abs(change.brightness), change, 0.4))
    below, aside, above, apart = deviation[[33, 35, 15, 50], [30, 38, 30, 30]]
    assert min(below, aside) > 15
    assert max(above, apart) < 1
