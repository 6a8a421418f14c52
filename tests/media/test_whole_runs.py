"""Awkward inputs whose right result shows only at the end of `srtc separate`."""

import json

import numpy as np
import pytest

from srtc_cli.cli.main import main
from srtc_cli.core.separate.warnings import NOTHING_OBSERVED
from tests.media.clips import Read, assert_same, cut, save_array, save_folder, save_video


def walker():
    """A bright box crosses a slope of grey."""
    frames = np.tile(np.linspace(40, 120, 48), (16, 32, 1))
    for at, frame in enumerate(frames):
        frame[10:20, 2 * at : 2 * at + 8] = 220
    frames += np.random.default_rng(0).normal(size=frames.shape)
    return np.rint(frames).astype(np.uint8)[..., None]


def separate(clip, *flags, code=0):
    run = clip.with_name(clip.name + "-run")
    assert (
        main(["separate", str(clip), "-o", str(run), "--format", "npy", *map(str, flags)]) == code
    )
    return run


def test_deeper_frames_give_the_same_masks_and_keep_their_depth(tmp_path):
    masks = Read(separate(save_array(tmp_path / "8.npy", walker())) / "masks").frames
    assert 0.04 < (masks > 0).mean() < 0.07
    for gain in (np.uint16(16), np.uint16(257), np.float32(1 / 255)):
        run = separate(save_array(tmp_path / f"{gain}.npy", walker() * gain))
        assert (Read(run / "masks").frames != masks).mean() < 0.001
        assert_same(np.load(run / "recovered.npy"), walker()[..., 0] * gain)


def test_pixels_rows_and_frames_that_are_never_observed_are_filled(tmp_path):
    frames = walker().astype(np.float32)
    frames[:, 3, 5] = frames[:, 27] = frames[8] = np.nan
    recovered = np.load(separate(save_array(tmp_path / "a.npy", frames)) / "recovered.npy")
    error = np.abs(recovered - walker()[..., 0])
    assert np.isfinite(recovered).all()
    assert max(error[:, :8].max(), error[:, 23:].max()) < 8


@pytest.mark.parametrize("level", [0, 90, None])
def test_a_clip_in_which_nothing_moves_has_empty_masks(tmp_path, level):
    still = walker()[:, 21:] if level is None else np.full((8, 12, 16), level)
    run = separate(save_array(tmp_path / "a.npy", still.astype(np.float32)), "--missing", 0.3)
    assert not Read(run / "masks").frames.any()
    assert np.isfinite(np.load(run / "recovered.npy")).all()


@pytest.mark.parametrize(
    ("frames", "cause"), [(np.full((4, 8, 8), np.nan), "observed"), (walker()[:1], "one frame")]
)
def test_a_clip_with_nothing_to_work_on_gets_one_line(tmp_path, capsys, frames, cause):
    run = separate(save_array(tmp_path / "a.npy", frames), code=1)
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert not run.exists()


def test_damage_is_told_on_stderr_and_in_the_record_with_the_name_as_it_is(tmp_path, capsys):
    clip = cut(save_video(tmp_path / "-é 影 5%d: [bold]<i>.mkv", walker(), "-c:v", "ffv1"), 0.8)
    record = json.loads((separate(clip) / "run.json").read_text())
    assert 8 < record["frames"] < 16
    assert any(f"{clip} is damaged" in warning for warning in record["warnings"])
    assert f"{clip} is damaged" in capsys.readouterr().err


def test_the_missing_share_is_printed_so_that_a_wrong_polarity_shows(tmp_path, capsys):
    save_folder(tmp_path / "mask", np.tile(np.arange(48) % 4 > 0, (16, 32, 1)))
    separate(save_folder(tmp_path / "frames", walker()), "--mask", tmp_path / "mask")
    assert "75.0%" in capsys.readouterr().err


@pytest.mark.parametrize("lost", [slice(0, 9), slice(6, 16)])
def test_a_window_with_nothing_observed_is_a_warning(tmp_path, lost):
    frames = walker().astype(np.float32)
    frames[lost] = np.nan
    run = separate(save_array(tmp_path / "a.npy", frames), "--window", 8)
    assert NOTHING_OBSERVED in json.loads((run / "run.json").read_text())["warnings"]
    recovered, seen = np.load(run / "recovered.npy"), np.isfinite(frames[..., 0])
    assert np.isfinite(recovered).all()
    assert_same(recovered[seen], frames[..., 0][seen])
    separate(save_array(tmp_path / "b.npy", frames * np.nan), "--window", 8, code=1)


@pytest.mark.parametrize("dtype", [np.uint16, np.int16, np.float32])
def test_pictures_of_a_deep_clip_keep_one_recorded_scale(tmp_path, dtype):
    frames = walker().astype(dtype) * 4 - (0 if dtype == np.uint16 else 300)
    frames[-1, :3, :3] = 2000
    run = separate(save_array(tmp_path / "a.npy", frames), "--window", 8, "--format", "mp4")
    black, white = json.loads((run / "run.json").read_text())["display_range"]
    assert (black, white) == (min(0, frames.min()), 2000)
    shown = Read(run / "recovered.mp4").frames[..., :1] / 255 * (white - black) + black
    assert np.abs((shown - frames).mean(axis=(1, 2, 3))).max() < 15
    scene = Read(run / "background").frames.astype(float)
    if dtype != np.uint16:
        scene = black + scene / 65535 * (white - black)
    assert np.abs((scene - frames)[:, 22:].mean(axis=(1, 2, 3))).max() < 5
