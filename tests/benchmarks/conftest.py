import json

import numpy as np
import pytest

from srtc_cli.media.images import write_image
from tests.report.runs import square, write_folder


@pytest.fixture
def data(tmp_path):
    objects = [square(index).repeat(2, 0).repeat(2, 1) for index in range(14)]
    frames = [np.where(found, 200, 50).astype(np.uint8) for found in objects]
    write_folder(tmp_path / "room/input", dict(enumerate(frames)))
    write_folder(tmp_path / "room/groundtruth", dict(enumerate(objects)))
    write_image(tmp_path / "room/background.png", np.full_like(frames[0], 51))
    cases = {
        "room": {"set": "short", "folder": "room", "first": 2, "frames": 12},
        "hall": {"set": "scenes", "kind": "still", "folder": "room", "first": 0, "frames": 14},
    }
    (tmp_path / "cases.json").write_text(json.dumps(cases))
    return tmp_path
