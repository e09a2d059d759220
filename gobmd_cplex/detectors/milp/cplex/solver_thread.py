"""One CPLEX solve, with the user's log, parameters and time limit, so that Ctrl-C can reach it."""

import contextlib
import functools
import signal
import sys
import threading
from typing import Any

from ....errors import GobmdError
from ....parallel.cancellation import raise_if_cancelled
from ...protocol import NODE_LIMIT, TIME_LIMIT, UNPROVEN
from ..options import Gobmd
from .callback import Callback
from .licence import too_large
from .parameters import Parameters, apply_parameters
from .runtime import load_cplex, private_member

_SIZE_LIMIT_ERROR, _NODE_FAILED_ERROR = 1016, 3019
_ABORTED = (13, 113, 114)  # statuses of an LP, and of a MIP with and without a solution
_solving = threading.Lock()  # for where cplex's own SIGINT handler is in use


class _SolverThread(threading.Thread):
    """A thread that runs one CPLEX solve and keeps its error for the caller."""

    def __init__(self, engine: Any) -> None:
        super().__init__(name="gobmd-cplex", daemon=True)
        self._engine = engine
        self.error: BaseException | None = None
        self.finished = threading.Event()

    def run(self) -> None:
        try:
            with contextlib.nullcontext() if _keep_python_sigint() else _solving:
                self._engine.solve()
        except BaseException as error:
            self.error = error
        finally:
            self.finished.set()


def run(engine: Any, callback: Callback | None = None) -> None:
    """Solve in a thread of its own, so that signal handlers run here and not inside CPLEX."""
    if callback is not None:
        callback.attach(engine)
    cplex, is_sigint_ours = load_cplex(), _keep_python_sigint()
    aborter = engine.use_aborter(cplex.Aborter())
    solver = _SolverThread(engine)
    try:
        solver.start()
        while not solver.finished.wait(0.1):  # an endless wait ignores Ctrl-C on Windows
            raise_if_cancelled()
    finally:
        aborter.abort()
        while solver.ident is not None and not solver.finished.is_set():
            with contextlib.suppress(KeyboardInterrupt):  # the model must outlive the solve
                solver.finished.wait()
        engine.remove_aborter()
        aborter.end()
    error = solver.error
    is_aborted_by_us = callback is not None and callback.has_aborted
    if not is_sigint_ours and not is_aborted_by_us and engine.solution.get_status() in _ABORTED:
        signal.raise_signal(signal.SIGINT)  # cplex has swallowed it
    if callback is not None and callback.error is not None:
        raise callback.error
    if not isinstance(error, cplex.exceptions.CplexSolverError):
        if error is not None:
            raise error
    elif _SIZE_LIMIT_ERROR in error.args:
        raise too_large(engine.variables.get_num(), engine.linear_constraints.get_num()) from None
    elif _NODE_FAILED_ERROR not in error.args:  # that one shows in the status, as no proof
        raise GobmdError(f"CPLEX could not solve the model: {error}") from error


@functools.cache
def _keep_python_sigint() -> bool:
    """Stop cplex from swapping in its own SIGINT handler around our solves, and ours only.

    That handler swallows Ctrl-C, and when two threads solve at once it stays installed for good.
    The documented switch, CPLEX_PY_DISABLE_SIGHANDLER, would change the user's own solves too,
    and has no effect once cplex is imported. Returns False if this release does not allow it.
    """
    procedural = private_member(load_cplex(), "_internal._procedural")
    if (original := private_member(procedural, "SigIntHandler")) is None:
        return False

    def handler() -> Any:
        ours = isinstance(threading.current_thread(), _SolverThread)
        return contextlib.nullcontext() if ours else original()

    procedural.SigIntHandler = handler
    return True


# CPLEX's statuses for its limits on nodes, and on time or deterministic time.
STOPS = {105: NODE_LIMIT, 106: NODE_LIMIT}
STOPS |= dict.fromkeys((107, 108, 131, 132), TIME_LIMIT)
# Otherwise CPLEX spends about 4% of a small solve on lines that nobody reads.
_WITHOUT_LOG = {"mip.display": 0, "simplex.display": 0, "paramdisplay": 0}


class _LogStream:
    """A stream for CPLEX's log. It keeps any error of the user's one, which CPLEX would drop."""

    def __init__(self, stream: Any) -> None:
        self._stream = stream
        self.error: Exception | None = None

    def write(self, text: str) -> None:
        try:
            self._stream.write(text)
            getattr(self._stream, "flush", lambda: None)()
        except Exception as error:
            self.error = self.error or error

    def flush(self) -> None:
        """Do nothing, since every write has flushed already."""


def run_within(
    engine: Any,
    options: Gobmd,
    parameters: Parameters,
    seconds: float,
    callback: Callback | None = None,
) -> int:
    """Solve with the user's log and these parameters; returns the limit that ended the solve."""
    stream = options.log if hasattr(options.log, "write") else sys.stdout
    log = _LogStream(stream) if options.log else None
    if log:
        for channel in ("log", "results", "warning", "error"):
            getattr(engine, f"set_{channel}_stream")(log)
    seconds = min(seconds, parameters.get("timelimit", 1e75))
    quiet = {} if log else _WITHOUT_LOG
    apply_parameters(engine, {**quiet, **parameters, "timelimit": seconds})
    run(engine, callback)
    if log and log.error:
        raise log.error
    return STOPS.get(engine.solution.get_status(), UNPROVEN)
