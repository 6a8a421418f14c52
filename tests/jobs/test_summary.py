import numpy as np
import pytest

from srtc_cli.core.engine.clip import Engine
from tests.jobs.clips import FRAMES, HEIGHT, WIDTH, record_of
from tests.jobs.test_resume import interrupt


@pytest.mark.parametrize(
    ("flags", "idle"),
    [
        (("--missing", 0.3, "--lam", 0.5, "--rho", 1, "--seed", 2), []),
        (("--missing", 0.3, "--solver", "admm"), ["--solver"]),
        (("--rho", 1, "--fill", "background", "--seed", 2), ["--fill", "--rho", "--seed"]),
        (("--rho", 1, "--outputs", "foreground"), []),
        (
            ("--missing-value", 1, "--format", "tiff", "--outputs", "masks"),
            ["--format", "--missing-value"],
        ),
        (("--missing-value", 240, "--crf", 30), ["--crf"]),
    ],
)
def test_a_flag_that_cannot_affect_the_run_is_named(flags, idle, srtc, clip_file, tmp_path):
    assert srtc("separate", clip_file, "-o", "run", "--frames", 8, *flags).code == 0
    warnings = record_of(tmp_path / "run")["warnings"]
    assert sorted(text.split()[0] for text in warnings if "has no effect" in text) == idle


@pytest.mark.parametrize("shown", [[], [2], [FRAMES - 1]])
def test_an_area_is_made_up_only_if_no_window_shows_it(shown, srtc, clip_file, monkeypatch):
    mask = np.zeros((FRAMES, HEIGHT, WIDTH), bool)
    mask[:, 16:, :12] = True
    mask[shown] = False
    np.save("mask.npy", mask)
    command = "separate", clip_file, "-o", "run", "--mask", "mask.npy", "--window", 10
    interrupt(monkeypatch, Engine, "solve", 3)
    assert srtc(*command).code == 130
    assert ("12% of the picture" in srtc(*command, "--resume").err) == (not shown)
