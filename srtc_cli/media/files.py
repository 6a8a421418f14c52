"""File access whose failures come out as one clear line."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from srtc_cli.errors import InputError, OutputError


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Report the system's refusals inside the block as an InputError about `path`."""
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot read {path} ({error.strerror or error}): check the path and its permissions."
        ) from error


def cannot_write(path: Path, cause: object) -> OutputError:
    return OutputError(
        f"Cannot write {path} ({cause}): check the disk's free space and the folder's permissions."
    )


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Report the system's refusals inside the block as an OutputError about `path`."""
    try:
        yield
    except OSError as error:
        raise cannot_write(path, error.strerror or error) from error


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A hidden name to write to, which becomes `path` only if the block ends well."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        with writing(path):
            yield partial
            partial.replace(path)
    except BaseException:
        with suppress(OSError):
            partial.unlink()
        raise
