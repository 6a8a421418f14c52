"""Python gives what the command stores, from a path, a stream or the run's folder."""

import gc
import pickle
import shutil
import tracemalloc
from dataclasses import replace
from itertools import cycle, islice
from pathlib import Path

import numpy as np
import pytest
import tifffile

from srtc_cli import Separation, SrtcError, load_run, separate, separate_windows
from srtc_cli.api import solving
from srtc_cli.media.images import write_image
from srtc_cli.media.readers import open_clip
from tests.core.scenes import crossing, film, lost, scenery
from tests.jobs.clips import save_clip
from tests.media.videos import save_timed

CLIPS = ("recovered", "background", "foreground", "masks")
ALL = "--outputs", "+foreground,objects"
OBJECTS = crossing()
CLIP = film(scenery(), OBJECTS)
MISSING = lost(CLIP.shape)
RELEASES = sorted((Path(__file__).parents[1] / "released").glob("*.zip"))


def assert_same(one, other):
    for name in CLIPS:
        np.testing.assert_array_equal(getattr(one, name), getattr(other, name), name, strict=True)
    for name in ("objects", "tracks", "events"):
        ours, theirs = getattr(one, name), getattr(other, name)
        assert len(ours) and ours.dtype == theirs.dtype
        np.testing.assert_allclose(ours.tolist(), theirs.tolist(), rtol=1e-5, err_msg=name)


def joined(windows):
    """The windows of a clip as one result."""
    parts = {name: np.concatenate([getattr(one, name) for one in windows]) for name in CLIPS}
    tables = (
        np.concatenate(table) for table in zip(*(one._tables for one in windows), strict=True)
    )
    return replace(
        windows[0], **parts, _follow=type(windows[0]._tables).of(*(t.tolist() for t in tables))
    )


def test_a_path_gives_the_commands_results(srtc, tmp_path):
    colour = film(np.dstack([scenery(seed) for seed in range(3)]), OBJECTS, (250, 30, 30))
    np.save("colour.npy", colour)
    assert srtc("separate", "colour.npy", "--outputs", "recovered", "--format", "mp4").code == 0
    video, hole = Path("colour_srtc/recovered.mp4"), np.zeros(CLIP.shape[1:], bool)
    hole[36:44, 20:30] = True
    write_image(tmp_path / "hole.png", hole)
    write_image(tmp_path / "roi.png", np.tri(*hole.shape, 8, dtype=bool))
    flags = "--mask", "hole.png", "--roi", "roi.png", "--start", 2, "--window", 12
    assert srtc("separate", video, "-o", "run", "--format", "npy", *ALL, *flags).code == 0

    run, options = load_run("run"), {"roi": "roi.png", "start": 2, "window": 12}
    result = separate(video, "hole.png", **options)
    assert_same(result, run)
    assert_same(separate(str(video), hole, **options), run)
    assert (result.first_frame, result.converged) == (run.first_frame, run.converged)
    assert result.warnings == run.warnings and "no frame observes" in " ".join(run.warnings)
    assert result.threshold == pytest.approx(run.threshold)
    untimed = [[replace(step, seconds=0) for step in one.history] for one in (result, run)]
    assert untimed[0] == untimed[1]


def test_an_array_gives_the_commands_results(srtc):
    colour = np.stack([CLIP / 255, CLIP / 300, CLIP / 400], -1).astype(np.float32)
    clip = np.where(MISSING[..., None], np.nan, colour)
    clip[::2, 8:12, :, 1] = np.nan
    np.save("in.npy", clip)
    flags = "--fill", "background", "--fps", 10, "--window", 12
    outputs = "--outputs", "+foreground,objects,background-stack"
    assert srtc("separate", "in.npy", "-o", "run", *outputs, *flags).code == 0
    result, run = separate(clip, fill="background", fps=10, window=12), load_run("run")
    assert_same(pickle.loads(pickle.dumps(result)), run)
    np.testing.assert_array_equal(result.recovered[np.isfinite(clip)], clip[np.isfinite(clip)])


def test_absent_frames_are_put_back_as_by_the_command(srtc, tmp_path):
    kept = np.delete(np.arange(24), [11, 12])
    save_timed(tmp_path / "in.mkv", np.stack([CLIP] * 3, -1)[kept], kept / 25)
    assert srtc("separate", "in.mkv", "-o", "run", "--format", "npy", *ALL).code == 0
    result = separate("in.mkv")
    assert_same(result, load_run("run"))
    assert (len(result.masks), len(separate("in.mkv", find_loss=False).masks)) == (24, 22)


def test_a_result_made_from_arrays_has_its_tables():
    result = separate(CLIP)
    public = {name: value for name, value in vars(result).items() if not name.startswith("_")}
    assert_same(Separation(**public), result)


def test_the_windows_add_up_to_the_whole_and_ids_last_across_them(tmp_path):
    np.save(tmp_path / "missing.npy", MISSING)
    windows = list(separate_windows(CLIP, tmp_path / "missing.npy", window=8))
    assert_same(joined(windows), separate(CLIP, MISSING, window=8))
    lengths = [len(one.masks) for one in windows]
    assert [one.first_frame for one in windows] == [0, *np.cumsum(lengths[:-1])]
    for one in windows:
        assert set(one.objects.frame - one.first_frame) <= set(range(len(one.masks)))
        assert set(one.objects.id) == {1}
    row = windows[1].objects[0]
    at = row.frame - windows[1].first_frame
    assert row.mean_value == pytest.approx(windows[1].recovered[at][windows[1].masks[at]].mean())


def test_an_iterator_may_reuse_its_buffer_and_the_caller_may_draw_on_a_window():
    def camera(buffer):
        for frame in CLIP:
            buffer[:] = frame
            yield buffer

    masks = []
    for window in separate_windows(camera(np.empty_like(CLIP[0])), window=8):
        masks += list(window.masks.copy())
        window.recovered[:], window.masks[:] = 0, False
    whole = separate(iter(CLIP), window=8)
    np.testing.assert_array_equal(whole.recovered, CLIP)
    np.testing.assert_array_equal(whole.masks, masks)


def test_an_endless_stream_is_solved_in_the_same_memory():
    small = np.concatenate([CLIP, CLIP[::-1]])
    held = []
    tracemalloc.start()
    for _ in islice(separate_windows(cycle(small), window=24), 9):
        gc.collect()  # It also empties the lists of spare tuples, which fill for a long time.
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert min(held[6:]) < min(held[2:5]) + CLIP.nbytes / 2


@pytest.mark.parametrize("given", ["array", "path", "iterator"])
def test_a_clip_too_large_is_refused_with_the_way_out(given, tmp_path, monkeypatch):
    huge = np.broadcast_to(np.uint8(9), (10**7, 1000, 1000))
    monkeypatch.setattr(solving, "free_memory", lambda: 50_000)
    clips = {"array": huge, "path": save_clip(tmp_path / "in.npy"), "iterator": cycle(CLIP)}
    with pytest.raises(SrtcError, match="separate_windows"):
        separate(
            clips[given], np.broadcast_to(0, huge.shape) if given == "array" else None, window=8
        )


@pytest.mark.parametrize("format", ["png", "mp4"])
def test_stored_frames_are_indexed_as_an_array(srtc, format):
    tifffile.imwrite("in.tif", CLIP.astype(np.uint16) * 16)
    assert srtc("separate", "in.tif", "-o", "run", "--format", format, "--start", 1).code == 0
    run = load_run(Path("run"))
    whole = np.stack(list(run.recovered))
    assert (whole.shape, whole.dtype) == (run.recovered.shape, np.uint16)
    assert np.abs(whole / 16 - CLIP[1:]).mean() <= (3 if format == "mp4" else 0)
    keys = (
        3,
        -1,
        0,
        np.s_[5:1:-2],
        [4, 0, 4],
        np.s_[2, 5:9],
        np.s_[::3, 7, 9],
        np.s_[..., 0],
        np.s_[:0],
    )
    for key in keys:
        np.testing.assert_array_equal(run.recovered[key], whole[key], strict=True)
    with pytest.raises(IndexError):
        run.masks[23]
    with pytest.raises(SrtcError, match="foreground in --outputs"):
        _ = run.foreground
    assert run.objects.frame.min() == 1


def test_a_frame_is_read_only_when_it_is_indexed(srtc, clip_file):
    assert srtc("separate", clip_file, "-o", "run", "--frames", 6, "--outputs", "masks").code == 0
    with pytest.raises(SrtcError, match="objects in --outputs"):
        _ = load_run("run").events
    Path("run/masks/000004.png").write_text("damaged")
    masks = load_run("run").masks
    assert masks[3].dtype == masks[5].dtype == bool
    with pytest.raises(SrtcError, match="000004"):
        masks[4]


@pytest.mark.parametrize("release", RELEASES, ids=lambda archive: archive.stem)
def test_every_releases_runs_open(release, tmp_path):
    shutil.unpack_archive(release, tmp_path)
    folders = [record.parent for record in tmp_path.glob("*/run.json")]
    assert folders
    for folder in folders:
        run = load_run(folder)
        if "masks" in run.record["settings"]["outputs"]:
            masks = np.stack(list(open_clip(folder / "masks").frames(0, None, pytest.fail)))
            np.testing.assert_array_equal(run.masks, masks[..., 0] > 0)
        assert len(run.history) == (folder / "objective.csv").read_text().count("\n") - 1
        assert run.tracks.frames.sum() == len(run.objects) > 0
        assert run.events.last_frame.max() == run.objects.frame.max()
    with pytest.raises(SrtcError, match="unfinished"):
        load_run(tmp_path / "unfinished-npy")


def test_a_channel_of_a_stack_is_taken_with_the_stacks_times(tmp_path):
    path, both = tmp_path / "cells.tif", np.stack([np.zeros_like(CLIP), CLIP], 1)
    tifffile.imwrite(path, both, imagej=True, metadata={"axes": "TCYX", "finterval": 30})
    result = separate(path, channel=1)
    np.testing.assert_array_equal(result.recovered, CLIP)
    (event,) = result.events
    assert event.end_seconds == pytest.approx(30 * (event.last_frame + 1))
    with pytest.raises(SrtcError, match="channel"):
        separate(path, channel=2)
