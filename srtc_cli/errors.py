"""Failures that a user can mend. Each message is one line: the cause, then the way out."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from numbers import Real
from pathlib import Path


class SrtcError(Exception):
    """A job cannot go on."""


class InputError(SrtcError, ValueError):
    """A clip, a mask or an array cannot be used."""


class SettingError(SrtcError, ValueError):
    """A setting is out of range, whatever the input."""


class OutputError(SrtcError):
    """A result cannot be stored."""


def within(value: object, least: float, below: float = math.inf, kind: type = Real) -> bool:
    """Whether it is a finite number of that kind, from `least` to under `below`."""
    return isinstance(value, kind) and least <= value < below and value != -math.inf  # type: ignore[operator]


def require(valid: bool, name: str, value: object, wanted: str) -> None:
    if not valid:
        raise SettingError(f"{name} cannot be {value!r}: give {wanted}.")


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
