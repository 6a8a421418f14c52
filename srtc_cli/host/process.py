"""Settings of a whole process that belongs to srtc: the command, or one of its workers."""

import errno
import gc
import glob
import os
import signal
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from time import monotonic
from types import FrameType

from srtc_cli.host.heap import prepare_heap
from srtc_cli.host.wakeup import wake_on_signals

# The exit code of a process that was asked to stop.
INTERRUPTED = 130
# That of one whose reader has gone, as shells report a death by SIGPIPE.
PIPE_CLOSED = 141

# The kernels use every core themselves, and a threaded BLAS sums in an order that depends on
# its thread count. The libraries read these variables as they load.
_BLAS_THREADS = (
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "OMP_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
_STOP_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP")
# New objects between two collections. Importing Numba makes some 300,000 that all stay.
_COLLECT_AFTER = 100_000
# Seconds that a thread waits for the GIL. Decoders need it briefly and often.
_SWITCH_INTERVAL = 0.0002
_SHOW_CURSOR = b"\x1b[?25h\n"
# Seconds within which a second request only echoes the first: `timeout` signals a process and then
# its group, and a closed terminal does likewise.
_ECHO = 0.5

_stopping = _blas_limited = False
_wind_down: Callable[[], None] | None = None
_wound_down_at: float | None = None


def prepare_process(signals: Sequence[str] = _STOP_SIGNALS) -> None:
    """Call before NumPy is imported. Every request to stop then raises KeyboardInterrupt."""
    global _blas_limited
    os.environ.update(dict.fromkeys(_BLAS_THREADS, "1"))
    _blas_limited |= "numpy" not in sys.modules
    gc.set_threshold(_COLLECT_AFTER)
    sys.setswitchinterval(_SWITCH_INTERVAL)
    prepare_heap()
    for name in signals:
        number = getattr(signal, name, None)
        under_nohup = name == "SIGHUP" and number and signal.getsignal(number) == signal.SIG_IGN
        if number and not under_nohup:
            signal.signal(number, _interrupt)
    wake_on_signals()


def limit_blas_threads() -> None:
    """Hold BLAS to one thread. Finding the libraries is slow, and needless if they loaded so."""
    if not _blas_limited:
        from threadpoolctl import threadpool_limits

        threadpool_limits(1)


def _interrupt(number: int, frame: FrameType | None) -> None:
    """The first request lets the window in the writer's hands be stored. A second does not wait."""
    global _stopping, _wound_down_at
    if _wind_down and _wound_down_at is None:
        _wound_down_at = monotonic()
        _wind_down()
        return
    if _wound_down_at is not None and monotonic() < _wound_down_at + _ECHO:
        return
    if _stopping:
        with suppress(OSError):
            os.write(2, _SHOW_CURSOR if os.isatty(2) else b"")
        os._exit(INTERRUPTED)
    _stopping = True
    raise KeyboardInterrupt


@contextmanager
def instead_of_interrupt(wind_down: Callable[[], None]) -> Iterator[None]:
    """Inside the block, the first request to stop calls `wind_down`. Only a later one raises."""
    global _wind_down
    _wind_down = wind_down
    try:
        yield
    finally:
        _wind_down = None


def stop_requested() -> bool:
    return _stopping


def check_stop() -> None:
    """Raise the interrupt again if a library's callback or finaliser swallowed it."""
    if _stopping:
        raise KeyboardInterrupt


def own_arguments() -> list[str]:
    """The command line. Shells on Windows leave `*.mp4` and `~` for the program to expand."""
    if sys.platform != "win32":
        return sys.argv[1:]
    return [name for argument in sys.argv[1:] for name in _expanded(argument)]


def _expanded(argument: str) -> list[str]:
    path = os.path.expanduser(argument)  # noqa: PTH111
    # Brackets are common in names, and are no wildcards on Windows.
    return sorted(glob.glob(path.replace("[", "[[]"))) or [path]  # noqa: PTH207


def is_closed_pipe(error: BaseException) -> bool:
    """Whether a write failed because its reader has gone. Windows calls that EINVAL."""
    codes = (errno.EPIPE, errno.EINVAL) if sys.platform == "win32" else (errno.EPIPE,)
    return isinstance(error, OSError) and error.errno in codes and error.filename is None


def drop_unwritten_output() -> None:
    """Python would otherwise try again as it exits, and complain."""
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def quick_exit() -> None:
    """Spare the interpreter its last collections, which only walk the libraries' objects."""
    gc.freeze()
