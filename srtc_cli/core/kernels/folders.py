"""Where Numba keeps a kernel's machine code.

Numba checks only the kernel's own file, though it bakes in constants and callees from others. It
also does not lock its index, so runs that start together could mix up two variants of a kernel. So
each variant has a folder, named by a hash of all that it is made from.
"""

import hashlib
import os
import re
import shutil
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory, TemporaryFile

import numba
import numpy as np
from llvmlite import binding  # type: ignore[import-untyped]


def cache_folder(source: Path, variant: str) -> Path:
    """A folder that can be written, for one `variant` of a kernel in the file `source`.

    Numba reads no folder that it cannot write, so a read-only one is copied to the next place.
    """
    name = hashlib.sha256(_machine() + _digest(source) + variant.encode()).hexdigest()[:24]
    stored: list[Path] = []
    for folder in (root / f"{source.stem}-{name}" for root in _roots(source)):
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            TemporaryFile(dir=folder).close()
            if not any(folder.iterdir()):
                _copy(stored, folder)
            return folder
        stored.append(folder)
    raise OSError("No folder can hold compiled kernels.")


def _copy(stored: list[Path], folder: Path) -> None:
    """The files alone, and not their permissions."""
    for origin in stored:
        for path in origin.glob("*/*.nb?"):
            (folder / path.parent.name).mkdir(exist_ok=True)
            shutil.copyfile(path, folder / path.relative_to(origin))


def _roots(source: Path) -> Iterator[Path]:
    """The user's choice or beside the source, then the user's caches, then one for this run."""
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    yield Path(chosen, "srtc") if chosen else source.parent / "__pycache__"
    with suppress(RuntimeError):  # No home, as in some containers.
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "srtc")
    yield Path(_temporary().name)


@cache
def _temporary() -> TemporaryDirectory[str]:
    return TemporaryDirectory(prefix="srtc-", ignore_cleanup_errors=True)


@cache
def _machine() -> bytes:
    settings = {name: value for name, value in os.environ.items() if name.startswith("NUMBA_")}
    settings.pop("NUMBA_CACHE_DIR", None)
    versions = sys.implementation.cache_tag, numba.__version__, np.__version__
    processor = binding.get_host_cpu_name()
    return ascii((versions, processor, sorted(settings.items()))).encode()


@cache
def _digest(source: Path) -> bytes:
    """Of a file, and of all that it imports from its own package."""
    text = source.read_text(encoding="utf-8")
    imports = re.findall(r"^from (srtc_cli\S*) import (\([^)]*|.*)", text, re.MULTILINE)
    names = [module for module, _ in imports]
    names += [f"{module}.{name}" for module, rest in imports for name in re.findall(r"\w+", rest)]
    files = (getattr(sys.modules.get(name), "__file__", None) for name in names)
    others = b"".join(_digest(Path(file)) for file in files if file)
    return hashlib.sha256(text.encode() + others).digest()
