"""Ctrl-C, as a request to stop where that is safe."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def ctrl_c_noted(wanted: bool = True, *, patient: bool = False) -> Iterator[threading.Event]:
    """Ctrl-C only sets the event, so that a piece of work can end. Unless `patient`, a second one interrupts."""
    pressed, usual = threading.Event(), signal.default_int_handler
    in_main_thread = threading.current_thread() is threading.main_thread()
    if not (wanted and in_main_thread and signal.getsignal(signal.SIGINT) is usual):
        yield pressed
        return

    def note(*_: object) -> None:
        if not patient:
            signal.signal(signal.SIGINT, usual)
        pressed.set()

    signal.signal(signal.SIGINT, note)
    try:
        yield pressed
    finally:
        signal.signal(signal.SIGINT, usual)
