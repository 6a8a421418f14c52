import re

import numpy as np
import pytest

from benchmarks import race, speed
from benchmarks.runners import stages
from srtc_cli.media.writers import ClipWriter


@pytest.fixture
def video(tmp_path):
    writer = ClipWriter(tmp_path, "street", "mp4", 25.0)
    writer.write(0, np.stack(list(speed.street(20, 72, 96, 3))))
    return writer.finish()


def test_the_rivals_and_the_floor_write_the_same_outputs(video, tmp_path, capsys):
    race.race(race.parse([str(video), "--height", "48", "--frames", "18", "--warm"]), tmp_path)
    out = capsys.readouterr().out
    assert out.startswith("18 frames of 64×48, 50% missing")
    names = [line.split()[0] for line in out.splitlines()[1:]]
    assert names == ["srtc", "OpenCV", "ratio", "floor", "stages"]
    assert [20 < float(psnr) < 60 for psnr in re.findall(r"(\S+) dB", out)] == [True, True]
    ours = list((tmp_path / "srtc").glob("[bm]*/*.png"))
    assert len(ours) == 36
    for path in ours:
        name = path.relative_to(tmp_path / "srtc")
        assert (tmp_path / "opencv" / name).is_file()
        for other in ("floor", "stages"):
            assert (tmp_path / other / name).read_bytes() == path.read_bytes()
    assert all((tmp_path / run / "recovered.mp4").stat().st_size for run in ("opencv", "floor"))


def test_every_stage_is_reached(video, tmp_path):
    code, seconds = stages.run([str(video), "--missing", "0.5", "-o", str(tmp_path / "run")])
    assert code == 0
    assert [stage for stage, spent in seconds.items() if not spent] == []
