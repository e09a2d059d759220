"""How kernels are compiled, with a key for readers who do not know Numba.

A decorated function is ordinary Python that runs as machine code. The decorator never changes what
it computes, so read them all alike:

    @kernel    Python calls it. It runs without the GIL.
    @inner     Only kernels call it.
    @inlined   A small formula or loop, which is copied into its callers.
    @summing   A small loop whose sums may be reordered, so that they run on vector registers.

Kernels never allocate: callers pass them their memory, as named tuples of arrays. That lets Numba
leave out reference counting, which would cost more than a small kernel's arithmetic. A number that
must outlive a call is a field of a record, such as `work.state[0].log_f`.

A `@kernel` never returns a named tuple. Making one runs Python code, and Numba crashes the process
if Ctrl-C arrives just then.
"""

import functools
import gc
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core.compiler import Compiler

from ...errors import GobmdError
from ...parallel.cancellation import run_in_thread

if numba.config.DISABLE_JIT:
    raise GobmdError(
        "NUMBA_DISABLE_JIT is set, but the kernels of gobmd_cplex run only when they are compiled. "
        "Remove that environment variable, and restart Python"
    )

# Numba's private names only save time. Where a release lacks one, kernels work without it.
try:
    from .cache import KernelCache
except ImportError:
    KernelCache = None  # type: ignore[assignment, misc]
try:
    from numba.core.cpu import CPUTargetOptions
except ImportError:
    CPUTargetOptions = None
_UNDOCUMENTED_OPTIONS = ("_nrt", "no_cfunc_wrapper", "no_cpython_wrapper")

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels return to Python after about this many multiplications, a few milliseconds, so that the
# clock and Ctrl-C are checked. Counting work and not time keeps results repeatable.
SLICE = 10_000_000


class _Compiler(Compiler):  # type: ignore[misc]
    """A library of code without LLVM's passes on single functions, which later passes repeat.

    That saves an eighth of the time to compile. Without the private name, it changes nothing.
    """

    def define_pipelines(self) -> Any:
        if self.state.library is None:
            codegen = self.state.targetctx.codegen()
            library = self.state.library = codegen.create_library(self.state.func_id.func_qualname)
            library.enable_object_caching()
            if layout := getattr(codegen, "_data_layout", None):
                library._optimize_functions = lambda module: setattr(module, "data_layout", layout)
        return super().define_pipelines()


def _uncollected(work: Callable[..., Any], *arguments: object) -> Any:
    """Pause the garbage collector, which would take a tenth of the time to compile."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        return work(*arguments)
    finally:
        if was_enabled:
            gc.enable()


def _then_unlock(cache: "KernelCache", compile_one: Callable[..., Any], signature: Any) -> Any:
    with cache.locks:
        return compile_one(signature)


def _without_literals(call_template: Callable[..., Any], types: Any, keywords: Any) -> Any:
    """Type a constant argument as any other, or a kernel is compiled again for each constant."""
    return call_template(tuple(map(numba.types.unliteral, types)), keywords)


def _compiler(is_copied: bool, *fast_math: str, **options: Any) -> Callable[[Function], Function]:
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
    options["fastmath"] = {"contract", *fast_math}  # none assumes that NaN and infinity are absent
    options["pipeline_class"] = _Compiler
    for name in _UNDOCUMENTED_OPTIONS:
        if not hasattr(CPUTargetOptions, name):
            options.pop(name, None)

    def compile_lazily(function: Function) -> Function:
        dispatcher = numba.njit(**options)(function)
        if KernelCache is not None:
            cache = dispatcher._cache = KernelCache(function, is_copied)
            dispatcher.compile = functools.partial(_then_unlock, cache, dispatcher.compile)
        # Inside the compiler, Ctrl-C can be swallowed by a callback or leave it half set up.
        if compile_for := getattr(dispatcher, "_compile_for_args", None):
            dispatcher._compile_for_args = functools.partial(
                run_in_thread, _uncollected, compile_for
            )
        if call_template := getattr(dispatcher, "get_call_template", None):
            dispatcher.get_call_template = functools.partial(_without_literals, call_template)
        return cast(Function, dispatcher)

    return compile_lazily


kernel = _compiler(False)
inner = _compiler(False, no_cpython_wrapper=True)
inlined = _compiler(True, forceinline=True, no_cpython_wrapper=True)
summing = _compiler(True, "reassoc", "nsz", no_cpython_wrapper=True)
