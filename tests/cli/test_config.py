import json

import numpy as np
import pytest

from srtc_cli.media.images import write_image
from tests.jobs.clips import HEIGHT, WIDTH, record_of

TEXT = """
output = 'run'   # Beside this file.
outputs = ["masks", "objects"]
min-area = 5
missing = "20%"
mask = 'lost\u202fé\u3000.png'
roi = ["lost\u202fé\u3000.png", "0,0,8,8", [8, 8, 4, 4]]
start = 2
end = 00:00:00.8
lam = 0.25
gray = true
strict = false
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig"])
def test_keys_are_flags_and_the_command_line_wins(srtc, clip_file, tmp_path, encoding):
    (site := tmp_path / "site").mkdir()
    write_image(site / "lost\u202fé\u3000.png", np.eye(HEIGHT, WIDTH, dtype=bool))
    (site / "cam.toml").write_text(TEXT, encoding, newline="\r\n")
    assert srtc("separate", "--lam", 1, clip_file, "--config", "site/cam.toml").code == 0
    mask = str(site / "lost\u202fé\u3000.png")
    wanted = {
        **{"outputs": ["masks", "objects"], "min_area": 5, "ratio": 0.2, "missing_mask": mask},
        **{"roi": [mask, "0,0,8,8", "8,8,4,4"], "start": 2, "end": 0.8, "lam": 1, "gray": True},
    }
    assert wanted.items() <= record_of(site / "run")["settings"].items()


def test_other_commands_take_their_own_flags(srtc, clip_file, tmp_path):
    (tmp_path / "a.toml").write_text("output = 'copy'\nframes = 3\njson = true")
    assert json.loads(srtc("degrade", clip_file, "--config", "a.toml").out)["frames"] == 3


@pytest.mark.parametrize(
    ("text", "told"),
    [
        ("min_area = 5", "unknown key 'min_area': the nearest is 'min-area'"),
        ("treshold = 5", "the nearest is 'threshold'"),
        ("[separate]\nlam = 1", "in no [table]"),
        ("config = 'a.toml'", "unknown key 'config'"),
        ("mask = 'a'\nmissing-mask = 'b'", "two names"),
        ("min-area = 5.5", "min-area: '5.5' is not a whole number"),
        ("start = 4.5", "start: '4.5' is not a frame index"),
        ("gray = 'no'", "gray: give true or false"),
        ("lam = true", "lam: give a value"),
        ("lam = {a = 1}", "not a table"),
        ("observed-mask = ['a', 'b']", "one path"),
        ("output = ''", "the name is empty"),
        ('mask = "masks\\new.png"', "single quotes"),
        ("format = png", "not TOML (Invalid value (at line 1"),
        pytest.param("a" + ".a" * 15000 + " = 1", "far too long", id="a deep key"),
    ],
)
def test_a_wrong_file_is_one_line_that_names_it(srtc, clip_file, tmp_path, text, told):
    (tmp_path / "a.toml").write_text(text)
    line = srtc("separate", clip_file, "--config", "a.toml").refusal(2)
    assert "a.toml" in line and told in line


def test_an_absent_file_is_one_line(srtc, clip_file):
    assert "Cannot read b.toml" in srtc("separate", clip_file, "--config", "b.toml").refusal(2)


@pytest.mark.parametrize("encoding", ["utf-16", "cp1252"])
def test_another_encoding_is_one_line(srtc, clip_file, tmp_path, encoding):
    (tmp_path / "a.toml").write_text("mask = 'é.png'", encoding)
    assert "not text in UTF-8" in srtc("separate", clip_file, "--config", "a.toml").refusal(2)
