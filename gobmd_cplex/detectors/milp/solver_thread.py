"""Running one CPLEX solve so that Ctrl-C can reach it."""

import contextlib
import functools
import signal
import threading
from collections.abc import Callable
from typing import Any

from ...errors import GobmdError
from ...parallel.cancellation import raise_if_cancelled
from .runtime import load_cplex, private_member
from .studio import too_large

_SIZE_LIMIT_ERROR, _NODE_FAILED_ERROR = 1016, 3019
_ABORTED = (13, 113, 114)  # statuses of an LP, and of a MIP with and without a solution
_solving = threading.Lock()  # for where cplex's own SIGINT handler is in use


class _SolverThread(threading.Thread):
    """This thread runs one CPLEX solve and keeps its error for the caller."""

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


def run(engine: Any, is_aborted: Callable[[], bool] = lambda: False) -> None:
    """Solve in a thread of its own, so that signal handlers run here and not inside CPLEX.

    `is_aborted` says whether our callback has ended the solve.
    """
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
    if not is_sigint_ours and not is_aborted() and engine.solution.get_status() in _ABORTED:
        signal.raise_signal(signal.SIGINT)  # cplex has swallowed it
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
