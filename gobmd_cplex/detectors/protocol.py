"""What a method says of itself, what it may spend, and what it hands back."""

import math
import time
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from ..errors import InputError
from ..parallel.cancellation import raise_if_cancelled
from ..problem.arrays import Array, Floats
from ..problem.checks import real_number, whole_number
from ..problem.real import Problems

_NO_NODE_LIMIT = 2**62

OPTIMALITY_GAP = 1e-6  # "optimal" promises f(x) <= (1 + OPTIMALITY_GAP) min f
PROVEN_GAP = OPTIMALITY_GAP / 2  # a bound this near is a proof; the rest is left for rounding

STATUSES = np.array(["unproven", "optimal", "time_limit", "node_limit", "heuristic"], "U10")
UNPROVEN, OPTIMAL, TIME_LIMIT, NODE_LIMIT, HEURISTIC = range(5)

OUTCOME = np.dtype(
    [
        ("log_f", "f8"),  # a method's own record of U; `check_answers` computes it again
        ("log_bound", "f8"),
        ("status", "i8"),  # a method may name the limit that stopped it, and nothing else
        ("nodes", "i8"),
        ("cuts", "i8"),
        ("seconds", "f8"),
        ("is_misfit", "?"),  # the model cannot have produced the samples
    ],
    align=True,
)
_BLANK = np.array((math.inf, -math.inf, UNPROVEN, 0, 0, 0, False), OUTCOME).tobytes()


@dataclass(frozen=True)
class Limits:
    """The limits are the `time_limit` and `node_limit` keywords."""

    seconds: float = math.inf
    nodes: int = _NO_NODE_LIMIT

    @classmethod
    def parse(cls, time_limit: object, node_limit: object) -> "Limits":
        if time_limit is None and node_limit is None:
            return NO_LIMITS
        seconds, nodes = math.inf, _NO_NODE_LIMIT
        if time_limit is not None and time_limit != math.inf:
            seconds = real_number("time_limit", time_limit)
        if seconds < 0:
            raise InputError(f"time_limit must not be negative, but is {time_limit!r}")
        if node_limit is not None and node_limit != math.inf:
            nodes = min(whole_number("node_limit", node_limit, least=0), nodes)
        return cls(seconds, nodes)

    def after(self, seconds: float) -> "Limits":
        """Return the limits that are left for a further search."""
        return Limits(max(self.seconds - seconds, 0.0), self.nodes)

    def reached(self, nodes: int, seconds: float) -> int | None:
        """Return the status of a search that has to stop, and else None."""
        if nodes >= self.nodes:
            return NODE_LIMIT
        return TIME_LIMIT if seconds >= self.seconds else None


NO_LIMITS = Limits()


class Answers(NamedTuple):
    """Answers claim nothing until `check_answers` has compared each f(x) with its bound."""

    x: Floats  # K levels each
    outcomes: Array  # of OUTCOME
    certificates: Array  # of Certificate or None

    @classmethod
    def blank(cls, problems: Problems) -> "Answers":
        x = np.empty(problems.box.lower.shape)
        outcomes = np.frombuffer(bytearray(_BLANK * len(x)), OUTCOME)
        outcomes["seconds"] = problems.seconds
        return cls(x, outcomes, np.empty(len(x), object))


class Detector(Protocol):
    """A detector is a method. The rest of the package knows it by these members alone."""

    name: str
    is_exact: bool = True
    is_repeatable: bool = True  # it may solve more than one problem
    releases_gil: bool = True  # so that threads can share its work
    constraints: object = None  # a function of the user's that forbids some vectors
    settings: str = ""  # whatever else its answers may depend on

    def check(self, sample: Problems) -> None:
        """Refuse problems of this size and link now, if it would ever refuse them."""
        return

    def solve(self, problems: Problems, limits: Limits) -> Answers:
        """Answer every problem. The limits hold for each."""


class Budget:
    """A budget measures the time that one problem has used against its limits."""

    def __init__(self, limits: Limits, spent: float = 0.0) -> None:
        self.limits = limits
        self._started = time.perf_counter() - spent

    def elapsed(self) -> float:
        return time.perf_counter() - self._started

    def reached(self, nodes: int) -> int | None:
        """Return the status of a search that has to stop after so many nodes, and else None."""
        raise_if_cancelled()
        return self.limits.reached(nodes, self.elapsed())

    def seconds_left(self) -> float:
        raise_if_cancelled()
        return max(self.limits.seconds - self.elapsed(), 0.0)
