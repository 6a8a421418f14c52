import json

import numpy as np
import pytest

from srtc_cli.errors import InputError
from srtc_cli.store.record import read_run, write_run

RECORD = {
    "format_version": 2,
    "version": "1",
    "input": "/é\udcff",
    "frames": 2,
    "settings": {"find_loss": None},
}


def test_a_record_is_strict_json_and_reads_back(tmp_path):
    write_run(tmp_path, RECORD | {"numbers": (float("nan"), np.float32("inf"), np.int64(3))})
    assert json.loads((tmp_path / "run.json").read_text(), parse_constant=pytest.fail)
    assert read_run(tmp_path).items() >= (RECORD | {"numbers": [None, None, 3]}).items()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (None, "holds no run.json"),
        ("{", "damaged"),
        ("[]", "damaged"),
        ('{"format_version": 1}', "damaged"),
        ('{"format_version": 99}', "upgrade srtc"),
    ],
)
def test_what_is_not_a_finished_run_is_refused(text, words, tmp_path):
    if text is not None:
        (tmp_path / "run.json").write_text(text)
    with pytest.raises(InputError, match=words):
        read_run(tmp_path)
