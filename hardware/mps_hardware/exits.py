"""Zeroing on the ways out of a process: Ctrl-C, termination, a closed console and interpreter exit."""

import atexit
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from types import FrameType
from typing import Any

from mps_hardware.errors import RigFault, Stopped

_SIGNALS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)
]
_WINDOWS_CLOSE_EVENT = 2  # Log-off and shutdown have higher numbers; Ctrl-C and Ctrl-Break lower.
_UNTIL_CHANGED, _SYSTEM_REQUIRED = 0x80000000, 1

# For each open rig: how to shut it down, and whether the main thread works on it.
_open_rigs: dict[Callable[[], None], bool] = {}
_held: list[Callable[[], None]] = []
_holding = 0


def _in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


@atexit.register
def shut_down_all() -> None:
    for shut_down in list(_open_rigs):
        # A failure has already told the operator, and must not keep the next rig from its turn.
        with suppress(RigFault), uninterrupted():
            shut_down()


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold Ctrl-C and termination, however often they come, until the block is over."""
    global _holding
    if not _in_main_thread():
        yield
        return
    _holding += 1
    try:
        yield
    except BaseException:
        # The block's own error ends the work too, and may say that the amplifier must be switched off.
        _held.clear()
        raise
    finally:
        _holding -= 1
    if _held and not _holding:
        deliver = _held[0]
        _held.clear()
        deliver()


def _on_signal(previous: Any, number: int, frame: FrameType | None) -> None:
    if _holding:
        _held.append(partial(_on_signal, previous, number, frame))
    elif callable(previous):
        previous(number, frame)
    elif any(_open_rigs.values()):
        # Unwinding zeroes the output, and also lets the caller close its files.
        raise Stopped(f"Stopped by {signal.Signals(number).name}.")
    else:
        shut_down_all()
        signal.signal(number, signal.SIG_DFL)
        signal.raise_signal(number)


@contextmanager
def _console_guard() -> Iterator[None]:
    """Windows ends a process whose console is closed before Python can run a signal handler."""
    if sys.platform != "win32":
        yield
    else:
        import ctypes

        def on_event(event: int) -> int:
            if event >= _WINDOWS_CLOSE_EVENT:
                shut_down_all()
            return 0

        handler = ctypes.WINFUNCTYPE(ctypes.c_int, ctypes.c_uint)(on_event)
        ctypes.windll.kernel32.SetConsoleCtrlHandler(handler, True)
        try:
            yield
        finally:
            ctypes.windll.kernel32.SetConsoleCtrlHandler(handler, False)


@contextmanager
def keeping_awake() -> Iterator[None]:
    """A computer that falls asleep in a burst leaves the output where it was. Only Windows is asked."""
    if sys.platform != "win32":
        yield
    else:
        import ctypes

        set_state = ctypes.windll.kernel32.SetThreadExecutionState
        set_state(ctypes.c_uint(_UNTIL_CHANGED | _SYSTEM_REQUIRED))
        try:
            yield
        finally:
            set_state(ctypes.c_uint(_UNTIL_CHANGED))


@contextmanager
def guard_process() -> Iterator[None]:
    """Shut every open rig down on termination.

    Only the main thread can catch signals. A program that opens its bench in a worker thread therefore
    wraps its main loop in this.
    """
    with ExitStack() as stack:
        stack.enter_context(_console_guard())
        for number in _SIGNALS if _in_main_thread() else ():
            previous = signal.getsignal(number)
            if previous not in (signal.SIG_IGN, None) and getattr(previous, "func", None) is not _on_signal:
                signal.signal(number, partial(_on_signal, previous))
                stack.callback(signal.signal, number, previous)
        yield


@contextmanager
def guard_rig(shut_down: Callable[[], None]) -> Iterator[None]:
    """Call `shut_down` if the process ends inside the block, or the block ends before it was done."""
    with guard_process():
        _open_rigs[shut_down] = _in_main_thread()
        try:
            yield
        finally:
            del _open_rigs[shut_down]
            with uninterrupted():
                shut_down()
