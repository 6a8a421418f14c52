import subprocess
import sys

import numba
import pytest

from srtc_cli.core.grid.jit import LIGHT_LOADING

SCRIPT = """
import sys
import numpy as np
from srtc_cli.core.grid.jit import kernel

@kernel
def doubled(values):
    result = np.empty_like(values)
    for at in range(len(values)):
        result[at] = 2 * values[at]
    return result

print(doubled(np.arange(3)).sum(), len(doubled.stats.cache_hits), "scipy.linalg" in sys.modules)
print(doubled(np.arange(3.0)).sum() if sys.argv[1:] else "")
"""


@pytest.mark.skipif(numba.version_info.short not in LIGHT_LOADING, reason="another Numba release")
def test_cached_kernel_loads_without_the_compiler_which_still_works_afterwards(tmp_path):
    script = tmp_path / "double.py"
    script.write_text(SCRIPT)

    def run(*arguments):
        return subprocess.check_output([sys.executable, script, *arguments], text=True).split()

    assert run()[:2] == ["6", "0"]
    assert run("another type") == ["6", "1", "False", "6.0"]
