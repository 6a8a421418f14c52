import numpy as np
import pytest

from srtc_cli.media.ffmpeg.clock import ClockPass
from srtc_cli.media.video import VideoClip
from tests.media.clips import assert_same, ffmpeg, save_video
from tests.media.videos import H264, concatenated, traffic

FRAMES = traffic(200, 32, 48)
GROUPS = "-g", 20, "-bf", 2, "-sc_threshold", 0


def frames_of(clip, *selection):
    start, stop, step = selection
    return np.stack([*clip.frames(start, stop, pytest.fail, step)])


@pytest.fixture
def decoded(monkeypatch):
    """The stamp of each frame that any pass meets."""
    stamps, add = [], ClockPass.add
    monkeypatch.setattr(
        ClockPass, "add", lambda own, stamp: (stamps.append(stamp), add(own, stamp))
    )
    return stamps


@pytest.mark.parametrize("suffix", ["mp4", "mkv", "ts"])
def test_a_late_start_is_sought_and_gives_the_same_frames(tmp_path, decoded, suffix):
    path = save_video(tmp_path / f"a.{suffix}", FRAMES, *H264, *GROUPS, rate="30000/1001")
    whole = VideoClip(path)
    frames = frames_of(whole, 0, None, 1)
    decoded.clear()
    clip = VideoClip(path)
    assert clip.index_at(5.9, 25) == 177
    clip.begin_at(177)
    assert_same(frames_of(clip, 177, None, 2), frames[177::2])
    assert clip.times(0, 999) == pytest.approx(whole.times(0, 999), abs=2e-6)
    assert len(decoded) < 60


@pytest.mark.parametrize("codec", ["libx264", "libx265"])
def test_a_frame_lost_long_before_the_start_shifts_no_index(tmp_path, codec):
    quiet = "-x265-params", "log-level=none:pools=1"
    coding = "-c:v", codec, "-pix_fmt", "yuv420p", *GROUPS, *quiet
    path = save_video(tmp_path / "a.mkv", FRAMES, *coding, "-bsf:v", "noise=drop='eq(n,22)'")
    frames = [*VideoClip(path).frames(0, None, print)]
    assert_same(next(VideoClip(path).frames(150, 151, print)), frames[150])


@pytest.mark.parametrize("kind", ["open groups", "edit list", "restart", "intra refresh"])
def test_files_whose_packets_may_mislead_give_the_same_frames_too(tmp_path, kind):
    coding = {"open groups": "open-gop=1", "intra refresh": "intra-refresh=1"}.get(kind, "ref=2")
    path = save_video(tmp_path / "a.ts", FRAMES, *H264, *GROUPS, "-x264-params", coding)
    if kind == "restart":
        path = concatenated(tmp_path / "b.ts", path, path)
    elif kind == "edit list":
        ffmpeg("-i", path, "-c", "copy", tmp_path / "b.mp4")
        ffmpeg("-ss", 0.3, "-i", tmp_path / "b.mp4", "-c", "copy", path := tmp_path / "c.mp4")
    frames = [*VideoClip(path).frames(0, None, print)]
    for start in 119, 120, len(frames) - 1:
        found = [*VideoClip(path).frames(start, start + 3, print)]
        assert_same(np.stack(found), np.stack(frames[start : start + 3]))
