"""File access whose failures come out as one clear line, and whose results outlast a power cut."""

import errno
import hashlib
import os
import sys
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path

from srtc_cli.errors import InputError, writing

# Threads that wait for the disk together, so that one commit of its journal serves them all.
_FLUSHERS = 16
# How a file system says that it has no way to flush a file or a folder.
_CANNOT_FLUSH = (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS, errno.EACCES, errno.EBADF, errno.ENOTTY)
# Bytes by which a file is recognised: more than any padding between a video's packets.
_WITNESSED_BYTES = 2**16


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Report the system's refusals inside the block as an InputError about `path`."""
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot read {path} ({error.strerror or error}): check the path and its permissions."
        ) from error


class Witness:
    """Tells whether a path still leads to the recording that it did at first. That may grow."""

    def __init__(self, path: Path) -> None:
        with reading(path):
            self._path, self._size = path, path.stat().st_size
            self._sample = self._read_sample()

    def _read_sample(self) -> bytes:
        """From the second half, since a recorder fills in its header when it stops."""
        with self._path.open("rb") as file:
            file.seek(self._size // 2)
            return hashlib.sha256(file.read(min(_WITNESSED_BYTES, (self._size + 1) // 2))).digest()

    @property
    def holds(self) -> bool:
        try:
            return self._path.stat().st_size >= self._size and self._read_sample() == self._sample
        except OSError:
            return False

    @property
    def is_at_rest(self) -> bool:
        """Whether it holds, and has not grown either."""
        return self.holds and self._path.stat().st_size == self._size

    def check(self) -> None:
        if not self.holds:
            raise InputError(
                f"{self._path} was replaced or removed during the run: run srtc on a copy that "
                "stays as it is."
            )


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A hidden name to write to, which becomes `path` only if the block ends well."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        with writing(path):
            yield partial
            put_in_place(partial, path)
    except BaseException:
        with suppress(OSError):
            partial.unlink()
        raise


def put_in_place(draft: Path, path: Path) -> None:
    """Rename a finished file. Even after a power cut, `path` is the old one or all of the new."""
    flush(draft)
    draft.replace(path)
    flush(path.parent)


def flush(path: Path, drive: bool = True) -> None:
    """Wait until a file's content, or the names in a folder, are on the disk.

    Without `drive`, they may stay in the drive's own cache until a later flush empties it.
    """
    with writing(path):
        try:
            descriptor = os.open(path, os.O_RDWR if sys.platform == "win32" else os.O_RDONLY)
            try:
                os.fsync(descriptor)
                if sys.platform == "darwin" and drive:  # There fsync stops at the drive's cache.
                    import fcntl

                    fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            finally:
                os.close(descriptor)
        except OSError as error:
            if error.errno not in _CANNOT_FLUSH:
                raise


def flush_all(files: Iterable[Path]) -> None:
    """Flush many files at once, and then the folders that name them."""
    files = list(files)

    def flush_share(first: int) -> None:
        for path in files[first::_FLUSHERS]:
            flush(path, drive=False)

    with ThreadPoolExecutor(_FLUSHERS, "srtc-flush") as pool:
        list(pool.map(flush_share, range(min(_FLUSHERS, len(files)))))
    for folder in {path.parent for path in files}:
        flush(folder)
