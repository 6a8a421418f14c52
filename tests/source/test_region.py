"""--roi, from its text to the masks."""

import hashlib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from srtc_cli.cli.options import parse_region
from srtc_cli.media.images import read_image, write_image
from srtc_cli.source.region import region_of
from srtc_cli.source.selection import Loss, Rectangle, Selection
from srtc_cli.source.stream import open_source
from tests.jobs.clips import HEIGHT, WIDTH, moving_square, record_of


def box(left, top, width, height, size=(HEIGHT, WIDTH)):
    region = np.zeros(size, bool)
    region[top : top + height, left : left + width] = True
    return region


def masks_in(folder):
    return np.stack([read_image(path).squeeze() > 0 for path in sorted(folder.glob("masks/*"))])


@given(st.builds(Rectangle, *[st.integers(0, 9999)] * 2, *[st.integers(1, 9999)] * 2))
def test_a_rectangle_reads_back(rectangle):
    assert parse_region(str(rectangle)) == parse_region(str(rectangle).replace(",", ", "))
    assert parse_region(str(rectangle)) == rectangle


@pytest.mark.parametrize("name", ["absent.png", "gate, north.png", "1,2,3,4.png", "frames"])
def test_what_looks_like_a_name_is_left_for_the_job_to_open(name):
    assert parse_region(name) == Path(name)


def test_rectangles_and_pictures_make_a_union(srtc, clip_file, tmp_path):
    write_image(tmp_path / "a.png", box(12, 0, 5, HEIGHT))
    write_image(tmp_path / "b.png", box(17, 0, 3, HEIGHT))
    parts = ["0,0,8,12", "a.png", "24,10,8,14", "b.png"]
    assert srtc("separate", clip_file, *(f"--roi={part}" for part in parts), "-o", "run").code == 0
    region = box(0, 0, 8, 12) | box(12, 0, 8, HEIGHT) | box(24, 10, 8, 14)
    seen = masks_in(tmp_path / "run").any(axis=0)
    assert not seen[~region].any() and seen[region & moving_square()[1].any(axis=0)].all()
    stored = record_of(tmp_path / "run")["settings"]["roi"]
    assert stored == [str(tmp_path / part) if "png" in part else part for part in parts]
    assert srtc("report", "run").code == 0


@pytest.mark.parametrize("scale", [0.5, 2])
def test_a_rectangle_is_in_the_inputs_pixels(clip_file, scale):
    source = open_source(clip_file, Selection(scale=scale), Loss(), warn=pytest.fail)
    expected = box(*(int(scale * n) for n in (4, 6, 28, 10)), size=(source.height, source.width))
    assert np.array_equal(region_of(source, [Rectangle(4, 6, 28, 10)]), expected)


def test_an_existing_file_wins(srtc, clip_file, tmp_path):
    write_image(tmp_path / "right.png", box(16, 0, 16, HEIGHT))
    (tmp_path / "right.png").rename(tmp_path / "0,0,16,24")
    assert srtc("separate", clip_file, "--roi", "0,0,16,24", "-o", "run").code == 0
    masks = masks_in(tmp_path / "run")
    assert masks[..., 16:].any() and not masks[..., :16].any()


@pytest.mark.parametrize(
    ("flags", "code", "words"),
    [
        *(([text], 2, "X,Y,W,H") for text in ["", "1,2,3", "1,2,3,4,5", "a,b,c,d", "1.5,2,3,4"]),
        (["8x8+0+0"], 2, "X,Y,W,H"),
        (["1,2,0,4"], 2, "from 1 up"),
        (["1,2,3,-4"], 2, "from 1 up"),
        (["-1,2,3,4"], 2, "inside the frame"),
        (["32,0,1,1"], 1, "reaches outside"),
        (["0,20,8,5", "--scale", 2], 1, "Y+H within 24"),
        (["3,3,1,1", "--scale", 0.5], 1, "leaves no pixel"),
    ],
)
def test_a_bad_rectangle_gets_one_line(srtc, clip_file, tmp_path, flags, code, words):
    assert words in srtc("separate", clip_file, "-o", "run", "--roi", *flags).refusal(code)
    assert not (tmp_path / "run").exists()


def test_resume_compares_the_union_in_any_order(srtc, clip_file):
    command = ("separate", clip_file, "-o", "run", "--resume", "--json")
    assert srtc(*command, "--roi", "0,0,9,9", "--roi", "9,9,1,1").code == 0
    assert '"skipped"' in srtc(*command, "--roi", "9,9,1,1", "--roi", "0,0,9,9").out
    for flags in (), ("--roi", "0,0,9,9"), ("--roi", "0,0,9,9", "--roi", "9,9,2,1"):
        assert "--roi has changed" in srtc(*command, *flags).refusal()


def test_one_picture_is_recorded_as_earlier_releases_did(srtc, clip_file, tmp_path):
    picture = tmp_path / "left.png"
    write_image(picture, box(0, 0, 16, HEIGHT))
    command = ("separate", clip_file, "--roi", "left.png", "-o", "run", "--resume", "--json")
    assert srtc(*command).code == 0
    record, data = record_of(tmp_path / "run"), picture.read_bytes()
    assert record["settings"]["roi"] == str(picture)
    assert record["fingerprints"].keys() == {"input", "roi"}
    digest = hashlib.sha256(b"\0%d\0%b" % (len(data), data)).hexdigest()
    assert record["fingerprints"]["roi"] == digest[:32]
    assert '"skipped"' in srtc(*command).out
