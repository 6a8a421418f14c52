"""See that a signal's handler runs, whatever the main thread is waiting for.

Python runs a handler when the main thread next runs, and relies on the signal to end that thread's
wait. One that comes just before a wait, or lands on another thread, ends none. On a silent pipe the
wait would last for ever.
"""

import os
import signal
import sys
import threading
import time

# Seconds between two attempts to wake the main thread. One may be lost as the signal was.
_PAUSE = 0.05

_asleep = False


def wake_on_signals() -> None:
    """Call from the main thread."""
    if sys.platform == "win32":
        return
    reader, writer = os.pipe()
    os.set_blocking(writer, False)
    # Nothing else here uses SIGURG, and it is ignored once Python has dropped its handlers.
    signal.signal(signal.SIGURG, _note_awake)
    signal.set_wakeup_fd(writer, warn_on_full_buffer=False)
    threading.Thread(target=_watch, args=(reader, threading.get_ident()), daemon=True).start()


def _note_awake(*_: object) -> None:
    global _asleep
    _asleep = False


def _watch(reader: int, main_thread: int) -> None:
    """Python writes the number of each signal to the pipe as it arrives."""
    global _asleep
    while number := os.read(reader, 1):
        _asleep = number[0] != signal.SIGURG
        while _asleep:
            signal.pthread_kill(main_thread, signal.SIGURG)
            time.sleep(_PAUSE)
