import csv
import json
from dataclasses import fields
from itertools import groupby, pairwise

import numpy as np
import pytest

from srtc_cli.core.kernels.threads import limit_threads
from srtc_cli.core.separate import warnings as doubts
from srtc_cli.history import Iteration
from srtc_cli.jobs.pictures import _equal_runs
from srtc_cli.media.images import read_image, write_image
from srtc_cli.source.selection import Loss, Selection
from srtc_cli.source.stream import open_source
from srtc_cli.store.layout import OUTPUTS
from tests.jobs.clips import (
    FRAMES,
    HEIGHT,
    WIDTH,
    WINDOWS,
    moving_square,
    record_of,
    results_of,
    save_clip,
)


def samples(path, loss=None):
    return list(open_source(path, Selection(), loss or Loss(), warn=pytest.fail).stream())


def frames_in(path):
    return np.stack([sample.frame for sample in samples(path)])


def table(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def test_the_default_run_folder(srtc, clip_file, tmp_path):
    ran = srtc("separate", clip_file, *WINDOWS)
    assert (ran.code, ran.out) == (0, "")
    run = tmp_path / "clip_srtc"
    assert {path.name for path in run.iterdir()} == {
        *("recovered.npy", "background", "background.png", "masks", "preview.png", "samples"),
        *("objective.csv", "frames.csv", "progress.log", "run.json"),
    }
    clip, square = moving_square()
    assert frames_in(run / "recovered.npy").shape[:3] == square.shape
    masks = frames_in(run / "masks")[..., 0]
    assert set(np.unique(masks)) == {0, 255}
    assert 2 * (square & (masks > 0)).sum() / (square.sum() + (masks > 0).sum()) > 0.7
    assert np.abs(read_image(run / "background.png") - np.median(clip, 0)).mean() < 6

    record = record_of(run)
    assert [record[key] for key in ("frames", "height", "width", "channels", "fps", "windows")] == [
        *(FRAMES, HEIGHT, WIDTH, 1, 25, 4)
    ]
    assert record["input"] == str(clip_file) and record["settings"]["ratio"] == 0.3
    assert set(record["seconds"]) == {"read", "solve", "write", "total"}
    shares = [float(row["foreground_share"]) for row in table(run / "frames.csv")]
    assert shares == pytest.approx((masks > 0).mean((1, 2)), abs=1e-5)
    assert "30 frames are stored" in (run / "progress.log").read_text()

    rows = table(run / "objective.csv")
    assert list(rows[0]) == [column.name for column in fields(Iteration)]
    assert sorted({row["window"] for row in rows}) == ["0", "1", "2", "3"]
    assert all(float(a["seconds"]) <= float(b["seconds"]) for a, b in pairwise(rows))
    for _, stage in groupby(rows, lambda row: (row["window"], row["stage"])):
        assert all(float(b["objective"]) <= float(a["objective"]) for a, b in pairwise(stage))


@pytest.mark.parametrize(
    ("format", "name", "dtype"),
    [
        ("png", "recovered", "uint8"),
        ("png", "recovered", "uint16"),
        ("tiff", "recovered.tif", "uint16"),
        ("npy", "recovered.npy", "float32"),
    ],
)
def test_lossless_formats_keep_observed_pixels_and_match_the_reported_psnr(
    format, name, dtype, srtc, tmp_path
):
    clip = moving_square(channels=3)[0].astype(dtype)
    clip *= 1 if dtype == "uint8" else 16
    np.save(tmp_path / "clip.npy", clip)
    assert srtc("separate", "clip.npy", *WINDOWS, "--format", format, "-o", "run").code == 0
    recovered = frames_in(tmp_path / "run" / name)
    missing = np.stack([sample.missing for sample in samples(tmp_path / "clip.npy", Loss(0.3))])
    assert recovered.dtype == dtype
    assert np.array_equal(recovered[~missing], clip[~missing])
    peak = 255.0 if dtype == "uint8" else float(np.ptp(clip))
    error = np.mean((recovered.astype(float) - clip) ** 2)
    record = record_of(tmp_path / "run")
    assert record["recovered_psnr"] == pytest.approx(10 * np.log10(peak**2 / error))
    assert record["missing_ratio"] == pytest.approx(missing.mean())


def test_further_outputs_are_numbered_as_the_input(srtc, clip_file, tmp_path):
    flags = ("--start", 5, "--frames", 20, "--outputs", "model,observed,foreground,background")
    assert srtc("separate", clip_file, *WINDOWS, *flags, "--find-defects", "-o", "run").code == 0
    run = tmp_path / "run"
    assert not any((run / name).exists() for name in ("masks", "recovered.npy"))
    assert read_image(run / "defects.png").shape == (HEIGHT, WIDTH, 1)
    for sample in samples(clip_file, Loss(0.3))[5:25]:
        observed = read_image(run / "observed" / f"{sample.index:06d}.png")
        assert np.array_equal(observed, sample.frame * ~sample.missing[..., None])
    foreground, square = np.load(run / "foreground.npy"), moving_square()[1][5:25]
    assert foreground.dtype == np.float32
    assert foreground[square].mean() > 50 > np.abs(foreground[~square]).mean()
    kept = []
    for path in sorted((run / "model").iterdir()):
        with np.load(path) as model:
            assert int(path.stem) == model["kept_frames"][0]
            parts = model["core"], model["u1"], model["u2"], model["u3"]
            scenes = np.einsum("cijk,hi,wj,tk->thwc", *parts, optimize=True) + model["offset"]
            scene = scenes[list(model["window_frames"]).index(int(path.stem))]
            assert np.abs(scene - read_image(run / "background" / f"{path.stem}.png")).max() < 1
            kept += list(model["kept_frames"])
    assert kept == [int(row["frame"]) for row in table(run / "frames.csv")] == list(range(5, 25))


def test_results_do_not_depend_on_the_thread_count(srtc, tmp_path):
    clip = save_clip(tmp_path / "clip.npy", channels=3)
    try:
        for threads in (1, 3):
            limit_threads(threads)
            flags = ("--outputs", ",".join(OUTPUTS), "-o", threads)
            assert srtc("separate", clip, *WINDOWS, *flags).code == 0
    finally:
        limit_threads(None)
    assert results_of(tmp_path / "1") == results_of(tmp_path / "3")


def test_no_file_depends_on_the_value_of_a_missing_pixel(srtc, tmp_path):
    clip = moving_square()[0]
    missing = np.random.default_rng(1).random(clip.shape) < 0.4
    np.save(tmp_path / "lost.npy", missing[..., 0])
    results = []
    for value in (0, 255):
        np.save(tmp_path / "clip.npy", np.where(missing, value, clip)[..., 0].astype(np.uint8))
        flags = ("--format", "npy", "--outputs", ",".join(OUTPUTS), "-o", value)
        assert srtc("separate", "clip.npy", "--mask", "lost.npy", *flags).code == 0
        results.append(results_of(tmp_path / str(value)))
        del results[-1]["run.json"]["fingerprints"]
    assert results[0] == results[1]
    assert "recovered_psnr" not in results[0]["run.json"]


def test_the_region_of_interest_reaches_the_solver(srtc, clip_file, tmp_path):
    write_image(tmp_path / "left.png", np.tile(np.arange(WIDTH) < 16, (HEIGHT, 1)))
    assert srtc("separate", clip_file, "--roi", "left.png", "--outputs", "masks").code == 0
    masks = frames_in(tmp_path / "clip_srtc" / "masks")
    assert masks[:, :, :16].any() and not masks[:, :, 16:].any()


def test_a_doubt_is_told_once_even_under_quiet(srtc, tmp_path):
    noise = np.random.default_rng(0).integers(0, 256, (FRAMES, HEIGHT, WIDTH), np.uint8)
    np.save(tmp_path / "noise.npy", noise)
    flags = ("--threshold", 1, "--quality", "plain", "--outputs", "masks", "--quiet", "--json")
    ran = srtc("separate", "noise.npy", *WINDOWS, *flags)
    assert ran.err == f"warning: {doubts.MOSTLY_FOREGROUND}\n"
    assert json.loads(ran.out)["warnings"] == [doubts.MOSTLY_FOREGROUND]
    assert doubts.MOSTLY_FOREGROUND in (tmp_path / "noise_srtc" / "progress.log").read_text()


def test_a_black_clip_gives_strict_json_and_empty_masks(srtc, tmp_path):
    np.save(tmp_path / "black.npy", np.zeros((6, HEIGHT, WIDTH), np.uint8))
    assert srtc("separate", "black.npy", "--missing", 0.5, "--format", "npy", "-o", "run").code == 0
    record = json.loads((tmp_path / "run/run.json").read_text(), parse_constant=pytest.fail)
    assert record["foreground_ratio"] == 0 and record["recovered_psnr"] == 100


def test_nothing_observed_is_one_line(srtc, tmp_path):
    np.save(tmp_path / "void.npy", np.full((6, HEIGHT, WIDTH), np.nan, np.float32))
    assert "No pixel is observed" in srtc("separate", "void.npy").refusal()


def test_equal_pictures_are_encoded_once():
    pictures = np.zeros((6, 5, 4), np.uint8)
    pictures[2:4, 0, 0] = 1  # Away from the row that is compared first.
    assert list(_equal_runs(pictures)) == [(0, 2), (2, 4), (4, 6)]
