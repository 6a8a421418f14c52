import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from srtc_cli.core.engine.recovery import MODEL_ERROR
from srtc_cli.core.engine.window import separate_window
from srtc_cli.core.grid.tiles import OVERLAP, tiles
from srtc_cli.core.grid.windows import Window
from srtc_cli.core.separate.request import Request
from srtc_cli.settings import Settings
from tests.core.scenes import boxes, f_score, film, lost, rms, scenery

SIZE = (110, 150)
OBJECTS = boxes(range(10, 130, 6), top=40, side=24, size=SIZE)
CLIP = film(scenery(size=SIZE), OBJECTS)[..., None]


def solve(clip=CLIP, quality="standard", rank=None, **request):
    window = Window(clip, lost(clip.shape), 100, slice(2, len(clip)))
    history = []
    settings = Settings(quality=quality, rank=rank, max_iter=4)
    return separate_window(
        window, Request(settings=settings, **request), None, history.append
    ), history


@given(st.integers(1, 900), st.integers(1, 900), st.integers(100**2, 700**2))
def test_tiles_cover_the_frame_once_within_the_limit(height, width, limit):
    covered = np.zeros((height, width), int)
    for tile in tiles(height, width, limit):
        covered[tile.outer][tile.kept] += 1
        assert covered[tile.outer].size <= max(limit, (4 * OVERLAP + 4) ** 2)
    assert (covered == 1).all()


def test_tiles_give_what_whole_frames_give():
    whole, _ = solve(quality="plain")
    tiled, history = solve(quality="plain", max_voxels=len(CLIP) * 100**2)
    assert "4" in {record.stage.partition("/")[2] for record in history}
    assert f_score(tiled.masks, whole.masks) > 0.98
    assert rms(tiled.background, whole.background) < 0.5
    assert rms(tiled.recovered, CLIP[2:]) < 1.1 * rms(whole.recovered, CLIP[2:])


def test_the_default_method_runs_its_stages_in_order_and_is_never_tiled():
    (whole, _), (limited, history) = solve(), solve(max_voxels=len(CLIP) * 100**2)
    stages = list(dict.fromkeys(record.stage for record in history))
    assert stages[:2] + stages[-2:] == ["bootstrap", "separation", "completion", "motion"]
    for name in ("masks", "background", "recovered"):
        np.testing.assert_array_equal(getattr(limited, name), getattr(whole, name))


@pytest.mark.parametrize(
    ("quality", "rank"), [("plain", None), ("standard", None), ("standard", (*SIZE, 2))]
)
def test_model_is_the_background_in_the_clips_units(quality, rank):
    result, _ = solve(CLIP * np.float32(3) + 5000, quality, rank, model=True)
    core, rows, columns, time = (result.model[name] for name in ("core", "u1", "u2", "u3"))
    product = np.einsum("cijk,hi,wj,tk->thwc", core, rows, columns, time, optimize=True)
    exact = quality == "plain" or rank
    allowed = 0.01 if exact else MODEL_ERROR * result.levels.step * len(CLIP) / (len(CLIP) - 2)
    assert rms(product[2:] + result.model["offset"], result.background) < allowed
    np.testing.assert_allclose(time.T @ time, np.eye(time.shape[1]), atol=1e-9)


def test_cut_is_reported_by_its_place_in_the_stream():
    clip = CLIP.copy()
    clip[9:] = film(scenery(seed=5, size=SIZE), OBJECTS)[9:, ..., None]
    assert solve(clip)[0].cuts == [109]
    assert solve()[0].cuts == []


def test_without_pictures_the_masks_are_the_same_and_any_frame_can_still_be_drawn():
    clip = CLIP.repeat(2, axis=1).repeat(2, axis=2)
    (whole, _), (bare, history) = solve(clip), solve(clip, pictures=False)
    np.testing.assert_array_equal(bare.masks, whole.masks)
    assert not bare.recovered
    assert "completion" not in {record.stage for record in history}
    recovered, background = bare.pictures(5)
    np.testing.assert_array_equal(background, whole.background[5])
    assert rms(recovered, clip[7]) < 3
