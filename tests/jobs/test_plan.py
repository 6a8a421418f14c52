import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from srtc_cli.cli.options import parse_size
from srtc_cli.core.damage import defects
from srtc_cli.core.grid.windows import DEFAULT_WINDOW
from srtc_cli.core.pipeline import working_bytes
from srtc_cli.errors import SrtcError
from srtc_cli.jobs.plan import SHORT_WINDOW, SMALLEST_TILE, Needs, make_plan
from srtc_cli.settings import Settings

GIB = 2**30


def video(width, height, channels=3):
    return Needs(
        pixels=width * height,
        input_pixels=width * height,
        channels=channels,
        value_bytes=1,
        solver_bytes=working_bytes(Settings(), channels),
        decoders=1,
        encoders=1,
    )


def test_a_small_clip_gets_the_same_plan_from_any_ample_memory():
    plan = make_plan(video(320, 240), 4 * GIB)
    assert (plan.window, plan.max_voxels) == (DEFAULT_WINDOW, None)
    assert make_plan(video(320, 240), 400 * GIB) == plan


def test_full_hd_in_four_gigabytes_is_tiled_rather_than_cut_short():
    plan = make_plan(video(1920, 1080), 4 * GIB)
    assert plan.window >= SHORT_WINDOW
    assert plan.max_voxels < 1920 * 1080 * plan.window


def test_a_short_clip_is_planned_for_its_own_length():
    needs = replace(video(7680, 4320), most_frames=4)
    assert make_plan(needs, 12 * GIB).window == DEFAULT_WINDOW


@given(
    st.integers(1, 4000),
    st.integers(1, 2200),
    st.integers(GIB // 4, 32 * GIB),
    st.none() | st.integers(4, 300),
)
def test_a_plan_fits_or_the_refusal_names_a_size_that_does(width, height, budget, window):
    needs = video(width, height)
    try:
        plan = make_plan(needs, budget, window)
    except SrtcError as error:
        enough = parse_size(str(error).split("at least ")[1].split()[0])
        assert enough > budget
        plan, budget = make_plan(needs, enough, window), enough
    voxels = plan.max_voxels or needs.pixels * plan.window
    assert needs.held_bytes(plan.window) + voxels * needs.solver_bytes == plan.peak_bytes <= budget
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
    np.save(tmp_path / "wide.npy", np.zeros((4, 1000, 1000), np.uint8))
    command = ("separate", "wide.npy", "--scale", 0.02, "--format", "npy", "--max-memory", "380M")
    monkeypatch.setattr(defects, "find_defects", lambda *_: pytest.fail("it searched"))
    assert "leave out --find-defects" in srtc(*command, "--find-defects").refusal()
    assert srtc(*command).code == 0
