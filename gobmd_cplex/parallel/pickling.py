"""A function on its way to other processes, with a check that it arrives as the caller has it."""

import contextlib
import functools
import pickle
import secrets
import sys
import threading
import traceback
import weakref
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, NoReturn

from .. import __version__
from ..errors import GobmdError, InputError
from .fingerprint import Fingerprint, differing, listed

_originals: "weakref.WeakValueDictionary[str, PickledFunction]" = weakref.WeakValueDictionary()
_packing = threading.Lock()  # cloudpickle keeps one list of the modules that go by value


class _Packed(NamedTuple):
    token: str
    version: str
    payload: bytes

    def __call__(self, task: object) -> Any:
        try:
            return (_originals.get(self.token) or _unpack(self))(task)
        except Exception as error:
            return Failure.of(error)


class PickledFunction:
    """A function that can be sent to a worker. `user_code` names the user's functions inside it.

    The user's own modules are sent by value, since a worker that imported them would miss a reload
    or a changed global. What cannot be sent so is compared on arrival.
    """

    def __init__(self, function: Callable[[Any], Any], user_code: Mapping[str, object]) -> None:
        self._function, token = function, secrets.token_hex(8)
        _originals[token] = self
        self._packed = self._failure = None
        try:
            self._packed = _Packed(token, __version__, _pack(function, user_code))
        except Exception as error:  # which is no obstacle to threads
            self._failure = f"{type(error).__name__}: {error}"

    def __call__(self, task: object) -> Any:
        return self._function(task)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Packed, tuple(self.packed())

    def packed(self) -> _Packed:
        if self._packed is None:
            raise InputError(
                f"your function cannot be sent to other processes ({self._failure}); use one worker"
            )
        return self._packed


def _pack(function: object, user_code: Mapping[str, object]) -> bytes:
    import cloudpickle

    held = {name: Fingerprint(code) for name, code in user_code.items()}
    contents = function, user_code, {name: one.digests for name, one in held.items()}
    with _packing:
        names = {name for one in held.values() for name in one.modules} & set(sys.modules)
        with contextlib.suppress(Exception), contextlib.ExitStack() as stack:
            for name in names - {"__main__"} - cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(sys.modules[name])
                stack.callback(cloudpickle.unregister_pickle_by_value, sys.modules[name])
            return bytes(cloudpickle.dumps(contents))
        return bytes(cloudpickle.dumps(contents))  # a global such as a lock: workers must import


@functools.lru_cache(maxsize=2)
def _unpack(packed: _Packed) -> Any:
    if packed.version != __version__:
        raise InputError(f"a worker has gobmd_cplex {__version__}, and the caller {packed.version}")
    try:
        function, user_code, expected = pickle.loads(packed.payload)
    except Exception as error:
        raise InputError(
            f"a worker cannot load your function ({type(error).__name__}: {error}); install what "
            "it needs there, or use one worker"
        ) from error
    for name, code in user_code.items():
        if paths := differing(expected[name], Fingerprint(code).digests):
            raise InputError(
                f"a worker's copy of {name} differs from yours in {listed(paths)}, since it "
                "imports that afresh. Put the change in the module's file and restart the workers, "
                "pass the value as an argument (functools.partial), or use one worker"
            )
    return function


class WorkerTracebackError(Exception):
    """The worker's traceback, shown as the cause of its exception."""


class Failure(NamedTuple):
    pickled: bytes | None  # the exception, if it can be copied faithfully
    traceback: str

    @classmethod
    def of(cls, error: Exception) -> "Failure":
        import cloudpickle

        text, attributes = "".join(traceback.format_exception(error)), {}
        for name, value in vars(error).items():
            with contextlib.suppress(Exception):  # such as a lock or an open file
                attributes[name] = pickle.loads(cloudpickle.dumps(value))
        for form in (
            error,
            _WithoutInit(type(error), error.args, attributes),
            _WithoutInit(type(error), (str(error),), attributes),
        ):
            with contextlib.suppress(Exception):
                copy = pickle.loads(pickled := cloudpickle.dumps(form))
                if type(copy) is type(error) and str(copy) == str(error):
                    return cls(pickled, text)
        return cls(None, text)

    def raise_here(self) -> NoReturn:
        error: BaseException = GobmdError(f"a worker raised {self.traceback.splitlines()[-1]}")
        with contextlib.suppress(Exception):  # its class may not be installed here
            error = pickle.loads(self.pickled or b"")
        raise error from WorkerTracebackError(f"\n{self.traceback}")


class _WithoutInit:
    """A stand-in that unpickles as an exception whose `__init__` has not run.

    Plain pickling loses any exception whose `__init__` takes more than its message, or that holds
    a lock. The user could then not catch their own error when it comes from a worker.
    """

    def __init__(self, kind: type[Exception], args: tuple[Any, ...], attributes: dict[str, Any]):
        self._recipe = _new_exception, (kind, args), attributes

    def __reduce__(self) -> tuple[Any, ...]:
        return self._recipe


def _new_exception(kind: type[Exception], args: tuple[Any, ...]) -> Exception:
    error = kind.__new__(kind)
    error.args = args
    return error
