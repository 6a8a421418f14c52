import cv2
import numpy as np
import pytest

from srtc_cli import separate
from srtc_cli.core.engine.clip import Engine
from srtc_cli.core.loss.simulation import simulate_loss
from srtc_cli.core.separate import warnings
from srtc_cli.core.separate.request import Request
from srtc_cli.core.separate.warnings import CAMERA_MOVES, CHANGE_UNMARKED, MOVER_IN_BACKGROUND
from srtc_cli.settings import Settings
from tests.core.scenes import boxes, film
from tests.core.separate.scenery import COUNT, SIZE, floor
from tests.core.textures import texture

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
    monkeypatch.setattr("srtc_cli.core.separate.masks.cut.SWEEPS", 60)
    monkeypatch.setattr("srtc_cli.core.separate.masks.cut.NEAR", 100)
    blind = separate(clip, lam=1e4)
    assert not blind.masks.any()
    assert blind.warnings == [CHANGE_UNMARKED]


def test_mostly_foreground_needs_over_half_of_the_picture_in_many_frames():
    masks = np.zeros((16, 9, 9), bool)
    masks[:2] = masks[:, :3] = True
    assert not warnings.mostly_foreground(masks)
    masks[:8, :6] = True
    assert warnings.mostly_foreground(masks)


LOSSES = [("random", 0.0), ("random", 0.9), ("blocks", 0.2), ("dead", 0.5), ("frames", 0.3)]
MOTIONS = {
    "drift": lambda t: (0.4 * t, 0, 1),
    "fast pan": lambda t: (4 * t, t, 1),
    "shake": lambda t: (3 * np.sin(2.1 * t), 3 * np.cos(1.3 * t), 1),
    "zoom": lambda t: (0, 0, 1 + 0.007 * t),
    "bump": lambda t: (0, 5 * (t > 12), 1),
}


def filmed(motion=lambda t: (0, 0, 1), seed=0):
    scene, frames = 1.8 * texture(SIZE, seed, 3) - 90, []
    for time in range(16):
        across, down, zoom = motion(time)
        move = cv2.getRotationMatrix2D((70, 50), 0, zoom)
        move[:, 2] += across, down
        frames.append(cv2.warpAffine(scene, move, SIZE[::-1], borderMode=cv2.BORDER_REFLECT))
    return np.array(frames)


FIXED = {
    "still": filmed,
    "big object": lambda: np.where(
        boxes(range(0, 64, 4), 20, 60, SIZE), filmed(lambda t: (4 * t, 0, 1), 5), filmed()
    ),
    "cut": lambda: np.concatenate([filmed()[:8], filmed(seed=2)[8:]]),
    "fade": lambda: filmed() * np.linspace(1, 0.3, 16)[:, None, None],
    "featureless": lambda: np.where(WALKER[:16], 220, np.linspace(40, 120, SIZE[1])),
    "noise": lambda: np.random.default_rng(0).integers(0, 256, (16, *SIZE)),
}


def warned(clip, loss=LOSSES[0]):
    frames = film(clip, np.zeros(clip.shape, bool), noise=2)[..., None]
    missing = [simulate_loss(*loss, 0, time, SIZE) for time in range(len(clip))]
    engine = Engine(Request(settings=Settings(), pictures=False), 80)
    return next(engine.run(zip(frames, missing, strict=True))).warnings


@pytest.fixture
def strict(monkeypatch):
    """Any motion is warned of, as under `plain`."""
    monkeypatch.setattr(warnings, "PANNED", 0)


@pytest.mark.parametrize("motion", MOTIONS)
def test_a_moving_camera_is_noticed_under_any_loss(motion, strict):
    clip = filmed(MOTIONS[motion])
    assert [loss for loss in LOSSES if CAMERA_MOVES not in warned(clip, loss)] == []


@pytest.mark.parametrize("scene", FIXED)
def test_a_fixed_camera_raises_no_alarm(scene, strict):
    clip = FIXED[scene]()
    assert [loss for loss in LOSSES if CAMERA_MOVES in warned(clip, loss)] == []


def test_shake_that_is_followed_is_no_reason_for_doubt_but_a_pan_is():
    assert warned(filmed(MOTIONS["shake"])) == []
    assert warned(filmed(MOTIONS["fast pan"]))[0] == CAMERA_MOVES
