"""Local helper processes: fresh interpreters, which need no `__main__` guard.

Forking would start them faster, but can deadlock OpenBLAS, in the caller too.
"""

import contextlib
import multiprocessing
import os
import signal
import threading
import time
from concurrent.futures import Future
from multiprocessing import resource_tracker
from typing import Any

from .cancellation import run_in_thread

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_IDLE_SECONDS = 10  # ten times as long as a process takes to start

# The last pool that ran none of the user's code, by its owner and size. Its processes are kept
# for the next call, since each takes a second to start: a loop over batches of 100 problems on two
# workers is 2.4 times as fast for it. A run removes the pool from here, so no two runs share one.
_spare: dict[tuple[int, int], tuple[Any, threading.Timer]] = {}


def can_start_processes() -> bool:
    """Tell whether this process may have children. A worker of `multiprocessing.Pool` may not."""
    return not multiprocessing.current_process().daemon


class Processes:
    """A pool that starts with its first task, and again after one of its processes has died."""

    def __init__(self, count: int, is_reusable: bool) -> None:
        self._key, self._is_reusable = (os.getpid(), count), is_reusable
        self._pool = _take_spare(self._key) if is_reusable else None

    def submit(self, function: Any, task: object) -> "Future[Any]":
        import loky

        while True:
            self._pool = self._pool or loky.ProcessPoolExecutor(
                self._key[1], initializer=_start_worker, initargs=(os.getpid(),), env=_ONE_THREAD
            )
            try:
                return run_in_thread(_submit_without_sigint, self._pool, function, task)
            except loky.BrokenProcessPool:
                self.close(is_busy=True)

    def close(self, is_busy: bool) -> None:
        pool, self._pool = self._pool, None
        if pool is not None and self._is_reusable and not is_busy:
            _keep_spare(self._key, pool)
        elif pool is not None:
            pool.shutdown(wait=True, kill_workers=True)


def _submit_without_sigint(pool: Any, function: Any, task: object) -> "Future[Any]":
    """Submit with SIGINT blocked. A new process inherits that until `_start_worker` has run."""
    with contextlib.ExitStack() as stack:
        if os.name == "posix":
            resource_tracker.ensure_running()  # whose start would lift the mask
            mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
            stack.callback(signal.pthread_sigmask, signal.SIG_SETMASK, mask)
        future: Future[Any] = pool.submit(function, task)
    return future


def _keep_spare(key: tuple[int, int], pool: Any) -> None:
    """Keep a pool until it has been idle for a while.

    loky's own timeout would also act within a run.
    """
    expiry = threading.Timer(_IDLE_SECONDS, _take_spare, (key,))
    expiry.daemon = True
    _spare.clear()
    _spare[key] = pool, expiry
    expiry.start()


def _take_spare(key: tuple[int, int]) -> Any:
    pool, expiry = _spare.pop(key, (None, None))
    if expiry is not None:
        expiry.cancel()
    return pool


def _start_worker(caller: int) -> None:
    """Leave Ctrl-C to the calling process, and go when it goes, even by `kill -9`."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        import psutil

        # Windows does not give an orphan a new parent, so the caller itself is watched.
        with contextlib.suppress(psutil.NoSuchProcess):
            process = psutil.Process(caller)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
