"""progress.log, and the same lines for whoever is watching."""

import threading
from contextlib import suppress
from datetime import datetime
from pathlib import Path

from srtc_cli.messages import printable
from srtc_cli.progress import Note, Tell


class Journal:
    """Keeps lines until it is given a file. Any thread may call it.

    Attributes:
        warnings: Each distinct warning so far.
    """

    def __init__(self, tell: Tell) -> None:
        self.warnings: list[str] = []
        self._tell = tell
        self._path: Path | None = None
        self._lines: list[str] = []
        self._lock = threading.RLock()

    def open(self, path: Path) -> None:
        with self._lock:
            self._path = path
            self._flush()

    def close(self, last_line: str) -> None:
        """A full disk may be what ended the run, so this line may be lost."""
        with self._lock:
            with suppress(OSError):
                self.log(last_line)
            self._path = None

    def log(self, text: str) -> None:
        """A line for the file alone."""
        now = datetime.now().astimezone().isoformat(timespec="milliseconds")
        with self._lock:
            self._lines.append(f"{now} {printable(text)}\n")
            self._flush()

    def note(self, text: str) -> None:
        self.log(text)
        self._tell(Note(text))

    def warn(self, text: str) -> None:
        with self._lock:
            if text in self.warnings:
                return
            self.warnings.append(text)
        self.log(f"warning: {text}")
        self._tell(Note(text, warning=True))

    def _flush(self) -> None:
        if self._path is not None:
            lines, self._lines = self._lines, []
            with self._path.open("a", encoding="utf-8") as file:
                file.writelines(lines)
