"""A lock that the operating system releases when its holder dies, however it dies."""

import errno
import os
import sys
from contextlib import suppress
from pathlib import Path

from srtc_cli.errors import OutputError

_HELD = (errno.EACCES, errno.EAGAIN)


class BusyError(OutputError):
    """Another run holds the folder."""


class Lock:
    """Holds the file at `path` from construction to `release`, on behalf of `folder`."""

    def __init__(self, path: Path, folder: Path) -> None:
        self._path = path
        while not self._take(folder):
            pass

    def _take(self, folder: Path) -> bool:
        """False if the last holder removed the file while it was being opened."""
        self._path.parent.mkdir(parents=True, exist_ok=True)
        try:
            self._descriptor = os.open(self._path, os.O_RDWR | os.O_CREAT, 0o666)
        except FileNotFoundError:
            if self._path.is_symlink():
                raise
            return False
        try:
            _lock(self._descriptor)
        except OSError as error:
            os.close(self._descriptor)
            if error.errno in _HELD:
                raise BusyError(
                    f"Another srtc run is writing to {folder}: wait for it, or choose another "
                    "folder with -o."
                ) from None
            raise OutputError(
                f"Cannot lock {folder} ({error.strerror}): use a file system that has locks."
            ) from error
        with suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(self._descriptor), self._path.stat()):
                return True
        os.close(self._descriptor)
        return False

    def release(self) -> None:
        """Remove the file while it is still held, so that no one can lock a stale one."""
        with suppress(OSError):  # Windows cannot remove an open file.
            self._path.unlink()
        os.close(self._descriptor)
        if sys.platform == "win32":
            with suppress(OSError):
                self._path.unlink()


def _lock(descriptor: int) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
