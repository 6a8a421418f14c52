import errno
import os
from pathlib import Path

import numpy as np
import pytest

from srtc_cli.jobs.checkpoint import Checkpoint, load_checkpoint, save_arrays, save_checkpoint
from srtc_cli.jobs.plan import Plan
from srtc_cli.jobs.totals import Totals
from srtc_cli.store.layout import OUTPUTS
from tests.jobs.clips import WINDOWS, results_of
from tests.media.clips import linux_only


def test_each_part_gets_its_own_arrays_back(tmp_path):
    states = {"carry": {"a.b": np.arange(3)}, "other": {"a.b": np.ones(2), "c": np.float32(2)}}
    save_checkpoint(tmp_path, Checkpoint(Plan(12, None, 1), Totals(frames=9), states))
    stored = load_checkpoint(tmp_path)
    np.testing.assert_equal(stored.states, states)
    assert (stored.totals, stored.version) == (Totals(frames=9), 4)


def test_nothing_is_pickled(tmp_path):
    with pytest.raises(ValueError, match="pickle"):
        save_arrays(tmp_path / "a.npz", {"a": np.array([{}])})


def content(status):
    return status.st_ino, status.st_size, status.st_mtime_ns


@linux_only
@pytest.mark.parametrize(
    ("arguments", "vouchers"),
    [
        (("separate", *WINDOWS, "--outputs", ",".join(OUTPUTS), "--find-defects"), 5),
        (("separate", *WINDOWS, "--format", "png"), 5),
        (("degrade", "--missing", 0.3), 1),
    ],
)
def test_a_file_and_its_name_are_flushed_before_they_are_vouched_for(
    arguments, vouchers, srtc, clip_file, tmp_path, monkeypatch
):
    run, fsync, replace = tmp_path / "run", os.fsync, Path.replace
    files, names, unsafe = set(), set(), []

    def noting(descriptor):
        status = os.fstat(descriptor)
        files.add(content(status))
        if (path := Path(f"/proc/self/fd/{descriptor}")).is_dir():
            names.update((status.st_ino, entry.name) for entry in path.iterdir())
        fsync(descriptor)

    def is_safe(path):
        named = (path.parent.stat().st_ino, path.name) in names
        return named and (path.is_dir() or content(path.stat()) in files)

    def checking(draft, target):
        if target.name in ("checkpoint.npz", "run.json", "degrade.json"):
            assert content(draft.stat()) in files
            held = (path for path in [run, *run.rglob("*")] if ".srtc-degrade" not in path.parts)
            spared = "progress.log", "lock", draft.name
            unsafe.append([path for path in held if path.name not in spared and not is_safe(path)])
        return replace(draft, target)

    monkeypatch.setattr(os, "fsync", noting)
    monkeypatch.setattr(Path, "replace", checking)
    assert srtc(arguments[0], clip_file, *arguments[1:], "-o", run).code == 0
    assert unsafe == [[]] * vouchers


@linux_only
@pytest.mark.parametrize("name", ["masks/000016.png", "frames.csv", ".recovered.mp4.partial"])
def test_a_disk_found_full_only_on_flushing_leaves_a_run_to_resume(
    name, srtc, clip_file, tmp_path, monkeypatch
):
    def full(descriptor):
        begun = (tmp_path / "run/.srtc/work/checkpoint.npz").exists()
        if begun and Path(f"/proc/self/fd/{descriptor}").readlink().match(name):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    command = "separate", clip_file, *WINDOWS, "--format", "mp4"
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        line = srtc(*command, "-o", "run").refusal()
    assert name in line and "No space left" in line and "--resume" in line
    assert "Resuming after" in srtc(*command, "-o", "run", "--resume").err
    assert srtc(*command, "-o", "whole").code == 0
    assert results_of(tmp_path / "run") == results_of(tmp_path / "whole")


def test_a_file_system_that_cannot_flush_is_no_error(srtc, clip_file, monkeypatch):
    def unable(descriptor):
        raise OSError(errno.EINVAL, "Invalid argument")

    monkeypatch.setattr(os, "fsync", unable)
    assert srtc("separate", clip_file).code == 0
