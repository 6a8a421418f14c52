"""The commands that the README and the recipes give for the sample clip, run as they stand."""

import csv
import re
import shlex
from pathlib import Path

import numpy as np
import pytest

from srtc_cli import load_run
from srtc_cli.media.images import read_image

ROOT = Path(__file__).parents[1]


def commands(page, heading):
    """The arguments of each `srtc` command under a heading."""
    text = (ROOT / page).read_text(encoding="utf-8").replace("\\\n", "")
    section = text.split(f"## {heading}\n")[1].split("\n## ")[0]
    lines = (shlex.split(line, comments=True) for line in re.findall(r"(?m)^ *srtc (.*)", section))
    return [[ROOT / w if w.startswith("sample_data/") else w for w in words] for words in lines]


def test_the_paper_is_reproduced_on_a_small_part_of_the_clip(srtc):
    (sweep,) = commands("README.md", "Reproduce the paper")
    assert srtc(*sweep, "--frames", 16, "--scale", 0.4).code == 0
    rows = list(csv.DictReader(Path("paper/sweep.csv").read_text().splitlines()))
    for quality in ("plain", "standard"):
        psnr = [float(row["psnr"]) for row in rows if row["quality"] == quality]
        assert len(psnr) == 5 and psnr == sorted(psnr, reverse=True)
    assert all(0 < float(row["f"]) <= 1 and float(row["background_psnr"]) > 20 for row in rows)
    assert read_image("paper/sweep.png").std() > 0


@pytest.mark.parametrize(("flags", "code"), [([], 0), (["--max-iter", 1], 1)])
def test_the_smoke_test_passes_and_tells_a_solver_that_stops_early(srtc, flags, code):
    separate, evaluate = commands("docs/recipes.md", "A smoke test for CI")
    assert srtc(*separate, *flags).code == 0
    ran = srtc(*evaluate)
    assert (ran.code, "does not hold" in ran.err) == (code, bool(code)), ran.out


def test_a_clock_is_removed_whatever_it_shows(srtc):
    (separate,) = commands("docs/recipes.md", "A burnt-in clock or a logo")
    scene = read_image(ROOT / "sample_data/street_background.png")
    clip = np.stack([scene] * 4)
    clip[:, 8:22, 8:104] = np.random.default_rng(0).integers(0, 2, (4, 14, 96, 1)) * 255
    np.save("clock.npy", clip)
    assert srtc("separate", "clock.npy", *separate[2:], "--format", "npy").code == 0
    run = load_run("clean")
    assert np.abs(run.recovered[:, 8:22, 8:104] - scene[8:22, 8:104].astype(int)).mean() < 20
    assert not np.any(run.masks)
