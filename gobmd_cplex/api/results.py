"""What the detection functions return."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, fields
from typing import Any, Literal, TypeVar

import numpy as np

from ..certificate.format import Certificate
from ..problem.arrays import Array, Flags, Floats, Integers
from ..problem.constellations.alphabets import warn_of_ignored_order

Status = Literal["optimal", "time_limit", "node_limit", "unproven", "heuristic"]
_Result = TypeVar("_Result", "Detection", "Detections")
_IGNORES_ORDER = "_ignores_order"  # a result holds this only if it is true


class _Bits:
    """The field `bits` warns of doubtful labels when it is read, so a user of x hears nothing."""

    def __get__(self, result: object, _: type | None = None) -> Array:
        if result is None:
            raise AttributeError("bits")  # like any field without a default
        if _IGNORES_ORDER in vars(result):
            warn_of_ignored_order()
        return np.asarray(vars(result)["bits"])

    def __set__(self, result: object, bits: Array) -> None:
        vars(result)["bits"] = bits


def with_doubtful_bits(result: _Result, ignores_order: bool) -> _Result:
    """Make `result.bits` warn, if the order of bare points suggests other labels."""
    if ignores_order:
        vars(result)[_IGNORES_ORDER] = True
    return result


@dataclass(frozen=True, eq=False, repr=False)
class Detection:
    """A `Detection` is the answer to one problem, with a lower bound on f.

    Attributes
    ----------
    x : ndarray
        One symbol for each user.
    bits : ndarray
        Users by bits per symbol. Square QAM has the Gray mapping of 3GPP TS 38.211. A user with
        fewer bits than others has -1 in the remaining places.
    objective, log_objective : float
        f(x), the negative log-likelihood, and its logarithm, which never underflows.
    lower_bound : float
        No vector has a smaller f. It is 0 where nothing more is known.
    gap : float
        1 - lower_bound / objective, exact also where both underflow.
    status : str
        ``"optimal"`` promises f(x) <= (1 + 1e-6) min f. The others, ``"time_limit"``,
        ``"node_limit"``, ``"unproven"`` and ``"heuristic"``, promise only the bound.
    nodes, cuts : int
        The nodes of the search tree, and the distinct tangents that were added to the MILP. The
        method ``"gobmd"`` has 0 of both if it proved the answer before CPLEX was needed. For
        ``"exhaustive"`` a node is a vector. For ``"native"`` the nodes include the vectors at
        which an enumeration computed f.
    seconds : float
        Time taken, without argument checks and first-use compilation.
    method : str
        The name of the method that ran.
    certificate : Certificate or None
        The proof, if ``Native(certificate=True)`` asked for one.

    Examples
    --------
    >>> from gobmd_cplex import detect
    >>> found = detect([[1.0, 0.0], [0.0, 2.0]], [1, -1], noise_var=1.0)
    >>> found.status, found.x, found.bits.ravel()
    ('optimal', array([ 1., -1.]), array([0, 1], dtype=int8))
    """

    x: Array
    bits: Array
    objective: float
    log_objective: float
    lower_bound: float
    gap: float
    status: Status
    nodes: int
    cuts: int
    seconds: float
    method: str
    certificate: Certificate | None = None

    def __repr__(self) -> str:
        return (
            f"Detection({self.status}, method={self.method!r}, users={len(self.x)}, "
            f"objective={format_exp(self.log_objective)}, gap={self.gap:.2g},\n"
            f"          nodes={self.nodes}, cuts={self.cuts}, seconds={self.seconds:.3g})"
        )


@dataclass(frozen=True, eq=False, repr=False)
class Detections:
    """The results of a batch. An index or a loop gives each `Detection`.

    Attributes
    ----------
    x, bits, objective, log_objective, lower_bound, gap : ndarray
        The fields of `Detection`, with the batch axes first.
    status, nodes, cuts, seconds, certificate : ndarray
        The same.
    method : str
        The name of the method that ran.

    Examples
    --------
    >>> from gobmd_cplex import detect_batch
    >>> found = detect_batch([[1.0], [2.0]], [[1, 1], [-1, -1]], noise_var=1.0)
    >>> found.shape, found[1].x
    ((2,), array([-1.]))
    """

    x: Array
    bits: Array
    objective: Floats
    log_objective: Floats
    lower_bound: Floats
    gap: Floats
    status: Array
    nodes: Integers
    cuts: Integers
    seconds: Floats
    method: str
    certificate: Array  # of Certificate or None

    @property
    def shape(self) -> tuple[int, ...]:
        """Return the shape of the batch."""
        return self.status.shape

    def __len__(self) -> int:
        return len(self.status)

    def __getitem__(self, index: Any) -> "Detection | Detections":
        at = index if isinstance(index, tuple) else (index,)
        picked = {}
        for name in ARRAY_FIELDS:
            array = vars(self)[name]
            own_axes = (slice(None),) * (array.ndim - len(self.shape))
            picked[name] = array[at + own_axes]
        ignores_order = _IGNORES_ORDER in vars(self)
        if np.ndim(picked["status"]):
            return with_doubtful_bits(Detections(method=self.method, **picked), ignores_order)
        plain = {k: v.item() if isinstance(v, np.generic) else v for k, v in picked.items()}
        return with_doubtful_bits(Detection(method=self.method, **plain), ignores_order)

    def __iter__(self) -> Iterator["Detection | Detections"]:
        return (self[k] for k in range(len(self)))

    def __repr__(self) -> str:
        return f"Detections(shape={self.shape}, method={self.method!r}, {count_of(self.status)})"


Detection.bits = Detections.bits = _Bits()  # type: ignore[assignment]
ARRAY_FIELDS = [field.name for field in fields(Detections) if field.name != "method"]


@dataclass(frozen=True, eq=False, repr=False)
class Audit:
    """An `Audit` compares another detector's answers with ML. Its arrays have batch axes first.

    Attributes
    ----------
    is_ml : ndarray of bool
        The answer is proven to be ML; a tie within 1e-6 of f counts.
    undecided : ndarray of bool
        The search was not proven and found nothing better, so the answer may or may not be ML.
    excess : ndarray
        f(x) - min f, in nats. Without a proof it is a lower estimate, and NaN where undecided.
    log_ratio : ndarray
        log f(x) - log min f, likewise; it stays meaningful where f underflows.
    x_ml : ndarray
        The best vector known.
    status : ndarray of str
        How each reference search ended.

    Examples
    --------
    >>> from gobmd_cplex import audit
    >>> scores = audit([[1.0], [2.0]], [[1, 1], [-1, -1]], [[1], [1]], noise_var=1.0)
    >>> scores.is_ml, scores.excess.round(2)
    (array([ True, False]), array([0.  , 5.43]))
    """

    is_ml: Flags
    undecided: Flags
    excess: Floats
    log_ratio: Floats
    x_ml: Array
    status: Array

    @property
    def ml_rate(self) -> float:
        """Return the share of ML answers among the decided ones; NaN if there are none."""
        decided = np.count_nonzero(~self.undecided)
        return float(np.count_nonzero(self.is_ml) / decided) if decided else math.nan

    def __repr__(self) -> str:
        return (
            f"Audit({np.count_nonzero(self.is_ml)} of {self.is_ml.size} are ML, "
            f"{np.count_nonzero(self.undecided)} undecided, ml_rate={self.ml_rate:.4g})"
        )


def count_of(labels: Array) -> str:
    """Count each label, as in "3 optimal, 1 time_limit"."""
    names, counts = np.unique(labels, return_counts=True)
    return ", ".join(f"{count} {name}" for name, count in zip(names, counts, strict=True))


def format_exp(log_value: float) -> str:
    """Write exp(log_value) with six digits, also where it underflows."""
    if not -1e15 < log_value < -700:
        return f"{math.exp(log_value):.6g}"
    power, rest = divmod(log_value / math.log(10), 1)
    return f"{10**rest:.6g}e{power:.0f}"
