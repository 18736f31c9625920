"""Ctrl-C and SIGTERM: both stop the work at once, but never in the middle of a write."""

import _thread
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

SIGNALS = (signal.SIGINT, signal.SIGTERM)


@contextmanager
def _handled_by(handler: Callable[[int, Any], None]) -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():  # only it gets signals
        yield
        return
    previous = {number: signal.signal(number, handler) for number in SIGNALS}
    try:
        yield
    finally:
        for number, before in previous.items():
            signal.signal(number, signal.SIG_DFL if before is None else before)


@contextmanager
def deferred() -> Iterator[None]:
    """Hold a signal back until the block has ended."""
    held: list[int] = []
    with _handled_by(lambda number, _: held.append(number)):
        yield
    if held:
        signal.raise_signal(held[0])


@contextmanager
def stoppable() -> Iterator[None]:
    """Make either signal leave the block as KeyboardInterrupt.

    The compiler may swallow the exception in a callback, where it is sent again, or turn it into another.
    """
    asked, usual_hook = threading.Event(), sys.unraisablehook

    def stop(*_: Any) -> None:
        asked.set()
        raise KeyboardInterrupt

    def send_again(lost: Any) -> None:
        if lost.exc_type is KeyboardInterrupt:
            threading.Timer(0.01, _thread.interrupt_main).start()
        elif not asked.is_set():
            usual_hook(lost)

    sys.unraisablehook = send_again
    try:
        with _handled_by(stop):
            yield
    except Exception:
        if asked.is_set():
            raise KeyboardInterrupt from None
        raise
    finally:
        sys.unraisablehook = usual_hook


@contextmanager
def kept_from_children() -> Iterator[None]:
    """A process started in the block does not get Ctrl-C, and so cannot print a traceback. Its parent stops it."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    from multiprocessing import resource_tracker

    resource_tracker.ensure_running()  # whose first start would unblock the signal
    previous = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, previous)
