import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from srtc_cli.cli.options import parse_size
from srtc_cli.core.engine.workspace import SHORT_WINDOW, workspace
from srtc_cli.core.grid.windows import DEFAULT_WINDOW
from srtc_cli.core.loss import defects
from srtc_cli.errors import SrtcError
from srtc_cli.jobs.plan import SMALLEST_TILE, TILED_WINDOW, Needs, make_plan
from srtc_cli.media.images import read_image
from srtc_cli.settings import Settings
from tests.core.scenes import boxes, f_score, film, scenery
from tests.jobs.clips import results_of

GIB = 2**30


def video(width, height, channels=3, quality="standard"):
    return Needs(
        pixels=width * height,
        input_pixels=width * height,
        channels=channels,
        value_bytes=1,
        solver=workspace(Settings(quality=quality), (height, width, channels)),
        decoders=1,
        encoders=1,
    )


def test_a_small_clip_gets_the_same_plan_from_any_ample_memory():
    plan = make_plan(video(320, 240), 4 * GIB)
    assert (plan.window, plan.max_voxels) == (DEFAULT_WINDOW, None)
    assert make_plan(video(320, 240), 400 * GIB) == plan


def test_plain_full_hd_in_four_gigabytes_is_tiled_rather_than_cut_short():
    plan = make_plan(video(1920, 1080, quality="plain"), 4 * GIB)
    assert plan.window >= TILED_WINDOW
    assert plan.max_voxels < 1920 * 1080 * plan.window


def test_full_hd_is_solved_whole_and_alike_from_four_gigabytes_up():
    plan = make_plan(video(1920, 1080), 4 * GIB)
    assert (plan.window, plan.max_voxels) == (SHORT_WINDOW, None)
    assert make_plan(video(1920, 1080), 400 * GIB) == plan


def test_writing_waits_for_its_turn_before_the_window_is_shortened():
    ample, tight = (make_plan(video(1280, 720), size) for size in (4 * GIB, parse_size("1200M")))
    assert (ample.in_turns, tight.in_turns, tight.window) == (False, True, ample.window)


@pytest.mark.parametrize("quality", ["plain", "standard"])
def test_a_short_clip_is_planned_for_its_own_length(quality):
    needs = replace(video(7680, 4320, quality=quality), most_frames=4)
    assert make_plan(needs, 12 * GIB).window == needs.solver.window


def test_results_are_the_same_in_the_least_memory_that_holds_the_window(srtc, tmp_path):
    size = (200, 260)
    objects = boxes(range(0, 240, 10), top=80, side=30, size=size)
    np.save(tmp_path / "clip.npy", film(scenery(size=size), objects))
    command = ("separate", "clip.npy", "--missing", 0.3, "--format", "npy", "--window", 16)
    least = srtc(*command, "--max-memory", "50M").refusal().split("at least ")[1].split()[0]
    results = []
    for memory in (least, "8G"):
        assert srtc(*command, "--max-memory", memory, "-o", memory).code == 0
        results.append(results_of(tmp_path / memory))
        del results[-1]["run.json"]
    assert results[0] == results[1]
    masks = np.stack([read_image(path) for path in sorted((tmp_path / least).glob("masks/*.png"))])
    assert f_score(masks[..., 0] > 0, objects) > 0.9


@given(
    st.integers(1, 4000),
    st.integers(1, 2200),
    st.integers(GIB // 4, 32 * GIB),
    st.none() | st.integers(4, 300),
    st.sampled_from(["plain", "standard"]),
)
def test_a_plan_fits_or_the_refusal_names_a_size_that_does(width, height, budget, window, quality):
    needs = video(width, height, quality=quality)
    try:
        plan = make_plan(needs, budget, window)
    except SrtcError as error:
        enough = parse_size(str(error).split("at least ")[1].split()[0])
        assert enough > budget
        plan, budget = make_plan(needs, enough, window), enough
    voxels = plan.max_voxels or needs.pixels * plan.window
    solving = needs.solver.peak(voxels // plan.window, plan.window)
    held = replace(needs, in_turns=plan.in_turns).held_bytes(plan.window)
    assert held + solving == plan.peak_bytes <= budget
    assert quality == "plain" or plan.max_voxels is None
    assert voxels >= min(SMALLEST_TILE, needs.pixels) * plan.window
    assert window in (None, plan.window)


@pytest.mark.parametrize("flags", [(), ("--window", 20)])
def test_the_command_refuses_when_nothing_fits(flags, srtc, clip_file, tmp_path):
    assert "50M is allowed" in srtc("separate", clip_file, "--max-memory", "50M", *flags).refusal()
    assert not (tmp_path / "clip_srtc").exists()


@pytest.mark.parametrize("channels", [1, 3])
def test_the_search_for_defects_takes_what_is_planned_for_it(channels):
    shape = (500, 600, channels)
    frames = np.random.default_rng(0).integers(0, 256, (4, *shape), np.uint8)
    sample = [(frame, np.zeros(shape[:2], bool)) for frame in frames]
    tracemalloc.start()
    defects.find_defects(sample, shape)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 0.7 < peak / (defects.working_bytes(channels) * 500 * 600) <= 1


def test_a_search_for_defects_that_would_not_fit_never_starts(srtc, monkeypatch, tmp_path):
    np.save(tmp_path / "wide.npy", np.zeros((4, 1500, 1500), np.uint8))
    command = ("separate", "wide.npy", "--scale", 0.02, "--format", "npy", "--max-memory", "440M")
    monkeypatch.setattr(defects, "find_defects", lambda *_: pytest.fail("it searched"))
    assert "leave out --find-defects" in srtc(*command, "--find-defects").refusal()
    assert srtc(*command).code == 0
