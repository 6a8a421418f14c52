"""Start real processes, hold them at the gate, and see that none outlives its test."""

import os
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil

ROOT = Path(__file__).parents[2]
# Seconds after which a test gives up. No passing test waits for it.
PATIENCE = 300


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.01)
    return value


def has_ended(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


class Stage:
    """The processes of one test, and their gate, which starts closed."""

    def __init__(self, folder):
        self.folder, self._gate = folder, folder / "gate"
        self._gate.mkdir()
        self.shut()
        self._started = []

    def python(self, *arguments):
        """Its stderr goes to the file `log`."""
        log = self._gate / f"{len(self._started)}.log"
        with log.open("w") as file:
            process = subprocess.Popen(
                [sys.executable, *map(str, arguments)],
                cwd=self.folder,
                env={**os.environ, "GATE": str(self._gate), "PYTHONPATH": str(ROOT)},
                stdout=subprocess.DEVNULL,
                stderr=file,
                start_new_session=True,
            )
        process.log = log
        self._started.append(process)
        return process

    def separate(self, *arguments):
        return self.python("-m", "tests.jobs.gate", "separate", *arguments)

    def arrivals(self, count=1):
        """The ids of the processes at the gate, once there are `count`."""

        def arrived():
            for process in self._started:
                assert process.poll() != 1, process.log.read_text()
            found = sorted(int(path.stem) for path in self._gate.glob("*.arrived"))
            return found if len(found) >= count else None

        return wait_until(arrived)

    def shut(self):
        for path in self._gate.glob("*.arrived"):
            path.unlink()
        (self._gate / "closed").touch()

    def open(self):
        (self._gate / "closed").unlink()

    def close(self):
        for process in self._started:
            if process.poll() is None:
                for child in psutil.Process(process.pid).children(recursive=True):
                    with suppress(psutil.NoSuchProcess):
                        child.kill()
                process.kill()
                process.wait()
