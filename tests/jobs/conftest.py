import sys
from contextlib import closing

import pytest

from tests.jobs.processes import Stage


@pytest.fixture
def stage(tmp_path):
    if sys.platform == "win32":
        pytest.skip("needs POSIX signals")
    with closing(Stage(tmp_path)) as processes:
        yield processes
