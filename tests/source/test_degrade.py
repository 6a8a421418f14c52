import json
from pathlib import Path

import numpy as np
import pytest

from srtc_cli.cli.main import main
from srtc_cli.errors import InputError, OutputError
from srtc_cli.source import degrade as module
from srtc_cli.source.degrade import degrade
from srtc_cli.source.stream import Loss, Selection
from tests.media.clips import Read, assert_same, cut, noise, save_array, save_folder


@pytest.fixture
def clip(tmp_path):
    return save_array(tmp_path / "clip.npy", noise())


@pytest.fixture
def out(tmp_path, clip):
    degrade(clip, tmp_path / "out", Selection(), Loss(0.5))
    return tmp_path / "out"


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.mark.parametrize("dtype", ["u1", "u2", "i2", "f4"])
def test_the_copy_has_the_loss_that_separate_simulates(tmp_path, dtype, capsys):
    clip = save_array(tmp_path / "[b]é.npy", noise().astype(dtype))
    out = tmp_path / "out"
    flags = ["--missing", "40%", "--seed", "3", "--pattern", "lines", "--start", "2", "--json"]
    assert main(["degrade", str(clip), "-o", str(out), *flags]) == 0
    wanted = Read(clip, Loss(0.4, 3, "lines"), start=2)
    copy = Read(out / "frames", Loss(missing_mask=out / "missing"))
    assert_same(copy.missing, wanted.missing)
    assert_same(copy.frames, np.where(wanted.missing[..., None], 0, wanted.frames))
    assert min((out / "missing").iterdir()).name == "000002.png"
    assert sorted(path.name for path in out.iterdir()) == ["degrade.json", "frames", "missing"]
    assert json.loads(capsys.readouterr().out)["missing_ratio"] == wanted.missing.mean()


def test_an_earlier_copy_needs_force(clip, out):
    before = contents(out)
    with pytest.raises(OutputError, match="--force"):
        degrade(clip, out, Selection(), Loss(0.1))
    assert contents(out) == before


def test_force_leaves_no_stale_frame_and_keeps_the_users_files(clip, out):
    (out / "frames" / "notes.txt").touch()
    degrade(clip, out, Selection(frames=2), Loss(0.1), force=True)
    names = sorted(path.name for path in (out / "frames").iterdir())
    assert names == ["000000.png", "000001.png", "notes.txt"]


@pytest.mark.parametrize("name", ["frames/000000.png", "degrade.json", "run.json"])
def test_a_foreign_folder_is_never_touched(tmp_path, clip, name):
    (tmp_path / "out" / name).parent.mkdir(parents=True)
    (tmp_path / "out" / name).write_text("{}")
    before = contents(tmp_path)
    with pytest.raises(OutputError, match="did not make"):
        degrade(clip, tmp_path / "out", Selection(), Loss(0.5), force=True)
    assert contents(tmp_path) == before


def test_a_copy_never_replaces_its_own_input(out):
    with pytest.raises(OutputError, match="is an input"):
        degrade(out / "frames", out, Selection(), Loss(0.5), force=True)


@pytest.mark.parametrize("name", ["out", "new/folder"])
def test_a_failure_leaves_everything_as_it_was(tmp_path, out, name):
    cut(save_folder(tmp_path / "frames", noise()) / "004.png", 0.5)
    before = contents(tmp_path)
    with pytest.raises(InputError):
        degrade(tmp_path / "frames", tmp_path / name, Selection(), Loss(), force=True, strict=True)
    assert contents(tmp_path) == before


def test_a_copy_that_was_half_moved_looks_unfinished_and_can_be_redone(clip, out, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Path, "replace", interrupt)
        degrade(clip, out, Selection(), Loss(0.1), force=True)
    assert not (out / module.RECORD).exists()
    assert degrade(clip, out, Selection(), Loss(0.1), force=True)["frames"] == 6


def test_two_copies_cannot_be_written_to_one_folder(clip, out):
    def start_another(event):
        with pytest.raises(OutputError, match="Another srtc run"):
            degrade(clip, out, Selection(), Loss(), force=True)

    degrade(clip, out, Selection(frames=1), Loss(), force=True, tell=start_another)
    assert len(Read(out / "frames").frames) == 1
