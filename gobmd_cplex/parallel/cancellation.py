"""Ending work early. Ctrl-C reaches only the main thread, so other threads are cancelled."""

import contextlib
import math
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from typing import TypeVar

Result = TypeVar("Result")


class _ThisThread(threading.local):
    event: threading.Event | None = None
    deadline = math.inf


_this_thread = _ThisThread()


class Cancelled(BaseException):
    """Raised to end cancelled work. It is no `Exception`, so no library takes it for a failure."""


class OutOfTimeError(Exception):
    """Raised when a time limit ends some work, whose result is then discarded."""


@contextlib.contextmanager
def until(deadline: float) -> Iterator[None]:
    """Give this thread's work a deadline on the clock of `time.perf_counter`."""
    earlier, _this_thread.deadline = _this_thread.deadline, deadline
    try:
        yield
    finally:
        _this_thread.deadline = earlier


def seconds_left() -> float:
    """Return the time until this thread's deadline. It raises if that has passed."""
    raise_if_cancelled()
    if (left := _this_thread.deadline - time.perf_counter()) <= 0:
        raise OutOfTimeError
    return left


def cancel_on(event: threading.Event) -> None:
    """Make this thread's work end once the event is set."""
    _this_thread.event = event


def raise_if_cancelled() -> None:
    if _this_thread.event is not None and _this_thread.event.is_set():
        raise Cancelled


def run_in_thread(work: Callable[..., Result], *arguments: object) -> Result:
    """Run work that must not be interrupted at just any line in another thread, and wait.

    An interrupt ends the wait at once, and the work at its next `raise_if_cancelled`.
    """
    outcome, is_unwanted = Future[Result](), threading.Event()

    def run() -> None:
        cancel_on(is_unwanted)
        try:
            outcome.set_result(work(*arguments))
        except BaseException as error:
            outcome.set_exception(error)

    try:
        try:
            # No daemon: an exit must wait for it, or would free the memory that it works in.
            threading.Thread(target=run, name="gobmd-helper", daemon=False).start()
        except RuntimeError:  # Python is shutting down, or may have no more threads
            return work(*arguments)
        while not wait([outcome], 0.1).done:
            raise_if_cancelled()
        return outcome.result()
    finally:
        is_unwanted.set()
