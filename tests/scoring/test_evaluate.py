import json

import cv2
import numpy as np
import pytest
import tifffile

from srtc_cli.cli.main import main
from srtc_cli.media.images import write_image
from srtc_cli.store.record import read_run
from srtc_cli.store.scores import read_scores
from tests.core.scenes import crossing, film, scenery
from tests.media.videos import save_timed
from tests.report.runs import HEIGHT, WIDTH, make_run, square, write_folder


@pytest.fixture
def scores(capsys):
    def evaluate(*arguments):
        capsys.readouterr()
        assert main(["evaluate", *map(str, arguments), "--json"]) == 0, capsys.readouterr().err
        return json.loads(capsys.readouterr().out)

    return evaluate


@pytest.fixture
def sequence(tmp_path):
    """Laid out as CDnet's are."""
    frames = {index + 1: square(index) for index in range(12)}
    write_folder(tmp_path / "sequence/input", frames, "in{:06d}.png")
    write_folder(tmp_path / "sequence/groundtruth", frames, "gt{:06d}.png")
    return tmp_path / "sequence"


@pytest.fixture
def run(tmp_path, sequence):
    return make_run(tmp_path / "run", sequence, range(2, 10))


def flat(tmp_path, level, shape=(HEIGHT, WIDTH), dtype=np.uint8):
    write_image(tmp_path / "flat.png", np.full(shape, level, dtype))
    return tmp_path / "flat.png"


@pytest.mark.parametrize("given", [".", "groundtruth"])
def test_cdnet_regions_limit_what_is_scored(run, sequence, scores, given):
    (sequence / "temporalROI.txt").write_text("5 8")
    roi = np.zeros((HEIGHT, WIDTH), np.uint8)
    roi[:, 8:] = 255
    cv2.imwrite(str(sequence / "ROI.bmp"), roi)
    masks = scores(run, "--truth-masks", sequence / given, "--by-frame")["masks"]
    assert masks["by_frame"]["frame"] == [4, 5, 6, 7]
    assert masks["by_frame"]["f"] == [1, 1, None, 1]
    assert masks["counts"]["true_positives"] == 3 * 64
    assert sum(masks["counts"].values()) == 4 * HEIGHT * (WIDTH - 8)


def test_pooled_and_mean_scores_reach_the_table(run, sequence, capsys):
    write_image(sequence / "groundtruth/gt000003.png", square(2) | square(3) | square(4))
    assert main(["evaluate", str(run), "--truth-masks", str(sequence), "--by-frame"]) == 0
    out, err = capsys.readouterr()
    rows = [line.split() for line in out.splitlines()]
    assert ["2", "1.0000", "0.3333", "0.5000"] in rows
    assert ["Masks", "F", f"{16 / 18:.4f}", f"{7.5 / 8:.4f}", "8"] in rows
    assert "frame 2 with its gt000003.png" in err


def test_scores_are_saved_by_kind_and_only_for_their_own_run(tmp_path, run, sequence, scores):
    scores(run, "--truth-masks", sequence)
    background = scores(run, "--truth-background", flat(tmp_path, 170))["background"]
    assert background["pooled"]["psnr"] == pytest.approx(20 * np.log10(255 / 10))
    assert list(read_scores(run, read_run(run))) == ["masks", "background"]
    assert read_scores(run, read_run(run) | {"run_id": "second"}) == {}


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda run, truth: (run / "masks/000004.png").unlink(), "7 of the run's 8 frames"),
        (lambda run, truth: (run / "masks").rename(run / "gone"), "--outputs"),
        (lambda run, truth: (truth / "groundtruth/gt000005.png").write_text("x"), "gt000005.png"),
        (
            lambda run, truth: (truth / "temporalROI.txt").write_text("11 12"),
            "only frames 10 to 11",
        ),
        (lambda run, truth: flat(truth, 0).rename(truth / "roi.BMP"), "out of scope"),
        (lambda run, truth: flat(truth, 9, (9, 9)).rename(truth / "ROI.bmp"), "but the run is"),
    ],
)
def test_bad_masks_or_truth_are_one_line(run, sequence, capsys, spoil, words):
    spoil(run, sequence)
    assert main(["evaluate", str(run), "--truth-masks", str(sequence)]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert words in line
    assert not (run / "scores.json").exists()


def test_truth_of_another_depth_or_none_at_all_is_refused(tmp_path, run, capsys):
    deep = flat(tmp_path, 180, dtype=np.uint16)
    assert main(["evaluate", str(run), "--truth-background", str(deep)]) == 1
    assert "holds uint16 values" in capsys.readouterr().err
    assert main(["evaluate", str(run)]) == 2
    assert "--truth-masks" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("format", "dtype", "flags"),
    [
        ("png", np.uint8, "--gray --scale 0.5"),
        ("tiff", np.uint16, "--scale 0.7"),
        ("npy", np.float32, "--gray"),
        ("mp4", np.uint8, "--gray"),
        ("mp4", np.uint8, ""),
    ],
)
def test_real_runs_score_in_every_format(tmp_path, scores, format, dtype, flags):
    objects = np.stack([square(index) for index in range(14)]).repeat(2, 1).repeat(2, 2)
    ramp = np.linspace(20, 90, 2 * WIDTH)[:, None] + [0, 10, 20]
    np.save(tmp_path / "clip.npy", (ramp + 120 * objects[..., None]).astype(dtype))
    np.save(tmp_path / "objects.npy", objects)
    options = f"--missing 0.1 --start 3 --format {format} {flags} --quiet".split()
    run = tmp_path / "run"
    assert main(["separate", str(tmp_path / "clip.npy"), "-o", str(run), *options]) == 0
    video = scores(run)["video"]
    assert (video["first_frame"], video["frames"]) == (3, 11)
    expected = read_run(run)["recovered_psnr"]
    if format == "mp4":  # One frame out of step would give 18 dB.
        assert video["pooled"]["psnr"] > min(expected - 2, 30)
    else:
        assert video["pooled"]["psnr"] == pytest.approx(expected, abs=0.2)
    assert scores(run, "--truth-masks", tmp_path / "objects.npy")["masks"]["pooled"]["f"] > 0.5


def test_a_pipe_is_not_its_own_truth(run, srtc):
    record = json.loads((run / "run.json").read_text())
    (run / "run.json").write_text(json.dumps(record | {"input": "-", "recovered_psnr": 40.0}))
    assert "--truth-video" in srtc("evaluate", run).refusal(2)


def test_pixels_that_were_really_lost_are_no_truth(tmp_path, srtc, scores, clip_file):
    clip = np.load(clip_file)
    hole = np.zeros(clip.shape[1:], bool)
    hole[4:20, 4:20] = True
    write_image(tmp_path / "hole.png", hole)
    found = []
    for rubbish in (0, 255):
        np.save("in.npy", np.where(hole, np.uint8(rubbish), clip[:10]))
        flags = [
            "--mask",
            "hole.png",
            "--missing",
            "0.3",
            "--format",
            "npy",
            "-o",
            "run",
            "--force",
        ]
        assert srtc("separate", "in.npy", *flags).code == 0
        found.append(scores("run")["video"]["pooled"])
    assert found[0] == found[1]
    assert found[0]["psnr"] == pytest.approx(read_run("run")["recovered_psnr"])


def test_the_background_of_floats_is_scored_in_their_units(srtc, scores, clip_file):
    found = []
    for scale in (np.uint8(1), 1 / 255):
        clip = np.load(clip_file)[:12]
        np.save("in.npy", clip * scale)
        np.save("empty.npy", np.median(np.load(clip_file), axis=0).astype(np.uint8) * scale)
        assert (
            srtc("separate", "in.npy", "-o", "run", "--force", "--outputs", "background").code == 0
        )
        found.append(scores("run", "--truth-background", "empty.npy")["background"]["pooled"])
    assert found[1]["psnr"] == pytest.approx(found[0]["psnr"], abs=1.5)


@pytest.mark.parametrize(("high", "wide"), [(0, 5), (4, 0), (4, -5)])
def test_a_region_of_nearly_the_size_counts_where_it_overlaps(run, sequence, scores, high, wide):
    cv2.imwrite(str(sequence / "ROI.bmp"), np.full((HEIGHT + high, WIDTH + wide), 255, np.uint8))
    masks = scores(run, "--truth-masks", sequence)["masks"]
    assert masks["pooled"]["f"] == 1
    assert sum(masks["counts"].values()) == 8 * HEIGHT * min(WIDTH, WIDTH + wide)


def test_a_requirement_that_fails_is_named_after_the_scores(run, sequence, srtc):
    write_image(sequence / "groundtruth/gt000003.png", square(2) | square(3) | square(4))
    command = "evaluate", run, "--truth-masks", sequence, "--require", " Precision >= 1"
    assert srtc(*command, "--require", "f<0.9").code == 0
    ran = srtc(*command, "--require", "f>=0.9", "--require", "recall>.8", "--json")
    assert ran.refusal() == (
        "error: f>=0.9 does not hold: f is 0.888889. recall>0.8 does not hold: recall is 0.8."
    )
    assert json.loads(ran.out)["masks"]["pooled"]["recall"] == 0.8


@pytest.mark.parametrize(
    ("bound", "code", "words"),
    [
        ("iou>=0.5", 2, "one of f, precision"),
        ("f", 2, "in quotes"),
        ("f>=nan", 2, "such as"),
        ("idf1>=0.5", 1, "--truth-tracks"),
        ("psnr>=30", 1, "--truth-video"),
    ],
)
def test_a_bad_requirement_is_refused_before_scoring(run, sequence, srtc, bound, code, words):
    assert words in srtc("evaluate", run, "--truth-masks", sequence, "--require", bound).refusal(
        code
    )
    assert not (run / "scores.json").exists()


def test_another_tools_output_scores_as_a_run_would(tmp_path, sequence, scores):
    run = make_run(tmp_path / "whole", sequence)
    write_image(sequence / "groundtruth/gt000003.png", square(2) | square(3))
    truths = "--truth-masks", sequence, "--truth-video", sequence / "groundtruth"
    np.save(tmp_path / "masks.npy", [square(index) for index in range(12)])
    np.save(tmp_path / "video.npy", np.full((12, HEIGHT, WIDTH, 3), 120, np.uint8))
    other = "--masks", tmp_path / "masks.npy", "--recovered", tmp_path / "video.npy"
    assert scores(*other, *truths) == scores(run, *truths)


def test_another_tools_masks_pair_by_their_numbers(tmp_path, sequence, scores):
    some = {number: square(number - 1) for number in range(5, 9)}
    theirs = write_folder(tmp_path / "theirs", some, "bin{:06d}.png")
    masks = scores("--masks", theirs, "--truth-masks", sequence)["masks"]
    assert (masks["pooled"]["f"], masks["frames"], masks["first_truth"]) == (1, 4, "gt000005.png")


@pytest.mark.parametrize(
    ("flags", "code", "words"),
    [
        ("--truth-masks sequence", 2, "either RUN_DIR"),
        ("run --masks small.npy --truth-masks sequence", 2, "either RUN_DIR"),
        ("--masks small.npy --truth-video sequence", 2, "--masks goes with"),
        ("--masks small.npy --truth-masks sequence", 1, "but small.npy is 9x8"),
    ],
)
def test_another_tools_output_that_cannot_be_scored(run, srtc, flags, code, words):
    np.save("small.npy", np.ones((12, 8, 9), bool))
    assert words in srtc("evaluate", *flags.split()).refusal(code)


@pytest.mark.parametrize("unit", [1e-300, 1e300])
def test_scores_are_the_same_in_any_units(srtc, scores, unit):
    truth = np.stack([square(index) for index in range(3)]) * 20.0 - 5
    np.save("truth.npy", truth * unit)
    np.save("theirs.npy", (truth + 2) * unit)
    video = scores("--recovered", "theirs.npy", "--truth-video", "truth.npy")["video"]
    assert video["pooled"]["psnr"] == pytest.approx(20) and 0 < video["pooled"]["ssim"] < 1


@pytest.mark.parametrize("start", [0, 14])
def test_truth_may_count_absent_frames_or_leave_them_out(tmp_path, srtc, scores, start):
    objects, kept = crossing(), np.delete(np.arange(24), [11, 12])
    save_timed(tmp_path / "in.mkv", np.stack([film(scenery(), objects)] * 3, -1)[kept], kept / 25)
    assert srtc("separate", "in.mkv", "-o", "run", "--start", start, "--outputs", "masks").code == 0
    found = []
    for truth in (objects, objects[kept]):
        np.save("truth.npy", truth)
        by_frame = scores("run", "--truth-masks", "truth.npy", "--by-frame")["masks"]["by_frame"]
        found.append(dict(zip(by_frame["frame"], by_frame["f"], strict=True)))
    assert list(found[1]) == list(kept[kept >= start]) and found[1].items() <= found[0].items()


def test_the_truth_of_a_channel_is_that_channel_or_the_whole_stack(srtc, scores, clip_file):
    clip = np.load(clip_file)[:6]
    np.save("alone.npy", clip)
    both = np.stack([255 - clip, clip], 1)
    for name in ("in.tif", "whole.tif"):
        tifffile.imwrite(name, both, imagej=True, metadata={"axes": "TCYX"})
    assert srtc("separate", "in.tif", "-o", "run", "--channel", 1, "--missing", 0.2).code == 0
    own = scores("run")["video"]["pooled"]
    for truth in ("alone.npy", "whole.tif"):
        assert scores("run", "--truth-video", truth)["video"]["pooled"] == own
