"""`time.perf_counter` for kernels, which time each problem of a batch without the GIL."""

import ctypes
import sys
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.extending import intrinsic

# Python 3.13 renamed its C function, and made it write the nanoseconds through a pointer.
_WRITES = sys.version_info >= (3, 13)
_COUNTER = getattr(
    ctypes.pythonapi, "PyTime_PerfCounterRaw" if _WRITES else "_PyTime_GetPerfCounter"
)
binding.add_symbol("gobmd_clock", ctypes.cast(_COUNTER, ctypes.c_void_p).value)


@intrinsic  # type: ignore[untyped-decorator]
def nanoseconds(_: Any) -> Any:
    def generate(context: Any, builder: Any, *_: Any) -> Any:
        integer = ir.IntType(64)
        with builder.goto_entry_block():  # or a loop would take more of the stack in each turn
            places = [builder.alloca(integer)] if _WRITES else []
        kind = ir.FunctionType(ir.IntType(32) if _WRITES else integer, [p.type for p in places])
        counter = builder.module.globals.get("gobmd_clock")
        if counter is None:
            counter = ir.Function(builder.module, kind, "gobmd_clock")
        returned = builder.call(counter, places)
        return builder.load(places[0]) if _WRITES else returned

    return types.int64(), generate
