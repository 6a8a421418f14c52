import csv
import json
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

from srtc_cli.jobs import separate
from srtc_cli.media.images import read_image, write_image
from tests.core.scenes import crossing, film, scenery

SCENE, OBJECTS = scenery(), crossing()[:10]
TRUTHS = "--truth-masks", "masks.npy", "--truth-background", "empty.png"


@pytest.fixture
def sweep(srtc, tmp_path):
    np.save("clip.npy", film(SCENE, OBJECTS))
    np.save("masks.npy", OBJECTS)
    write_image(tmp_path / "empty.png", SCENE.astype(np.uint8))
    return lambda *flags: srtc("sweep", "clip.npy", "-o", "table", *flags)


def table():
    with Path("table/sweep.csv").open(newline="") as file:
        return list(csv.DictReader(file))


def test_a_row_equals_the_same_run_made_alone(sweep, srtc):
    lists = "--missing", "0.2, 60%,0.2", "--quality", "plain,standard", "--seed", 3
    ran = sweep(*lists, *TRUTHS, "--start", 1, "--max-iter", 4, "--outputs", "mot")
    rows = table()
    assert ",".join(rows[0]).startswith(
        "missing,lam,quality,pattern,seed,f,precision,recall,psnr,ssim,background_psnr,"
        "background_ssim,seconds"
    )
    assert [(row["missing"], row["quality"], row["status"]) for row in rows] == [
        (ratio, quality, "done") for ratio in ("0.2", "0.6") for quality in ("plain", "standard")
    ]
    assert ran.out.splitlines()[4].split()[:3] == ["0.6", "standard", f"{float(rows[3]['f']):.4f}"]
    assert "4/4, 60% missing, standard: Wrote 9 frames" in ran.err

    alone = "--missing", 0.6, "--seed", 3, "--start", 1, "--max-iter", 4, "--format", "png"
    assert srtc("separate", "clip.npy", "-o", "alone", *alone).code == 0
    ran = srtc("evaluate", "alone", *TRUTHS, "--truth-video", "clip.npy", "--json")
    scores = {name: section["pooled"] for name, section in json.loads(ran.out).items()}
    background = {f"background_{name}": value for name, value in scores["background"].items()}
    expected = scores["masks"] | scores["video"] | background
    assert {name: float(rows[3][name]) for name in expected} == expected


def test_a_score_with_no_truth_is_empty(sweep):
    rows = json.loads(sweep("--missing", "0,0.3", "--json").out)
    assert [(row["f"], row["psnr"] is None) for row in rows] == [(None, True), (None, False)]
    assert table()[0]["psnr"] == ""


def test_a_failed_run_has_its_row_and_resume_makes_only_that(sweep, monkeypatch):
    run_job = separate.run_job

    def failing(job, tell):
        if job.settings.lam == 1:
            raise MemoryError
        return run_job(job, tell)

    flags = "--missing", 0.3, "--lam", "1,2"
    with monkeypatch.context() as patch:
        patch.setattr(separate, "run_job", failing)
        assert sweep(*flags).code == 1
    failed, done = table()
    assert (failed["status"], failed["psnr"], done["status"]) == ("failed", "", "done")
    assert "Out of memory" in failed["error"] and read_image("table/sweep.png").std() > 0

    assert "--resume" in sweep(*flags).refusal()
    assert table() == [failed, done]
    assert sweep(*flags, "--resume").code == 0
    assert table()[0]["status"] == "done" and table()[1] == done


def test_runs_side_by_side_give_the_same_table(sweep):
    flags = "--missing", 0.3, "--seed", "0,1", *TRUTHS, "--force"
    tables = []
    for jobs in (1, 2):
        assert sweep(*flags, "--jobs", jobs).code == 0
        tables.append([row | {"seconds": ""} for row in table()])
    assert tables[0] == tables[1]


def test_the_figure_shows_the_table_and_the_objective(sweep, monkeypatch):
    drawn, save = [], Figure.savefig
    monkeypatch.setattr(Figure, "savefig", lambda f, *a, **k: [drawn.append(f), save(f, *a, **k)])
    Path("lists.toml").write_text("missing = [0.5, 0.1]\npattern = ['random', 'dead']")
    assert sweep("--config", "lists.toml", "--seed", "0,1", "--frames", 6).code == 0
    rows, panels = table(), {(a.get_title(), a.get_ylabel()): a for a in drawn[0].axes}
    lines = {line.get_label(): line for line in panels["Recovered video", "PSNR (dB)"].lines}
    assert list(lines) == ["pattern random", "pattern dead"]
    means = [np.mean([float(row["psnr"]) for row in rows[at : at + 2]]) for at in (6, 2)]
    assert lines["pattern dead"].get_xydata().tolist() == [[0.1, means[0]], [0.5, means[1]]]
    last = panels["pattern dead", "Objective"].lines[-1]
    history = Path("table", rows[2]["folder"], "objective.csv").read_text().splitlines()
    assert last.get_label() == "50% missing"
    stage = [float(line.split(",")[3]) for line in history if ",completion," in line]
    assert last.get_ydata().tolist() == stage


@pytest.mark.parametrize(
    ("flags", "code", "words"),
    [
        (["--missing", ""], 2, "empty"),
        (["--lam", "1,,2"], 2, "empty"),
        (["--missing", "0,5"], 2, "'5' is not a ratio"),
        (["--quality", "plain,good"], 2, "'good'"),
        (["--pattern", "random,dead"], 2, "--missing"),
        ([f"--{n}={','.join(map(str, range(1, 102)))}" for n in ("lam", "seed")], 2, "10,201 runs"),
        (["masks.npy"], 2, "one clip"),
        (["--truth-masks", "small.npy"], 1, "is 8x8 but each run is 64x48"),
        (["--truth-video", "small.npy"], 1, "is 8x8"),
        (["--truth-background", "clip.npy"], 1, "one picture"),
        (["--truth-masks", "masks.npy", "--truth-start", 50], 1, "no truth"),
        (["--truth-tracks", "absent.txt"], 1, "absent.txt"),
        (["--channel", 2], 1, "channel"),
        (["--mask", "small.npy"], 1, "8x8"),
        (["--roi", "60,0,9,9"], 1, "outside"),
    ],
)
def test_a_bad_value_is_one_line_before_any_run(sweep, flags, code, words):
    np.save("small.npy", np.ones((10, 8, 8), np.uint8))
    assert words in sweep(*flags).refusal(code)
    assert not Path("table").exists()


@pytest.mark.parametrize("name", ["sweep.csv", "sweep.png"])
def test_a_file_of_the_users_is_never_replaced(sweep, name):
    Path("table").mkdir()
    Path("table", name).write_text("mine")
    assert name in sweep("--force").refusal()
    assert Path("table", name).read_text() == "mine"
