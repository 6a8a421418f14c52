"""Planes and tags come out of an MP4 as they went in."""

import re
from dataclasses import replace

import numpy as np
import pytest

from srtc_cli.core.grid.levels import Levels
from srtc_cli.media.readers import open_clip
from srtc_cli.media.writers import ClipWriter
from tests.media.clips import Read, ffmpeg, save_video, steps
from tests.media.videos import H264, _log, streams_of, traffic

HEIGHT, WIDTH = 32, 64


def save_planes(path, luma, *tags, blue=128, depth=8, layout="yuv420p", count=3):
    """Lossless video. A plane is given by one row, in 8-bit levels."""
    planes = [np.broadcast_to(luma, (HEIGHT, WIDTH))]
    if layout != "gray":
        planes += [np.broadcast_to(row, (HEIGHT // 2, WIDTH // 2)) for row in (blue, 128)]
    frame = np.concatenate(planes, axis=None) * 2 ** (depth - 8)
    data = frame.round().astype("u1" if depth == 8 else "<u2").tobytes() * count
    form = ["-f", "rawvideo", "-pix_fmt", layout + "10le" * (depth > 8), "-s", f"{WIDTH}x{HEIGHT}"]
    ffmpeg(*form, *tags, "-i", "-", "-c:v", "ffv1", *tags, path, data=data)
    return path


def planes_of(path, depth=8):
    """A row of the first frame's luma, and of its Cb."""
    raw = ffmpeg("-i", path, "-frames:v", 1, "-f", "rawvideo", "-")
    values = np.frombuffer(raw, "u1" if depth == 8 else "<u2") / 2 ** (depth - 8)
    return values[:WIDTH], values[HEIGHT * WIDTH :][: WIDTH // 2]


def written_back(path, **changes):
    read = Read(path)
    tags = replace(read.source.playback.tags, **{"crf": 1} | changes)
    writer = ClipWriter(path.parent, "out", "mp4", 25, tags)
    writer.write(0, read.frames, Levels(0, read.source.white / 255))
    return writer.finish()


@pytest.mark.parametrize("depth", [8, 10])
@pytest.mark.parametrize(
    ("levels", "tag"),
    [
        ((16, 90, 200, 235), "tv"),
        ((16, 90, 238, 252), "tv"),
        ((2, 10, 90, 235), "tv"),
        ((2, 10, 238, 252), "tv"),
        ((0, 10, 238, 255), "pc"),
    ],
)
def test_luma_and_its_range_tag_are_kept(tmp_path, levels, tag, depth):
    luma = np.repeat(levels, WIDTH // 4)
    path = save_planes(tmp_path / "a.mkv", luma, "-color_range", tag, depth=depth)
    assert len(np.unique(Read(path).frames)) == 4
    video = written_back(path)
    assert planes_of(video, depth)[0] == pytest.approx(luma, abs=1 if depth == 8 else 0.5)
    assert f"({tag}" in streams_of(video)


def test_nominal_black_stays_0_under_a_bright_sky_and_ringing_widens_nothing(tmp_path):
    assert Read(save_planes(tmp_path / "a.mkv", np.repeat([16, 250], 32))).frames.min() == 0
    ringing = np.r_[[16] * 30, 4, 250, [235] * 32]
    assert open_clip(save_planes(tmp_path / "b.mkv", ringing)).luma == (16, 235)


def test_a_sky_that_brightens_late_in_a_long_clip_is_seen(tmp_path, monkeypatch):
    monkeypatch.setattr("srtc_cli.media.ffmpeg.luma._SEARCHED_PIXELS", 1)
    frames = np.repeat(steps(2)[1:], 60, axis=0) // 2
    brighten = "lutyuv=y='if(gt(val,100),250,val)':enable='gte(n,30)'"
    path = save_video(
        tmp_path / "a.mp4", frames, *H264, "-g", 10, "-vf", f"format=yuv420p,{brighten}"
    )
    assert open_clip(path).luma == (16, 255)


def test_grey_in_limited_range_keeps_its_levels(tmp_path):
    luma = np.repeat([16, 235], 32)
    video = written_back(save_planes(tmp_path / "a.mkv", luma, "-color_range", "tv", layout="gray"))
    assert planes_of(video)[0] == pytest.approx(luma, abs=1)
    assert "(tv" in streams_of(video)


def middle(row):
    weights = np.maximum(row - row[0] - 1.0, 0)
    return weights @ np.arange(len(row)) / weights.sum()


@pytest.mark.parametrize(("siting", "column"), [("left", 32), ("topleft", 32), ("center", 32.5)])
def test_chroma_is_read_and_written_where_it_is_sited(tmp_path, siting, column):
    blue = 128 + 40 * np.exp(-np.square((np.arange(32) - 16) / 3))
    path = save_planes(tmp_path / "a.mkv", 128, "-chroma_sample_location", siting, blue=blue)
    assert middle(Read(path).frames[0, 9, :, 2]) == pytest.approx(column, abs=0.1)
    video = written_back(path)
    assert middle(planes_of(video)[1]) == pytest.approx(16, abs=0.08)
    assert re.search(r"cl:(\w+)", _log(video, "-vf", "showinfo"))[1] == siting


@pytest.mark.parametrize(
    ("turn", "order"),
    [
        (["-display_vflip"], "bff"),
        (["-display_hflip"], "tff"),
        (["-display_rotation", 180], "bff"),
        (["-display_rotation", 90], None),
    ],
)
def test_fields_change_places_when_the_frame_is_turned_over(tmp_path, turn, order):
    fields = "-vf", "setfield=tff", "-flags", "+ildct"
    plain = save_video(tmp_path / "a.mp4", traffic(3, 32, 48), *H264, *fields)
    ffmpeg(*turn, "-i", plain, "-c", "copy", tmp_path / "b.mp4")
    playback = Read(tmp_path / "b.mp4").source.playback
    assert (playback.tags.field_order, bool(playback.lost)) == (order, not order)


def test_the_title_and_creation_time_are_kept_and_the_quality_is_chosen(tmp_path):
    title, created = "-y Été: Duration: 09:00:00.00, rotation of 9", "2021-03-04T05:06:07"
    notes = "-metadata", f"title={title}", "-metadata", f"creation_time={created}Z"
    path = save_video(tmp_path / "a.mkv", traffic(3, 32, 48), *H264, *notes)
    fine = written_back(path).stat().st_size
    video = written_back(path, crf=40)
    assert video.stat().st_size < 0.7 * fine
    assert f": {title}\n" in _log(video) and created in _log(video)
