"""64 bytes of numbers as one value, for the few loops that are too short for the compiler.

Its own vector loops pay off from about 32 entries, and ours often have 16. LLVM maps these values
to whatever registers the processor has. Only loops over whole rows use them.
"""
# mypy: disable-error-code="untyped-decorator"

from typing import Any

from llvmlite import ir
from numba import config, types
from numba.extending import intrinsic, models, register_model

DOUBLES, SINGLES = 8, 16  # in one value
_INDEX = ir.IntType(32)


class _Lanes(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any) -> None:
        super().__init__(f"Lanes({dtype})")
        self.dtype, self.count = dtype, 512 // dtype.bitwidth
        self.llvm = ir.VectorType(
            ir.DoubleType() if self.count == 8 else ir.FloatType(), self.count
        )


register_model(_Lanes)(lambda manager, lanes: models.PrimitiveModel(manager, lanes, lanes.llvm))


@intrinsic
def lanes_of(_: Any, like: Any) -> Any:
    """Return how many of an array's numbers one value holds."""
    return types.int64(like), lambda *_: ir.Constant(ir.IntType(64), _Lanes(like.dtype).count)


@intrinsic
def zeros(_: Any, like: Any) -> Any:
    """Return lanes of zeros, in an array's precision."""
    lanes = _Lanes(like.dtype)
    return lanes(like), lambda *_: ir.Constant(lanes.llvm, None)


@intrinsic
def load(_: Any, vector: Any, at: Any) -> Any:
    """Load 64 bytes from vector[at:]. The caller must make sure that the array has them."""
    lanes = _Lanes(vector.dtype)

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, vector, *values), align=4, typ=lanes.llvm)

    return lanes(vector, types.intp), generate


@intrinsic
def store(_: Any, vector: Any, at: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, vector, *values[:2]), align=4)

    return types.none(vector, types.intp, lanes), generate


@intrinsic
def multiply_add(_: Any, total: Any, factor: Any, lanes: Any) -> Any:
    """Compute total + factor * lanes, where the factor is lanes too or one number."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        spread = values[1] if factor == lanes else _spread(builder, lanes, values[1])
        product = builder.fmul(spread, values[2], flags=["contract"])
        return builder.fadd(values[0], product, flags=["contract"])

    return lanes(total, lanes if factor == lanes else lanes.dtype, lanes), generate


@intrinsic
def sum_of(_: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        total, half = values[0], lanes.count // 2
        while half:
            order = [k ^ half for k in range(lanes.count)]
            swap = ir.Constant(ir.VectorType(_INDEX, lanes.count), order)
            total, half = builder.fadd(total, builder.shuffle_vector(total, total, swap)), half // 2
        return builder.extract_element(total, _INDEX(0))

    return lanes.dtype(lanes), generate


@intrinsic
def flags_below(_: Any, lanes: Any, limit: Any) -> Any:
    """Return an integer whose bit k is set unless lane k is at or above the limit."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        flags = builder.fcmp_unordered("<", values[0], _spread(builder, lanes, values[1]))
        return builder.zext(builder.bitcast(flags, ir.IntType(lanes.count)), ir.IntType(64))

    return types.int64(lanes, lanes.dtype), generate


@intrinsic
def first_flag(_: Any, flags: Any) -> Any:
    """Return the position of the lowest set bit."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.cttz(values[0], ir.Constant(ir.IntType(1), 0))

    return types.int64(types.int64), generate


def _spread(builder: Any, lanes: _Lanes, number: Any) -> Any:
    blank = ir.Constant(lanes.llvm, None)
    everywhere = ir.Constant(ir.VectorType(_INDEX, lanes.count), None)
    return builder.shuffle_vector(
        builder.insert_element(blank, number, _INDEX(0)), blank, everywhere
    )


def _address(context: Any, builder: Any, kind: Any, vector: Any, at: Any) -> Any:
    """Return the address of vector[at]. Under NUMBA_BOUNDSCHECK=1, check all the lanes."""
    array, lanes = context.make_array(kind)(context, builder, vector), _Lanes(kind.dtype)
    if config.BOUNDSCHECK:
        is_past = builder.icmp_signed(">", builder.add(at, at.type(lanes.count)), array.nitems)
        with builder.if_then(builder.or_(is_past, builder.icmp_signed("<", at, at.type(0)))):
            context.call_conv.return_user_exc(builder, IndexError, ("lanes are out of bounds",))
    return builder.bitcast(builder.gep(array.data, [at]), lanes.llvm.as_pointer())
