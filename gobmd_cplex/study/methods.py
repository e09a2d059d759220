"""The methods of a study: their labels, and how a store tells one from another."""

import functools
import hashlib
import inspect
import numbers
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike

from ..detectors.declared import GENIE
from ..detectors.table import Method, check_repeatable, detector_for
from ..errors import InputError
from ..problem.checks import whole_number


@dataclass(frozen=True)
class Batched:
    """A detector or an estimator of `simulate`, whose arrays have one batch axis first.

    Parameters
    ----------
    func : callable
        ``func(H, r, noise_var)`` gets the shapes (B, antennas, users), (B, antennas) and (B,), and
        returns (B, users). If it has a parameter `rng`, that gets a generator for the batch. An
        estimator's three arguments and its results have that axis too.
    size : int
        The trials in one batch. Batches start at fixed trials, so results depend on the seed alone.

    Examples
    --------
    >>> from gobmd_cplex import quantize, simulate
    >>> matched = Batched(lambda H, r, noise_var: quantize((H.conj() * r[..., None]).sum(axis=1)))
    >>> simulate(antennas=8, users=2, snr_db=0, methods={"mine": matched}, trials=50).methods
    ['mine']
    """

    func: Callable[..., ArrayLike]
    size: int = 256

    def __post_init__(self) -> None:
        if not callable(self.func):
            raise InputError(f"Batched takes a function of (H, r, noise_var), not {self.func!r}")
        object.__setattr__(self, "size", whole_number("size", self.size, 1))

    def __call__(self, *arguments: Any, **keywords: Any) -> ArrayLike:
        return self.func(*arguments, **keywords)


StudyMethod = Method | Callable[..., ArrayLike]


CHANNEL, ESTIMATOR = "channel", "estimator"  # the names of those functions in `assume_same`


def is_genie(method: object) -> bool:
    return isinstance(method, str) and method.strip().lower() == GENIE


def is_detector(method: object) -> bool:
    """Tell whether this is one of the methods that `detect` takes too."""
    return not (callable(method) or is_genie(method))


def batch_size(method: StudyMethod) -> int:
    return method.size if isinstance(method, Batched) else 1


def cut_batch_size(method: StudyMethod) -> int:
    """Return the size of a method's batches if the last one may be cut short, and else 1."""
    return method.size if isinstance(method, Batched) and not takes_rng(method.func) else 1


def takes_rng(function: Callable[..., Any]) -> bool:
    is_users_choice = isinstance(function, functools.partial) and "rng" in function.keywords
    return "rng" in _parameters(function) and not is_users_choice


def takes_quantizer(function: Callable[..., Any]) -> bool:
    """Tell whether a detector asks for the ADC. A parameter with a default is the user's own."""
    parameter = _parameters(function).get("quantizer")
    return parameter is not None and parameter.default is parameter.empty


def _parameters(function: Callable[..., Any]) -> Mapping[str, inspect.Parameter]:
    try:  # a torch module's own __call__ takes anything
        return inspect.signature(getattr(function, "forward", function)).parameters
    except (TypeError, ValueError):
        return {}


def labelled(methods: object) -> dict[str, StudyMethod]:
    """Return the `methods` keyword as a mapping from labels."""
    if isinstance(methods, Mapping):
        pairs = list(methods.items())
    else:
        is_list = isinstance(methods, Iterable) and not isinstance(methods, str)
        listed = list(methods) if is_list else [methods]  # type: ignore[call-overload]
        pairs = [(_label_of(m), m) for m in listed]
    if not pairs:
        raise InputError("methods is empty; name at least one")
    labels = [label for label, _ in pairs]
    for label, method in pairs:
        if not isinstance(label, str) or not label:
            raise InputError(f"a method's label must be text, not {label!r}")
        if labels.count(label) > 1:
            raise InputError(f"two methods are called {label!r}; map labels to methods instead")
        if is_detector(method):
            check_repeatable(detector_for(method))
    return dict(pairs)


def _label_of(method: object) -> str:
    if is_detector(method):
        return detector_for(method).name
    return function_name(method) if callable(method) else GENIE


def labels_among(known: list[str], given: object) -> list[str]:
    """Check the `assume_same` keyword."""
    labels = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if unknown := [label for label in labels if label not in known]:
        raise InputError(f"assume_same takes labels from {known}, not {unknown[0]!r}")
    return list(map(str, labels))


def defines_ml(method: StudyMethod) -> bool:
    """Tell whether this method's optimal answer is the ML vector. Constraints prevent that."""
    if not is_detector(method):
        return False
    detector = detector_for(method)
    return detector.is_exact and not detector.constraints


def user_code_in(method: StudyMethod) -> object:
    """Return the function of the user's own that a method runs, if any."""
    if isinstance(method, Batched):
        return method.func
    if is_detector(method):
        return detector_for(method).constraints
    return method if callable(method) else None


def function_name(function: object) -> str:
    inner = getattr(function, "func", function)
    return str(getattr(inner, "__name__", type(inner).__name__))


def identity(method: StudyMethod) -> str:
    """Return text that changes with the method, apart from what its functions hold."""
    if isinstance(method, Batched):
        return f"{function_identity(method.func)} in batches of {method.size}"
    if callable(method):
        return function_identity(method)
    if is_genie(method):
        return GENIE
    detector = detector_for(method)
    under = f" under {function_identity(detector.constraints)}" if detector.constraints else ""
    return f"{detector.name}{detector.settings}{under}"


def function_identity(function: Any) -> str:
    """Return a function's name, and a hash of its source and of the numbers bound to it."""
    if isinstance(function, functools.partial):
        bound = [*function.args, *(v for pair in sorted(function.keywords.items()) for v in pair)]
        return f"{function_identity(function.func)} with {_numbers_and_text(bound)}"
    try:
        source = inspect.getsource(function if inspect.isroutine(function) else type(function))
    except (OSError, TypeError):
        code = getattr(function, "__code__", None)
        source = (
            repr((code.co_code, code.co_names, _numbers_and_text(code.co_consts))) if code else ""
        )
    defaults = _numbers_and_text(getattr(function, "__defaults__", None) or ())
    digest = hashlib.sha256(f"{source.strip()}{defaults}".encode()).hexdigest()[:12]
    return f"function {function_name(function)} {digest}"


def without_sources(identity: str) -> str:
    """Leave the digests of source text out of a method's or a channel's identity."""
    return re.sub(r"(function \S+) [0-9a-f]{12}\b", r"\1", identity)


def _numbers_and_text(values: Iterable[object]) -> list[str]:
    return [str(value) for value in values if isinstance(value, str | numbers.Number)]
