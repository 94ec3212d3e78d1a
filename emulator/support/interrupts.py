"""Ctrl-C and SIGTERM, deferred until the run can stop with consistent records."""

from __future__ import annotations

import _thread
import contextlib
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextvars import ContextVar

_RETRY_S = 0.01


@contextlib.contextmanager
def signals_as_ctrl_c() -> Iterator[None]:
    """In this context, Ctrl-C and SIGTERM always end in KeyboardInterrupt.

    Otherwise some libraries turn an interrupt during their import into another error, and Python
    drops an interrupt that arrives during a finalizer.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    received: list[int] = []

    def interrupt(number: int, frame: object) -> None:
        received.append(number)
        raise KeyboardInterrupt

    def on_dropped(dropped: sys.UnraisableHookArgs) -> None:
        if dropped.exc_type is KeyboardInterrupt:  # send it again once the finalizer has ended
            threading.Timer(_RETRY_S, _thread.interrupt_main, received[-1:]).start()
        else:
            previous_hook(dropped)

    numbers = [signal.SIGTERM]
    if signal.getsignal(signal.SIGINT) is not signal.SIG_IGN:  # a background job ignores SIGINT
        numbers.append(signal.SIGINT)
    previous_hook, sys.unraisablehook = sys.unraisablehook, on_dropped
    try:
        with _handled(numbers, interrupt):
            yield
    except Exception:
        if received:
            raise KeyboardInterrupt from None
        raise
    finally:
        sys.unraisablehook = previous_hook


@contextlib.contextmanager
def _handled(numbers: list[signal.Signals], by: Callable[[int, object], None]) -> Iterator[None]:
    """Only the main thread can handle signals. In any other, nothing changes."""
    is_main = threading.current_thread() is threading.main_thread()
    previous = {number: signal.signal(number, by) for number in numbers if is_main}
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)


current_interrupts: ContextVar[Interrupts | None] = ContextVar("interrupts", default=None)
"""Within `at_once`, for a wait that no signal ends, since it may be on another thread."""


class Interrupts:
    def __init__(self) -> None:
        self.requested = False
        self._at_once = False

    def request(self) -> None:
        self.requested = True

    def check(self) -> None:
        if self.requested:
            raise KeyboardInterrupt

    @contextlib.contextmanager
    def at_once(self) -> Iterator[None]:
        """In this context, a signal raises KeyboardInterrupt wherever the code is."""
        self._at_once, earlier = True, current_interrupts.set(self)
        try:
            self.check()
            yield
        finally:
            self._at_once = False
            current_interrupts.reset(earlier)

    def from_signals(self) -> contextlib.AbstractContextManager[None]:
        numbers = [signal.SIGINT, signal.SIGTERM]
        if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) == signal.SIG_DFL:
            numbers.append(signal.SIGHUP)
        return _handled(numbers, self._on_signal)

    def _on_signal(self, number: int, frame: object) -> None:
        self.requested = True
        if self._at_once:
            self._at_once = False
            raise KeyboardInterrupt
