"""One-line texts for people: failures, file names and sizes."""

import errno
import re

from srtc_cli.errors import SrtcError

# Control characters, line separators, and the stand-ins for bytes that are not UTF-8.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]")


def printable(text: str) -> str:
    """`text` on one line, with escapes for whatever a terminal would obey instead of show."""
    return _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], text)


def explain(error: BaseException) -> str:
    """The cause of `error`, then the way out."""
    return " ".join([_cause(error), *getattr(error, "__notes__", [])])


def _cause(error: BaseException) -> str:
    if isinstance(error, SrtcError):
        return str(error)
    if isinstance(error, MemoryError):
        return "Out of memory: give a lower --max-memory, or shrink the frames with --scale."
    if isinstance(error, OSError) and error.strerror:
        place = f"{error.filename}: " if error.filename else ""
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        way_out = "Free some space." if full else "Check the path and its permissions."
        return f"{place}{error.strerror}. {way_out}"
    return f"Unexpected {type(error).__name__}: {error}. --debug shows where it arose."


def size_text(count: float) -> str:
    """A number of bytes as --max-memory takes it, rounded up."""
    megabytes = -int(-count // 2**20)
    return f"{megabytes}M" if megabytes < 1024 else f"{-(-megabytes * 10 // 1024) / 10:g}G"
