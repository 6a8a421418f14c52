import numpy as np

from srtc_cli.core.background.illumination import FLARE, lit
from srtc_cli.core.masks.evidence import Change, evidence, with_penumbras
from srtc_cli.core.masks.shadows import BINS
from tests.core.scenes import SIZE, boxes

SCENE = np.full((1, *SIZE), 160, np.float32)
LIMITS, NOTHING = np.full((4, *SIZE), 25, np.float32), np.zeros(SIZE, np.float32)


def test_a_known_shadows_lighter_rim_is_shadow_too_but_nothing_darker_or_apart():
    umbra, whole = boxes([12], top=18, side=12)[0], boxes([10], top=16, side=16)[0]
    beside, apart = boxes([24], top=20, side=6)[0], boxes([45], side=8)[0]
    gain = np.select([beside, umbra, whole | apart], [0.2, 0.515, 0.75], 1).astype(np.float32)
    change = Change.of(lit(SCENE, gain) - SCENE, SCENE)
    shade = (np.arange(BINS) == BINS // 2).astype(np.float32)
    scores = evidence(change, LIMITS, NOTHING, shade)
    rim = whole & ~umbra & ~beside
    assert (scores[0][rim] > 1).all()
    marked = with_penumbras(scores, change) > 1
    assert marked[rim].mean() < 0.1
    assert marked[beside | apart].all()


def test_shade_on_a_clipped_colour_changes_its_hue_little():
    def hue(top):
        scene = np.array([top, top - 60, top - 90], np.float32)[:, None, None] * np.ones(SIZE, "f")
        change = -0.3 * (scene + FLARE)
        change[0] = 0  # Red stays where it was, as it does when it is clipped.
        found = Change.of(change, scene)
        return float(found.hue.mean() / np.square(found.light).mean())

    assert hue(255) < 0.1 * hue(200)
