import subprocess
import sys
from itertools import groupby, pairwise

import numpy as np
import pytest

import srtc_cli
from srtc_cli import SrtcError, separate
from srtc_cli.core.kernels.threads import limit_threads
from tests.core.scenes import crossing, f_score, film, lost, rms, scenery

QUALITIES = ["plain", "standard", "best"]
OUTPUTS = ["recovered", "background", "foreground", "masks"]
SCENE, OBJECTS = scenery(), crossing()
CLIP = film(SCENE, OBJECTS)
MISSING = lost(CLIP.shape)
COLOUR = film(np.dstack([scenery(seed) for seed in range(3)]), OBJECTS, (250, 30, 30))


def assert_same(one, other):
    for name in OUTPUTS:
        np.testing.assert_array_equal(getattr(one, name), getattr(other, name))


@pytest.mark.parametrize("quality", QUALITIES)
def test_planted_background_and_object_are_recovered(quality):
    result = separate(CLIP, MISSING, quality=quality)
    assert f_score(result.masks, OBJECTS) > (0.85 if quality == "plain" else 0.94)
    assert rms(result.background, SCENE) < (3 if quality == "plain" else 1.2)
    assert rms(result.recovered, CLIP) < 6
    assert result.foreground[OBJECTS].mean() > 80
    np.testing.assert_array_equal(result.recovered[~MISSING], CLIP[~MISSING])


@pytest.mark.parametrize("quality", QUALITIES)
@pytest.mark.parametrize("clip", [CLIP, COLOUR, CLIP.astype(np.uint16) * 16])
def test_values_in_the_gaps_change_nothing(quality, clip):
    other = clip.copy()
    other[MISSING] = np.iinfo(clip.dtype).max
    options = {"quality": quality, "max_iter": 3}
    assert_same(separate(clip, MISSING, **options), separate(other, MISSING, **options))


def test_nan_is_missing():
    clip = CLIP.astype(np.float32)
    assert_same(separate(np.where(MISSING, np.nan, clip)), separate(clip, MISSING))


def test_threads_change_nothing():
    try:
        limit_threads(1)
        alone = separate(COLOUR, MISSING, window=16)
        limit_threads(3)
        assert_same(alone, separate(COLOUR, MISSING, window=16))
    finally:
        limit_threads(None)


@pytest.mark.parametrize(
    "convert",
    [
        lambda clip: clip.astype(np.uint16) * 257,
        lambda clip: clip.astype(np.uint16) * 16,
        lambda clip: clip.astype(np.uint16) * 2 + 30000,
        lambda clip: clip.astype(np.int16) - 500,
        lambda clip: clip.astype(np.float32) / 255,
        lambda clip: clip / 255e6 - 1,
        lambda clip: clip.astype(">u2"),
    ],
)
def test_any_depth_gives_the_same_masks_and_keeps_its_values(convert):
    deep = convert(CLIP)
    result = separate(deep, MISSING)
    assert f_score(result.masks, separate(CLIP, MISSING).masks) > 0.99
    assert result.recovered.dtype == result.background.dtype == deep.dtype.newbyteorder("=")
    np.testing.assert_array_equal(result.recovered[~MISSING], deep[~MISSING])
    assert deep.min() <= result.recovered.min() <= result.recovered.max() <= deep.max()


@pytest.mark.parametrize("quality", QUALITIES)
def test_history_is_reported_and_never_rises(quality):
    heard = []
    result = separate(
        CLIP, MISSING, quality=quality, window=16, tol=1e-6, max_iter=4, on_iteration=heard.append
    )
    assert heard == result.history
    assert {record.window for record in heard} == {0, 1}
    assert not result.converged
    for _, records in groupby(heard, lambda record: (record.window, record.stage)):
        assert all(b.objective <= a.objective for a, b in pairwise(records))


def test_lam_smooths_the_foreground():
    rough, smooth = (separate(CLIP, MISSING, lam=lam) for lam in (0.5, 200))
    quiet = ~MISSING & ~OBJECTS.any(axis=0)
    assert smooth.foreground[quiet].std() < 0.5 * rough.foreground[quiet].std()
    assert smooth.foreground[OBJECTS & ~MISSING].mean() < 0.9 * rough.foreground[OBJECTS].mean()
    assert (rough.masks != smooth.masks).any()
    assert (rough.recovered != smooth.recovered).any()


def test_admm_serves_the_standard_quality():
    result = separate(CLIP, MISSING, solver="admm", max_iter=1)
    assert f_score(result.masks, OBJECTS) > 0.94


@pytest.mark.parametrize("quality", QUALITIES)
@pytest.mark.parametrize("value", [np.uint8(0), np.uint8(255), np.uint16(900), np.float32(-2.5)])
def test_constant_clip_has_no_foreground(quality, value):
    clip = np.full((6, 20, 24), value)
    result = separate(clip, lost(clip.shape), quality=quality)
    assert not result.masks.any()
    np.testing.assert_allclose(result.recovered, clip, atol=1e-3)
    np.testing.assert_allclose(result.background, clip, atol=1e-3)


@pytest.mark.parametrize("quality", QUALITIES)
@pytest.mark.parametrize("shape", [(2, 1, 1), (2, 1, 9), (3, 7, 1, 3), (5, 3, 2), (9, 5, 7, 3)])
def test_tiny_clips(quality, shape):
    clip = np.random.default_rng(0).random(shape)
    missing = lost(shape, 0.4)
    missing[0, 0, 0] = False
    result = separate(clip, missing, quality=quality, window=4, max_iter=3)
    assert result.recovered.shape == result.background.shape == result.foreground.shape == shape
    assert all(np.isfinite(getattr(result, name)).all() for name in OUTPUTS)


@pytest.mark.parametrize("quality", QUALITIES)
def test_pixels_rows_and_frames_never_observed_are_filled(quality):
    missing = np.zeros(CLIP.shape, bool)
    missing[:, 5, 7] = missing[:, 40] = missing[:, :, 0] = missing[[0, 11]] = True
    result = separate(CLIP, missing, quality=quality)
    assert rms(result.recovered[:, 40], SCENE[40]) < 5
    assert rms(result.recovered[[0, 11], 34:], SCENE[34:]) < 4
    assert f_score(result.masks[11], OBJECTS[11]) > 0.7


def test_it_neither_prints_nor_changes_its_arguments(capfd):
    clip, missing = CLIP.copy(), MISSING.copy()
    clip.flags.writeable = missing.flags.writeable = False
    separate(clip[:, ::-1], missing[:, ::-1], background=SCENE[::-1])
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"frames": CLIP[0]}, "time first"),
        ({"frames": CLIP[:1]}, "one frame"),
        ({"frames": np.zeros((4, 8, 8, 4))}, "shape"),
        ({"frames": CLIP > 0}, "integers or floats"),
        ({"frames": [CLIP[0], CLIP[1, :5]]}, "different sizes"),
        ({"frames": np.ma.array(CLIP, mask=MISSING)}, "masked array"),
        ({"missing": MISSING[:3]}, r"\(3, 48, 64\).*\(24, 48, 64\)"),
        ({"missing": np.ones(CLIP.shape)}, "Every pixel"),
        ({"frames": iter(CLIP), "missing": iter(MISSING[:3])}, "missing ends after 3"),
        ({"frames": iter([CLIP[0], CLIP[1, :5]])}, "Frame 1 .* one form"),
        ({"frames": iter(CLIP[:5]), "missing": MISSING}, "missing has 24 frames and the clip 5"),
        ({"missing": [MISSING[0], MISSING[1, :5]]}, "different sizes"),
        ({"frames": ["0.png", "1.png"]}, "one path"),
        ({"frames": iter([])}, "A frame has shape"),
        ({"frames": "absent.mp4"}, "does not exist"),
        ({"scale": 0.5}, "clip in a file"),
        ({"missing": CLIP}, "two-valued"),
        ({"roi": np.ones((3, 3))}, "roi has shape"),
        ({"background": SCENE[:5]}, "background has shape"),
        ({"background": SCENE * np.nan}, "NaN"),
        ({"lam": -1}, "lam"),
        ({"lam": np.nan}, "lam"),
        ({"rank": (1, 2)}, "rank"),
        ({"quality": "good"}, "plain, standard, best"),
        ({"window": 1}, "window"),
    ],
)
def test_bad_arguments_are_named(arguments, words):
    with pytest.raises(SrtcError, match=words) as caught:
        separate(**{"frames": CLIP, **arguments})
    assert isinstance(caught.value, ValueError)


def test_importing_the_package_is_cheap():
    code = "import sys, srtc_cli; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
    assert all(getattr(srtc_cli, name) for name in srtc_cli.__all__)
