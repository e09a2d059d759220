"""Lets kernels call each other's machine code.

Numba copies a callee into every caller and optimises it again there, so that a chain of calls
compiles its last link many times over. Large kernels are called by name instead, which makes
the first compilation several times as fast.
"""

import importlib
from collections.abc import Callable
from typing import Any, NamedTuple

from llvmlite import binding


class Callee(NamedTuple):
    module: str
    name: str
    argument_types: tuple[Any, ...]
    symbol: str


def callees_of(compiled: Any) -> set[Callee]:
    """Return the kernels that freshly compiled code calls by name."""
    libraries = compiled.library._linking_libraries
    return {callee for library in libraries for callee in getattr(library, "gobmd_callees", ())}


def publish(
    compiled: Any, function: Callable[..., Any], callees: set[Callee], is_copied: bool
) -> None:
    """Tell future callers what they take on: a name, or a copy with the names that it calls."""
    library = compiled.library
    if not is_copied:
        library._get_module_for_linking = lambda: binding.parse_assembly("")
        types, symbol = compiled.signature.args, compiled.fndesc.mangled_name
        callees = {Callee(function.__module__, function.__name__, types, symbol)}
    library.gobmd_callees = callees


def resolve(callees: set[Callee]) -> None:
    """Load or compile them, under the names by which cached code knows them."""
    for module, name, argument_types, symbol in callees:
        dispatcher = getattr(importlib.import_module(module), name)
        dispatcher.compile(argument_types)
        compiled = dispatcher.overloads[argument_types]
        address = compiled.library.get_pointer_to_function(compiled.fndesc.mangled_name)
        binding.add_symbol(symbol, address)
