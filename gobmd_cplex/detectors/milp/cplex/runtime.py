"""Loading CPLEX, opening, reusing and closing its models, and reading their columns."""

import contextlib
import ctypes
import functools
import os
import platform
import sysconfig
import threading
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ....errors import CplexMissingError, GobmdError
from ....problem.arrays import Floats

# docplex calls this for every model, and it starts a process. Without the cache, a solve of 64 × 16
# at 0 dB takes 1.17 times as long.
_architecture = functools.cache(platform.architecture)
_creating = threading.Lock()  # docplex sets up shared state while it creates a model


@functools.cache
def load_cplex() -> Any:
    """Return the cplex module, once it and docplex are known to work."""
    try:
        with _creating, np.printoptions():
            import cplex
            import docplex.mp.model  # noqa: F401

            cplex.Cplex().end()
    except Exception as error:  # a broken binary fails in many ways
        raise CplexMissingError(
            'this method needs IBM CPLEX, which did not load ({cause}). Use {method="native"}, '
            'which is exact too and does not need it. Or install it with "pip install cplex '
            'docplex". If pip finds no cplex, IBM has no build for this Python ({python}): use '
            "CPython 3.10 to 3.14 on macOS, on x64 Windows, or on Linux with glibc",
            cause=f"{type(error).__name__}: {error}",
            python=f"{platform.python_version()} on {sysconfig.get_platform()}",
        ) from error
    return cplex


def private_member(owner: Any, path: str) -> Any:
    """Return a private member of cplex, or None if this release lacks it."""
    return functools.reduce(lambda part, name: getattr(part, name, None), path.split("."), owner)


@contextlib.contextmanager
def open_model(checked: bool = False) -> Iterator[Any]:
    """Open a `new_model`, and release it on exit."""
    model = new_model(checked)
    try:
        yield model
    finally:
        model.end()


def new_model(checked: bool = False) -> Any:
    """Make a silent docplex model. It is `checked` if users write to it."""
    lists = private_member(load_cplex(), "_internal._list_array_utils")
    from docplex.mp.model import Model

    # docplex changes NumPy's print options, and what the getters of the user's own cplex return.
    with _creating, np.printoptions():
        array_to_list = private_member(lists, "array_to_list")
        uncached, platform.architecture = platform.architecture, _architecture
        try:
            model = Model("gobmd", checker="default" if checked else "off")
        finally:
            platform.architecture = uncached
        if array_to_list is not None:
            lists.array_to_list = array_to_list
    model.cplex.parameters.reset()  # a file or variable of CPLEX's own may have set some
    return model


def read_columns(getter: Callable[[int, int], Any], count: int) -> Floats:
    """Return the first `count` values of a cplex getter, which may return a raw C array."""
    return np.fromiter(getter(0, count - 1), float, count)


def read_node_box(context: Any, count: int) -> Floats:
    """Return the lower and upper bounds of the first columns at a callback's node.

    cplex's public getters copy them one by one in Python. With those, a whole solve of 64 × 16
    takes 1.14 times as long.
    """
    try:
        native, box = load_cplex()._internal._pycplex, np.empty((2, count))
        buffer = native.doubleArray(count)
        getters = (native.CPXXcallbackgetlocallb, native.CPXXcallbackgetlocalub)
        for side, getter in enumerate(getters):
            if status := getter(context._contextptr, buffer, 0, count - 1):
                raise GobmdError(f"CPLEX could not give a node's bounds (error {status})")
            box[side] = (ctypes.c_double * count).from_address(int(buffer.cast()))
    except (AttributeError, TypeError):  # this release has other private names
        getters = context.get_local_lower_bounds, context.get_local_upper_bounds
        return np.array([read_columns(getter, count) for getter in getters])
    return box


_idle: dict[int, tuple[object, Any]] = {}  # by process, so that a fork never uses its parent's


@contextlib.contextmanager
def reused_model(key: object) -> Iterator[Any]:
    """Lend the model that was last used under this key, or else an empty one.

    Opening a CPLEX environment and adding the variables costs about a quarter of a small solve. The
    variables and the objective are the same for all problems of a size and link, so only the rest
    is replaced. With the key None, or after an error, the model is closed and not kept.
    """
    if key is None:
        with open_model() as model:
            yield model
        return
    last_key, model = _idle.pop(os.getpid(), (None, None))
    if last_key != key:
        if model is not None:
            model.end()
        model = new_model()
    try:
        yield model
        _clear(model)
    except BaseException:
        model.end()
        raise
    if _idle.setdefault(os.getpid(), (key, model))[1] is not model:  # another thread was first
        model.end()


def _clear(model: Any) -> None:
    """Remove all that a solve has added or learnt, so that nothing of it reaches the next."""
    engine = model.cplex
    engine.set_callback(None)
    kept, count = model.number_of_constraints, engine.linear_constraints.get_num()
    if kept < count:  # docplex knows the rows of the symbols, and not the cuts
        engine.linear_constraints.delete(kept, count - 1)
    engine.solution.pool.delete()
    engine.MIP_starts.delete()
