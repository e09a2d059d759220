"""What a user's function or object holds: its code, and the values that the code can reach.

Workers use this to check that they run the caller's detector, and stores to tell detectors apart.

It covers bytecode, and all that the code reaches through defaults, closures, globals and
attributes: numbers, text, arrays, tensors, and the functions, classes and modules of the user's own
files. It leaves out comments, docstrings, installed libraries, files, the environment, and what
cannot be pickled.
"""

import bisect
import contextlib
import dis
import functools
import hashlib
import importlib.util
import inspect
import random
import sys
import types
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from ..problem.checks import as_array
from .user_modules import is_user_module

GENERATOR = "generator "  # how the digest of a random generator begins
CODE = f".<code {sys.implementation.cache_tag}>"  # bytecode is comparable within one Python only

_MOST_ITEMS, _DEEPEST = 64, 40  # a longer container has one digest; deeper values have none
_PLAIN = (type(None), int, float, complex, str, bytes, range, slice, np.generic, np.dtype)
_IGNORED_METHODS = ("__init__", "__new__", "__repr__", "__eq__", "__setattr__", "__delattr__")


class Fingerprint:
    """A fingerprint has a digest for each reachable value, by a path such as `.net.weights[0]`.

    Code is followed through the user's own files, and through the module of the root itself.
    With `as_in_130`, code has the digests that 1.3.0 stored, which change with a docstring.
    """

    def __init__(self, root: object, as_in_130: bool = False) -> None:
        self._as_in_130 = as_in_130
        self.digests: dict[str, str] = {}
        self.modules: set[str] = set()  # the user's own, that the code comes from
        self.opaque: set[str] = set()  # libraries' types that show nothing of what they hold
        self._root_module = getattr(getattr(root, "func", root), "__module__", None)
        self._seen: dict[int, object] = {}  # functions and classes, each followed once
        self._libraries: set[str] = set()  # the paths of installed modules and functions
        self._open: list[int] = []
        self._add("", root)

    @property
    def has_data(self) -> bool:
        """Tell whether there is more to it than one function's own text."""
        return bool({*self.digests} - {"", CODE} - self._libraries)

    def _add(self, path: str, value: Any) -> None:
        if isinstance(value, _PLAIN):
            plain = value.item() if isinstance(value, np.generic) else value
            self.digests[path] = _digest(repr(plain).encode())
        elif id(value) in self._open or len(self._open) > _DEEPEST:
            self.digests[path] = "enclosing"
        else:
            self._open.append(id(value))
            self.digests[path] = self._describe(path, value)
            self._open.pop()

    def _describe(self, path: str, value: Any) -> str:
        """Return the value's own digest, once its parts have been added."""
        kind = type(value)
        if isinstance(value, np.random.Generator | np.random.RandomState | random.Random):
            return GENERATOR + self._summary([value.__reduce__()[1:]])
        if hasattr(kind, "__array__"):
            with contextlib.suppress(TypeError, ValueError, RuntimeError):
                array = as_array(value)
                content = self._summary(array.flat).encode() if array.dtype.hasobject else b""
                return f"array {array.shape} {_digest(content or array.tobytes())}"
        if isinstance(value, types.FunctionType | type):
            if self._seen.get(id(value)) is None:
                self._seen[id(value)] = value
                if isinstance(value, type):
                    self._add_class(path, value)
                else:
                    self._add_function(path, value)
            return value.__name__
        if isinstance(value, np.ufunc):
            self._libraries.add(path)
            return value.__name__
        if isinstance(value, types.ModuleType):
            self._add_module(path, value, vars(value))
            return value.__name__
        if isinstance(value, set | frozenset):
            return _digest(" ".join(sorted(self._summary([item]) for item in list(value))).encode())
        if isinstance(value, Mapping):
            pairs = list(value.items())  # at once, since other threads may be adding to it
            self._add_items(path, {self._key(key): item for key, item in pairs})
        elif isinstance(value, list | tuple | deque):
            self._add_items(path, {str(k): item for k, item in enumerate(list(value))})
        else:
            self._add_object(path, value)
        return kind.__name__

    def _key(self, key: object) -> str:
        return repr(key) if isinstance(key, str) and len(key) < 80 else self._summary([key])

    def _add_items(self, path: str, items: dict[str, Any]) -> None:
        if len(items) > _MOST_ITEMS:
            self.digests[f"{path}[:]"] = self._summary(sorted(items.items()))
        else:
            for key in sorted(items):
                self._add(f"{path}[{key}]", items[key])

    def _summary(self, values: Iterable[object]) -> str:
        """Return one digest for all that some values hold."""
        kept, self.digests = self.digests, {}
        for number, value in enumerate(values):
            self._add(str(number), value)
        parts, self.digests = self.digests, kept
        return _digest(repr(sorted(parts.items())).encode())

    def _add_object(self, path: str, value: Any) -> None:
        # Methods, properties, and functions behind a cache or a compiler.
        for name in ("__func__", "fget", "py_func", "__wrapped__"):
            is_there = inspect.getattr_static(value, name, None) is not None  # not made on demand
            if is_there and callable(inner := getattr(value, name, None)):
                self._add(f"{path}.{name}", inner)
                self._add(f"{path}.self", getattr(value, "__self__", None))
                return
        self._add(f"{path}.class", type(value))
        try:
            reduced = value.__reduce_ex__(4)  # whatever pickle would keep
        except Exception:
            reduced = (None, (), getattr(value, "__dict__", None))
            package = type(value).__module__.partition(".")[0]
            if not reduced[2] and package not in sys.stdlib_module_names:
                self.opaque.add(type(value).__qualname__)
        if isinstance(reduced, str):
            self._add(f"{path}.name", reduced)
            return
        arguments, state = (*reduced[1:3], None)[:2]
        self._add(f"{path}.arguments", arguments)
        for name, part in sorted(state.items(), key=str) if isinstance(state, dict) else ():
            if not isinstance(getattr(type(value), str(name), None), functools.cached_property):
                self._add(f"{path}.{name}", part)
        if state is not None and not isinstance(state, dict):
            self._add(f"{path}.state", state)

    def _add_class(self, path: str, kind: type) -> None:
        members: dict[str, Any] = {}
        for base in reversed(kind.__mro__):
            if self._follows(base.__module__):
                members |= vars(base)
        for name, member in sorted(members.items()):
            is_special = name.startswith(("__", "_abc_"))
            is_method = isinstance(member, types.FunctionType) and name not in _IGNORED_METHODS
            if (is_method or not is_special) and not isinstance(member, types.MemberDescriptorType):
                self._add(f"{path}.{name}", member)
        # What `__init__` reads, such as training data, counts only through the state it leaves.
        start = members.get("__init__")
        if isinstance(start, types.FunctionType) and not self._as_in_130:
            self._add_code(f"{path}.__init__", start.__code__)

    def _add_function(self, path: str, function: types.FunctionType) -> None:
        scope = {}
        for name, cell in zip(
            function.__code__.co_freevars, function.__closure__ or (), strict=True
        ):
            with contextlib.suppress(ValueError):  # not yet assigned
                scope[name] = cell.cell_contents
        codes = list(_nested(function.__code__))
        if self._follows(function.__globals__.get("__name__")):
            self._add_code(path, function.__code__)
            scope |= {f"default {k}": v for k, v in enumerate(function.__defaults__ or ())}
            scope |= function.__kwdefaults__ or {}
            scope |= {name: v for name, v in vars(function).items() if not name.startswith("__")}
            for step in (step for code in codes for step in dis.get_instructions(code)):
                if step.opname in ("LOAD_GLOBAL", "LOAD_NAME", "STORE_GLOBAL"):
                    if step.argval in function.__globals__:
                        scope[step.argval] = function.__globals__[step.argval]
                elif step.opname == "IMPORT_NAME" and is_user_module(step.argval):
                    with contextlib.suppress(ImportError, ValueError):
                        scope[step.argval] = importlib.import_module(step.argval)
        else:
            self._libraries.add(path)
        used = {name for code in codes for name in code.co_names}
        for name, value in sorted(scope.items()):
            if isinstance(value, types.ModuleType):
                self._add_module(f"{path}.{name}", value, used)
            elif not name.startswith("__"):
                self._add(f"{path}.{name}", value)

    def _add_code(self, path: str, code: types.CodeType) -> None:
        describe = _bytecode if self._as_in_130 else _instructions
        self.digests[path + CODE] = self._summary(map(describe, _nested(code)))

    def _add_module(self, path: str, module: types.ModuleType, used: Iterable[str]) -> None:
        """Add the attributes of a user's module that some code names."""
        self.digests[path] = module.__name__
        if not self._follows(module.__name__):
            self._libraries.add(path)
            return
        for name, value in sorted(vars(module).items()):
            if name in used and not name.startswith("__"):
                if not isinstance(value, types.ModuleType):
                    self._add(f"{path}.{name}", value)
                elif f".{name}." not in f"{path}.":
                    self._add_module(f"{path}.{name}", value, used)

    def _follows(self, module: str | None) -> bool:
        if module is not None and is_user_module(module):
            self.modules.add(module)
            return True
        return module is None or module == self._root_module


def differing(one: Mapping[str, object], other: Mapping[str, object]) -> list[str]:
    """Return the paths at which two sets of digests disagree."""
    return sorted(path for path in {*one, *other} if one.get(path) != other.get(path))


def listed(paths: list[str]) -> str:
    """Name a few paths for a message."""
    names = [path.replace(CODE, " code").lstrip(". ") or "its type" for path in paths]
    return ", ".join(names if len(names) <= 3 else [*names[:3], "…"])


def _nested(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _nested(constant)


def _bytecode(code: types.CodeType) -> object:
    constants = [one for one in code.co_consts if not isinstance(one, types.CodeType)]
    return code.co_code, code.co_names, constants


def _instructions(code: types.CodeType) -> object:
    """Describe what code does, in a form that its docstring and its line breaks do not change.

    A docstring moves the other constants to new places, and a line break can add an instruction
    that does nothing. So constants are listed as they are used, and jumps count real instructions.
    """
    bytecode = dis.Bytecode(code)
    steps = [step for step in bytecode if step.opname not in ("NOP", "EXTENDED_ARG")]
    place_of = functools.partial(bisect.bisect_left, [step.offset for step in steps])
    operations, constants = [], []
    for step in steps:
        argument = step.arg
        if step.opcode in dis.hasconst:
            argument, constant = None, code.co_consts[step.arg or 0]
            constants.append(None if isinstance(constant, types.CodeType) else constant)
        elif step.opcode in dis.hasjrel or step.opcode in dis.hasjabs:
            argument = place_of(step.argval)
        operations.append((step.opname, argument))
    entries = getattr(bytecode, "exception_entries", ())
    handlers = [[place_of(offset) for offset in entry[:3]] for entry in entries]
    parameters = inspect.getargs(code)
    return repr((operations, handlers, parameters, code.co_names)), constants


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]
