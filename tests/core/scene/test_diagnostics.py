import cv2
import numpy as np
import pytest

from srtc_cli.core.damage.loss import simulate_loss
from srtc_cli.core.scene import diagnostics

COUNT, HEIGHT, WIDTH = 16, 180, 240
LOSSES = [("random", 0.0), ("random", 0.9), ("blocks", 0.2), ("dead", 0.5), ("frames", 0.3)]
MOTIONS = {
    "drift": lambda t: (0.4 * t, 0, 1),
    "fast pan": lambda t: (6 * t, t, 1),
    "shake": lambda t: (3 * np.sin(2.1 * t), 3 * np.cos(1.3 * t), 1),
    "zoom": lambda t: (0, 0, 1 + 0.007 * t),
    "bump": lambda t: (0, 5 * (t > 12), 1),
}


def texture(seed, contrast=45):
    noise = np.random.default_rng(seed).standard_normal((HEIGHT, WIDTH), np.float32)
    smooth = cv2.GaussianBlur(noise, (0, 0), 4)
    return 128 + contrast * smooth / smooth.std()


def film(motion=lambda t: (0, 0, 1), seed=0, contrast=45):
    scene, frames = texture(seed, contrast), []
    for t in range(COUNT):
        across, down, zoom = motion(t)
        move = cv2.getRotationMatrix2D((WIDTH / 2, HEIGHT / 2), 0, zoom)
        move[:, 2] += across, down
        frames.append(cv2.warpAffine(scene, move, (WIDTH, HEIGHT), borderMode=cv2.BORDER_REFLECT))
    noisy = frames + np.random.default_rng(1).normal(0, 2, (COUNT, HEIGHT, WIDTH))
    return np.clip(noisy, 0, 255).astype(np.uint8)[..., None]


def lose(pattern, ratio):
    return np.stack([simulate_loss(pattern, ratio, 0, t, (HEIGHT, WIDTH)) for t in range(COUNT)])


def big_object():
    frames, thing = film(), texture(5)[:100, :120, None]
    for t, frame in enumerate(frames):
        frame[40:140, 4 * t : 4 * t + 120] = np.clip(thing, 0, 255)
    return frames


FIXED = {
    "still": film,
    "big object": big_object,
    "cut": lambda: np.concatenate([film()[:8], film(seed=2)[8:]]),
    "fade": lambda: (film() * np.linspace(1, 0.3, COUNT)[:, None, None, None]).astype(np.uint8),
    "blank": lambda: np.full((COUNT, HEIGHT, WIDTH, 1), 90, np.uint8),
    "noise": lambda: np.random.default_rng(0).integers(0, 256, (COUNT, HEIGHT, WIDTH, 1), np.uint8),
    "drift over a bare surface": lambda: film(MOTIONS["drift"], contrast=2),
}


@pytest.mark.parametrize("motion", MOTIONS)
def test_a_moving_camera_is_noticed_under_any_loss(motion):
    frames = film(MOTIONS[motion])
    assert [loss for loss in LOSSES if not diagnostics.camera_moves(frames, lose(*loss))] == []


@pytest.mark.parametrize("scene", FIXED)
def test_a_fixed_camera_raises_no_alarm(scene):
    frames = FIXED[scene]()
    assert [loss for loss in LOSSES if diagnostics.camera_moves(frames, lose(*loss))] == []


@pytest.mark.parametrize("size", [(32, 48), (64, 64), (HEIGHT, WIDTH)])
@pytest.mark.parametrize("slope", [0, 80])
@pytest.mark.parametrize("ratio", [0, 0.5, 0.9])
def test_an_object_on_a_featureless_scene_raises_no_alarm(size, slope, ratio):
    (height, width), rng = size, np.random.default_rng(0)
    frames = np.tile(np.linspace(40, 40 + slope, width), (COUNT, height, 1))
    for t, frame in enumerate(frames):
        left = t * width // 24
        frame[height // 3 : 2 * height // 3, left : left + width // 6] = 220
    frames = np.rint(frames + rng.normal(size=frames.shape)).astype(np.uint8)[..., None]
    missing = rng.random((COUNT, *size)) < ratio
    assert [
        n for n in range(2, COUNT + 1) if diagnostics.camera_moves(frames[:n], missing[:n])
    ] == []


def test_a_pan_is_noticed_in_small_frames_and_under_an_empty_sky():
    frames, missing = film(MOTIONS["drift"]), lose("random", 0.5)
    assert diagnostics.camera_moves(frames[:, :48, :64], missing[:, :48, :64])
    frames[:, : HEIGHT // 2] = 200
    assert diagnostics.camera_moves(frames, missing)


@pytest.mark.filterwarnings("error")
def test_only_observed_pixels_are_judged_at_any_depth():
    missing, still, moving = lose("random", 0.8), film(), film(MOTIONS["drift"])
    gaps = missing[..., None]
    assert not diagnostics.camera_moves(np.where(gaps, moving, still), missing)
    assert diagnostics.camera_moves(np.where(gaps, still, moving).repeat(3, axis=3), missing)
    assert diagnostics.camera_moves(np.where(gaps, np.nan, moving / 255), missing)
    assert diagnostics.camera_moves(np.where(gaps, 65535, moving.astype(np.uint16) * 16), missing)


@pytest.mark.filterwarnings("error")
def test_too_little_to_judge_raises_no_alarm():
    frames, missing = film(MOTIONS["shake"]), lose("random", 0)
    assert not diagnostics.camera_moves(frames[:1], missing[:1])
    assert not diagnostics.camera_moves(frames[:, :1], missing[:, :1])
    assert not diagnostics.camera_moves(frames, ~missing)
    missing[:, 0, 0] = True
    assert not diagnostics.camera_moves(frames, ~missing)


def test_doubts_name_each_broken_assumption():
    missing = lose("random", 0)
    masks = np.zeros_like(missing)
    masks[:2] = True
    masks[:, : HEIGHT // 3] = True
    assert diagnostics.diagnose(film(), missing, masks) == []
    masks[:8, : 2 * HEIGHT // 3] = True
    assert diagnostics.diagnose(film(), missing, masks) == [diagnostics.MOSTLY_FOREGROUND]
    both = [diagnostics.CAMERA_MOVES, diagnostics.MOSTLY_FOREGROUND]
    assert diagnostics.diagnose(film(MOTIONS["shake"]), missing, masks) == both
