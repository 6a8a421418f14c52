import os
from itertools import count

import pytest

from srtc_cli.store.folder import claim
from srtc_cli.store.guards import BusyError
from srtc_cli.store.record import write_run
from tests.jobs.clips import files_of, record_of, save_clip

FAST = ("--format", "npy", "--frames", 8)


@pytest.mark.parametrize("flags", [(), ("--force",), ("--resume",)])
@pytest.mark.parametrize("name", ["holiday.txt", "run.json"])
def test_a_folder_that_srtc_did_not_make_is_never_touched(name, flags, srtc, clip_file, tmp_path):
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine" / name).write_text('{"format_version": 1}')
    assert "did not make" in srtc("separate", clip_file, "-o", "mine", *flags).refusal()
    assert [path.name for path in (tmp_path / "mine").iterdir()] == [name]


def test_a_file_in_the_folders_place_is_one_line(srtc, clip_file):
    assert "not a folder" in srtc("separate", clip_file, "-o", clip_file, "--force").refusal()
    assert "Not a directory" in srtc("separate", clip_file, "-o", clip_file / "run").refusal()


def test_a_finished_run_is_replaced_only_by_a_complete_one(srtc, clip_file, tmp_path):
    run = tmp_path / "run"
    run.mkdir()
    assert srtc("separate", clip_file, "--format", "png", "-o", run).code == 0
    mine = ["notes.txt", "masks/best.png", "recovered/list.txt", "recovered.mp4"]
    for name in [*mine, "report.html", "scores.json"]:
        (run / name).write_text("kept")
    before = files_of(run)
    assert "--force" in srtc("separate", clip_file, *FAST, "-o", run).refusal()
    assert "does not exist" in srtc("separate", "absent", *FAST, "-o", run, "--force").refusal()
    assert (
        "would be overwritten"
        in srtc("separate", clip_file, "-o", run, "--force", "--format", "mp4").refusal()
    )
    assert files_of(run) == before

    assert srtc("separate", clip_file, *FAST, "-o", run, "--force").code == 0
    assert srtc("separate", clip_file, *FAST, "-o", "fresh").code == 0
    assert set(files_of(run)) == {*files_of(tmp_path / "fresh"), *mine}
    assert all((run / name).read_text() == "kept" for name in mine)
    assert not (run / ".srtc").exists()


def test_force_never_removes_an_input(srtc, clip_file, tmp_path):
    run = tmp_path / "run"
    assert srtc("separate", clip_file, *FAST, "-o", run).code == 0
    (tmp_path / "link.npy").symlink_to(run / "recovered.npy")
    before = files_of(run)
    for inputs in [
        [run],
        ["link.npy"],
        [run / "background"],
        [clip_file, "--background", run / "background.png"],
        [clip_file, "--mask", run / "masks" / "000001.png"],
    ]:
        assert "is an input" in srtc("separate", *inputs, *FAST, "-o", run, "--force").refusal()
    batch = (save_clip(tmp_path / "elsewhere" / "run.npy"), run / "recovered.npy")
    clip_file.unlink()  # So that the folder is free for another input of its name.
    assert "is an input" in srtc("separate", *batch, *FAST, "-o", ".", "--force").refusal()
    assert files_of(run) == before
    inside = save_clip(run / "source.npy")
    assert srtc("separate", inside, *FAST, "-o", run, "--force").code == 0
    assert inside.exists()


def test_bad_input_leaves_nothing_behind(srtc, clip_file, tmp_path):
    (tmp_path / "empty.mp4").touch()
    (tmp_path / "loop").symlink_to("loop")
    before = set(tmp_path.rglob("*"))
    assert "loop" in srtc("separate", "loop/clip.mp4").refusal()
    assert "empty" in srtc("separate", "empty.mp4", "-o", "new/run").refusal()
    assert "one frame" in srtc("separate", clip_file, "--frames", 1).refusal()
    assert set(tmp_path.rglob("*")) == before


def test_one_run_holds_a_folder_at_a_time(tmp_path):
    with claim(tmp_path / "run"):
        for _ in range(2):  # A refused claim must not break the lock.
            with pytest.raises(BusyError), claim(tmp_path / "run"):
                pass
    with claim(tmp_path / "run") as folder:
        assert folder.finished is None


class Killed(BaseException):
    pass


def make_run(folder, name, format, frames):
    """A small stand-in for a run, complete but not yet published."""
    settings = {"outputs": ["recovered", "masks"], "format": format}
    record = {"format_version": 1, "version": "1", "input": "x", "frames": frames}
    record |= {"run_id": name, "settings": settings}
    folder.declare(record)
    (folder.target / "masks").mkdir()
    for file in [f"recovered.{format}", *(f"masks/{at:06d}.png" for at in range(frames))]:
        (folder.target / file).write_text(name)
    write_run(folder.target, record)


def test_replacing_a_run_survives_a_kill_before_any_step(monkeypatch, tmp_path):
    expected = {
        "old": {"recovered.mp4", "masks/000000.png", "masks/000001.png", "masks/000002.png"},
        "new": {"recovered.npy", "masks/000000.png", "masks/000001.png"},
    }

    def whole_run(run):
        """The name of the run that the folder claims to hold, having checked that it does."""
        files = {k: v for k, v in files_of(run).items() if not k.startswith((".srtc", "run.json"))}
        assert files.pop("masks/mine.txt") == b"kept"
        name = record_of(run)["run_id"]
        assert files == dict.fromkeys(expected[name], name.encode())
        return name

    def dying(real, steps, last):
        def step(*arguments, **keywords):
            if next(steps) >= last:
                raise Killed
            return real(*arguments, **keywords)

        return step

    for last in count():
        run = tmp_path / str(last)
        with claim(run) as folder:
            make_run(folder, "old", "mp4", 3)
            folder.publish()
        (run / "masks/mine.txt").write_text("kept")
        with claim(run) as folder, monkeypatch.context() as patch:
            make_run(folder, "new", "npy", 2)
            steps = count()
            for name in ("replace", "rename", "unlink", "rmdir"):
                patch.setattr(os, name, dying(getattr(os, name), steps, last))
            try:
                folder.publish()
                break
            except Killed:
                pass
        if (run / "run.json").exists():
            whole_run(run)
        with claim(run):
            assert whole_run(run) == "new"
        assert not (run / ".srtc").exists()
    assert last > 10


@pytest.mark.parametrize("command", ["report", "evaluate", "separate"])
@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('{"job": "nightly", "frames": 3}', "damaged"),
        ("\x00\x01", "damaged"),
        ('{"format_version": 99}', "upgrade srtc"),
    ],
)
def test_every_command_says_why_it_cannot_use_a_record(
    command, text, words, srtc, clip_file, tmp_path
):
    (tmp_path / "run").mkdir()
    (tmp_path / "run" / "run.json").write_text(text)
    before = [clip_file, "--force", "-o"] if command == "separate" else []
    assert words in srtc(command, *before, "run").refusal()
    assert files_of(tmp_path / "run") == {"run.json": text.encode()}
