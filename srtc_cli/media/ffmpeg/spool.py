"""A stream's bytes, held in a file so that several passes can each begin at its start."""

import os
import threading
from collections.abc import Iterator
from pathlib import Path

from srtc_cli.errors import cannot_write, writing

_CHUNK = 2**16
# Once told to stop, seconds and chunks for which it still reads. A sender that was stopped along
# with srtc then gets its last frames out.
_GRACE_SECONDS, _GRACE_CHUNKS = 0.3, 2


class Spool:
    """Reads from `descriptor` only as fast as a pass asks.

    Attributes:
        size: Bytes so far.
        last_passes: How many passes run side by side after `forget`.
        stopped: Whether `stop` was called.
    """

    def __init__(self, descriptor: int, path: Path) -> None:
        self.path, self.size, self.stopped, self.last_passes = path, 0, False, 1
        with writing(path):
            self._file = path.open("w+b")
        self._changed = threading.Condition()
        self._forgotten = self._wanted = 0
        self._ended = self._forgets = False
        self._places: dict[object, int] = {}
        self._error: OSError | None = None
        threading.Thread(target=self._fill, args=(descriptor,), daemon=True).start()

    def replay(self) -> Iterator[bytes]:
        """Every byte from the first on, as it arrives."""
        at, key = 0, self._forgets and object()
        while True:
            with self._changed:
                if key:
                    self._places[key] = at
                if at == self.size:
                    self._wanted = max(self._wanted, 1)
                    self._changed.notify_all()
                    while at == self.size and not self._ended:
                        self._changed.wait()
                if not self._forgotten <= at < self.size or self._file.closed:
                    return
                self._file.seek(at - self._forgotten)
                chunk = self._file.read(min(_CHUNK, self.size - at))
            at += len(chunk)
            yield chunk

    def forget(self) -> None:
        """The passes that begin from now on are the last, so the file need not grow."""
        self._forgets = True

    def stop(self) -> None:
        """End the stream here. A signal's handler may call this."""
        self.stopped = True
        threading.Thread(target=self._wind_down, daemon=True).start()

    def check(self) -> None:
        """Raise what ended the stream, if that was the disk."""
        if self._error:
            raise cannot_write(self.path, self._error.strerror)

    def close(self) -> None:
        with self._changed:
            self._end()
            self._file.close()
        self.path.unlink(missing_ok=True)

    def _wind_down(self) -> None:
        with self._changed:
            self._wanted = _GRACE_CHUNKS
            self._changed.notify_all()
            self._changed.wait_for(lambda: self._ended, _GRACE_SECONDS)
            self._end()

    def _end(self) -> None:
        self._ended = True
        self._changed.notify_all()

    def _fill(self, descriptor: int) -> None:
        while not self._ended:
            with self._changed:
                self._changed.wait_for(lambda: self._wanted or self._ended)
            chunk = b"" if self._ended else _read(descriptor)
            with self._changed:
                if chunk and not self._ended:
                    self._append(chunk)
                else:
                    self._end()

    def _append(self, chunk: bytes) -> None:
        try:
            self._drop_what_is_read()
            self._file.seek(self.size - self._forgotten)
            self._file.write(chunk)
            self._file.flush()
        except OSError as error:
            self._error = error
            self._end()
        else:
            self.size, self._wanted = self.size + len(chunk), self._wanted - 1
            self._changed.notify_all()

    def _drop_what_is_read(self) -> None:
        """Once most of the file is behind all of the last passes, the rest moves to its start."""
        places = self._places.values()
        if len(places) == self.last_passes and 2 * min(places) >= self._forgotten + self.size:
            self._file.seek(min(places) - self._forgotten)
            rest = self._file.read(self.size - min(places))
            self._file.seek(0)
            self._file.write(rest)
            self._forgotten = min(places)


def _read(descriptor: int) -> bytes:
    """Nothing at the end, and so too for a stream that has broken off."""
    try:
        return os.read(descriptor, _CHUNK)
    except BlockingIOError:
        os.set_blocking(descriptor, True)
        return _read(descriptor)
    except OSError:
        return b""
