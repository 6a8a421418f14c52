import numpy as np

from srtc_cli import separate
from srtc_cli.core.methods.warnings import CHANGE_UNMARKED, MOVER_IN_BACKGROUND
from tests.core.methods.scenery import COUNT, SIZE, floor
from tests.core.scenes import boxes, film

SCENE = floor(170, 30)
WALKER = boxes(range(0, 2 * COUNT, 2), top=30, side=30, size=SIZE)


def test_a_background_that_holds_what_has_left_is_warned_of():
    stale = np.where(boxes([90], top=65, side=24, size=SIZE)[0], 40, SCENE)
    clip = film(SCENE, WALKER, 40)
    assert separate(clip, background=stale).warnings == [MOVER_IN_BACKGROUND]
    assert separate(clip, background=SCENE).warnings == []


def test_much_unmarked_change_is_warned_of_unless_the_user_set_the_threshold(
    monkeypatch,
):
    clip = film(SCENE, WALKER, 40)
    assert separate(clip, threshold=250).warnings == []
    monkeypatch.setattr("srtc_cli.core.masks.cut.ROUNDS", 60)
    blind = separate(clip, lam=1e4)
    assert not blind.masks.any()
    assert blind.warnings == [CHANGE_UNMARKED]
