import csv

import numpy as np
import pytest

from benchmarks import datasets, experiments, peers


def test_the_tables_hold_the_sweeps_scores_beside_the_peers(data, capsys):
    flags = ["-o", str(data / "out"), "--missing", "0.1", "--methods", "plain,median"]
    experiments.main([str(data), *flags])
    tables = capsys.readouterr().out
    (row,) = csv.DictReader((data / "out/room/sweep.csv").read_text().splitlines())
    assert f"| room | srtc plain | {float(row['psnr']):.1f} |" in tables
    assert f"| room | srtc plain | {float(row['f']):.3f} / " in tables
    assert f"| room | Inpaint + median | {20 * np.log10(255):.1f} / " in tables


@pytest.mark.parametrize("pattern", datasets.PATTERNS)
def test_each_pattern_loses_its_ratio(pattern):
    assert datasets.lose((40, 100, 130), 0.3, pattern).mean() == pytest.approx(0.3, abs=0.03)


def test_the_median_is_of_observed_values_only():
    frames = np.random.default_rng(0).integers(0, 256, (30, 8, 8, 3), np.uint8)
    missing = datasets.lose(frames.shape, 0.5)
    answer = peers.inpaint_median(peers.Damaged(datasets.damage(frames, missing), missing))
    expected = np.nanmedian(np.where(missing[..., None], np.nan, frames), axis=0)
    assert np.array_equal(answer.background[0], np.rint(expected))


def test_hard_scenes_are_found_by_kind_in_the_folder_of_the_setting(data, capsys, monkeypatch):
    monkeypatch.setenv(datasets.DATA_VARIABLE, str(data))
    experiments.main(["--cases", "still", "--color", "--missing", "0.5", "--methods", "median"])
    assert "| hall | Inpaint + median | 0.9" in capsys.readouterr().out


def test_a_grey_clip_stays_grey_and_is_cut_to_the_cap(data):
    (case,) = datasets.find_cases(data, ["scenes"], 5)
    clip = case.load(color=True)
    assert clip.frames.shape == (5, *clip.background.shape) == (*clip.labels.shape, 1)
