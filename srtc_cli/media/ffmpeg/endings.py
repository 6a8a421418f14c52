"""Files that ffmpeg reads in silence, though they are shorter or longer than they state.

Their declared duration cannot show it: ffmpeg works that of a cut AVI, ASF, GIF, Ogg or Y4M file
out again from what is left.
"""

import struct
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import BinaryIO

# Bytes at either end of a file that hold any of the fields sought.
_EDGE = 2**16
_ASF_FILE_PROPERTIES = bytes.fromhex("a1dcab8c47a9cf118ee400c00c205365")
_ASF_BROADCAST = 1
_FLV_SIZE_KEY = b"\x00\x08filesize\x00"
_MATROSKA_SEGMENT = bytes.fromhex("18538067")
_OGG_PAGE_HEADER, _OGG_LAST_PAGE = 27, 4
Y4M = "yuv4mpegpipe"


def sign_of_a_cut(path: Path, container: str) -> str | None:
    """What shows that the file is cut short, if anything does. `container` is ffmpeg's name."""
    size = path.stat().st_size
    with path.open("rb") as file:
        if size < (stated := _stated_size(file, container)):
            return f"it has {size} of the {stated} bytes that it states"
        file.seek(0)
        if container == Y4M:
            return y4m_cut(size, y4m_layout(iter(partial(file.read, _EDGE), b"")))
        file.seek(max(0, size - _EDGE))
        tail = file.read()
    if container == "gif" and b"\0;" not in tail[-_EDGE // 256 :]:
        return "it has no end mark"
    return "it has no end mark" if container == "ogg" and not _ends_as_ogg(tail) else None


def is_several_files(path: Path, container: str) -> bool:
    """Whether another file of its kind begins where it says that it ends, as `cat` leaves it."""
    with path.open("rb") as file:
        start = file.read(8)
        file.seek(min(stated := _stated_size(file, container), path.stat().st_size))
        after = file.read(8)
    return bool(stated) and (after[:4] == start[:4] or after[4:] == b"ftyp")


def _stated_size(file: BinaryIO, container: str) -> int:
    """In bytes, or 0 if the recorder could not go back to write it."""
    file.seek(0)
    with suppress(struct.error, LookupError, ValueError, OverflowError, OSError):
        return max(0, int(_SIZES[container.split(",")[0]](file)))
    return 0


def _asf(file: BinaryIO) -> int:
    head = file.read(_EDGE)
    size, flags = struct.unpack_from("<40xQ40xI", head, head.index(_ASF_FILE_PROPERTIES))
    return 0 if flags & _ASF_BROADCAST else size


def _flv(file: BinaryIO) -> float:
    head = file.read(_EDGE)
    return float(struct.unpack_from(">d", head, head.index(_FLV_SIZE_KEY) + len(_FLV_SIZE_KEY))[0])


def _matroska(file: BinaryIO) -> int:
    """The segment's length codes its own width, and is all ones if unknown."""
    head = file.read(_EDGE)
    at = head.index(_MATROSKA_SEGMENT) + len(_MATROSKA_SEGMENT)
    width = 9 - head[at].bit_length()
    length = (int.from_bytes(head[at : at + width]) + 1) % 2 ** (7 * width)
    return length and at + width + length - 1


def _mov(file: BinaryIO) -> int:
    """Only where a second file begins: ffmpeg itself tells of a cut."""
    at = 0
    while True:
        length, name, wide = struct.unpack(">I4sQ", file.read(16))
        if name == b"ftyp" and at:
            return at
        if (length := wide if length == 1 else length) < 8:
            return 0
        at = file.seek(at + length)


_SIZES: dict[str, Callable[[BinaryIO], float]] = {
    "asf": _asf,
    "avi": lambda file: (struct.unpack("<4xI", file.read(8))[0] + 1) % 2**32 - 1,
    "flv": _flv,
    "matroska": _matroska,
    "mov": _mov,
}


def _ends_as_ogg(tail: bytes) -> bool:
    page = tail[tail.rfind(b"OggS\0") :].ljust(_OGG_PAGE_HEADER, b"\0")
    lengths = page[_OGG_PAGE_HEADER : _OGG_PAGE_HEADER + page[_OGG_PAGE_HEADER - 1]]
    whole = len(page) >= _OGG_PAGE_HEADER + len(lengths) + sum(lengths)
    return whole and bool(page[5] & _OGG_LAST_PAGE)


def y4m_layout(chunks: Iterable[bytes]) -> tuple[int, int] | None:
    """Where the first frame begins, and its bytes, if a second shows that. All are as long."""
    seen = bytearray()
    for chunk in chunks:
        seen += chunk
        start = seen.find(b"\nFRAME") + 1
        second = seen.find(b"FRAME", max(start + 1, len(seen) - len(chunk) - 4))
        if start and second > 0:
            return start, second - start
    return None


def y4m_cut(size: int, layout: tuple[int, int] | None) -> str | None:
    return "it ends inside a frame" if layout and (size - layout[0]) % layout[1] else None
