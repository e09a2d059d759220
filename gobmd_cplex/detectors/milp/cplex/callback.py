"""CPLEX's generic callback, with its threads and its errors."""

import threading
from collections.abc import Callable
from typing import Any

from .runtime import load_cplex

Handler = Callable[[Any], object]  # it gets CPLEX's context


class Callback:
    """A callback with one handler for integer candidates, and perhaps another for every node.

    It ends the solve once `is_obsolete` says so, or a handler has raised an error.
    """

    def __init__(
        self,
        at_candidate: Handler,
        at_node: Handler | None = None,
        is_obsolete: Callable[[], bool] = lambda: False,
    ) -> None:
        self._at_candidate, self._at_node, self._is_obsolete = at_candidate, at_node, is_obsolete
        self._lock = threading.Lock()  # CPLEX's threads may call at the same time
        self.error: BaseException | None = None
        self.has_aborted = False

    def attach(self, engine: Any) -> None:
        contexts = load_cplex().callbacks.Context.id
        engine.set_callback(
            self, contexts.candidate | (contexts.relaxation if self._at_node else 0)
        )

    def invoke(self, context: Any) -> None:
        with self._lock:
            try:
                if context.in_candidate():
                    self._at_candidate(context)
                elif self._at_node is not None:
                    self._at_node(context)
            except BaseException as error:  # kept whole, to be raised once CPLEX has returned
                self.error = self.error or error
            if self.error is not None or self._is_obsolete():
                self.has_aborted = True
                context.abort()
