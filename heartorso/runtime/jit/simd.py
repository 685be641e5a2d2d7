"""A SIMD vector as a numba type, so that scalar formulas compile to vector instructions.

This is hand-written for speed. Left to itself, LLVM does not vectorise a loop with 27 gathers, a
branch and an exponential. With this type it has no choice, on any processor.

A vector's elements are its lanes. A plain number takes the precision of the vector that it meets,
so one formula serves single and double precision. Of two vectors, the higher precision wins.
Arrays must be C-contiguous, and no index is checked or wrapped around.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_jitable, register_model

WIDTH = 16
"""The default number of lanes. In single precision they fill one cache line."""

ROW_WIDTH = 8
"""The number of columns of a 2D array in `load_row`. The 12 leads need 8 right-hand sides."""

INLINE = {"forceinline": True, "error_model": "numpy", "no_cfunc_wrapper": True}

FAST_MATH = ("contract", "arcp")
"""LLVM may fuse a multiplication with an addition, and divide by multiplying with a reciprocal."""


class Vector(types.Type):
    """The numba type of `width` numbers on which each instruction acts at once."""

    def __init__(self, dtype: Any, width: int = WIDTH) -> None:
        self.dtype, self.width = dtype, width
        super().__init__(f"Vector({dtype}, {width})")


class VectorMask(types.Type):
    """The numba type of the outcome, lane by lane, of comparing vectors of type `compared`."""

    def __init__(self, compared: Vector) -> None:
        self.compared, self.dtype, self.width = compared, types.boolean, compared.width
        super().__init__(f"VectorMask({compared})")


@register_model(Vector)
@register_model(VectorMask)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Vector | VectorMask) -> None:
        element = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, kind.width))


def convert(context: Any, builder: Any, value: Any, source: Any, target: Any) -> Any:
    """Emit a conversion between two numba types. A number is broadcast to every lane."""
    if source == target or not isinstance(target, Vector | VectorMask):
        return context.cast(builder, value, source, target)
    vector = context.get_value_type(target)
    if isinstance(source, Vector):
        if isinstance(source.dtype, types.Integer):
            return builder.sitofp(value, vector)
        return (builder.fpext if target.dtype == types.float64 else builder.fptrunc)(value, vector)
    empty, number = vector(ir.Undefined), context.cast(builder, value, source, target.dtype)
    first = builder.insert_element(empty, number, cgutils.int32_t(0))
    return builder.shuffle_vector(first, empty, ir.VectorType(cgutils.int32_t, target.width)(None))


def pointer(context: Any, builder: Any, kind: Any, array: Any, index: Any, target: Any) -> Any:
    """Emit a pointer to a value of type `target`, at a flat index of an array of type `kind`."""
    if kind.layout != "C":
        raise TypeError(f"A flat index needs a C-contiguous array, not {kind}.")
    element = builder.gep(context.make_array(kind)(context, builder, array).data, [index])
    return builder.bitcast(element, context.get_value_type(target).as_pointer())


def _load(context: Any, builder: Any, kind: Any, array: Any, start: Any, target: Vector) -> Any:
    stored = Vector(kind.dtype, target.width)
    vector = builder.load(pointer(context, builder, kind, array, start, stored), align=1)
    return convert(context, builder, vector, stored, target)


@intrinsic
def load(_: Any, array: Any, start: Any) -> Any:
    """Load `WIDTH` consecutive elements of an array, from the flat index `start` on."""
    result = Vector(array.dtype)

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return _load(context, builder, array, values[0], values[1], result)

    return result(array, types.intp), emit


@intrinsic
def load_as(_: Any, array: Any, start: Any, like: Any) -> Any:
    """Load consecutive elements of an array, as a vector of the width and precision of `like`."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return _load(context, builder, array, values[0], values[1], like)

    return like(array, types.intp, like), emit


@intrinsic
def load_each(_: Any, items: Any, start: Any, like: Any) -> Any:
    """Turn each item of a tuple, named or not, into a vector of the type of `like`.

    An array is loaded from `start` on, and a number is broadcast.
    """
    result = types.BaseTuple.from_types([like] * len(items), getattr(items, "instance_class", None))

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        loaded = [
            _load(context, builder, kind, item, values[1], like)
            if isinstance(kind, types.Array)
            else convert(context, builder, item, kind, like)
            for kind, item in zip(items, cgutils.unpack_tuple(builder, values[0]), strict=True)
        ]
        return context.make_tuple(builder, result, loaded)

    return result(items, types.intp, like), emit


@intrinsic
def store(_: Any, array: Any, start: Any, vector: Any) -> Any:
    """Store a vector in an array of the same precision, from the flat index `start` on."""
    stored = Vector(array.dtype, vector.width)

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        builder.store(
            values[2], pointer(context, builder, array, values[0], values[1], stored), align=1
        )

    return types.void(array, types.intp, stored), emit


@intrinsic
def accumulate(_: Any, array: Any, start: Any, vector: Any) -> Any:
    """Add a vector to consecutive elements of an array, in the array's precision."""
    stored = Vector(array.dtype, vector.width)

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        address = pointer(context, builder, array, values[0], values[1], stored)
        increment = convert(context, builder, values[2], vector, stored)
        builder.store(builder.fadd(builder.load(address, align=1), increment), address, align=1)

    return types.void(array, types.intp, vector), emit


@intrinsic
def prefetch(_: Any, items: Any, start: Any) -> Any:
    """Prefetch the cache line at `start` of each array in a tuple. It may lie beyond the end."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        function = builder.module.declare_intrinsic("llvm.prefetch", [cgutils.voidptr_t], kind)
        for array, item in zip(items, cgutils.unpack_tuple(builder, values[0]), strict=True):
            if isinstance(array, types.Array):
                address = pointer(context, builder, array, item, values[1], types.int8)
                options = map(cgutils.int32_t, (0, 3, 1))  # To read, into every level, as data.
                builder.call(function, [address, *options])

    return types.void(items, types.intp), emit


def _row_type(array: Any) -> Any:
    return Vector(array.dtype, ROW_WIDTH) if array.ndim == 2 else array.dtype


def _row_pointer(context: Any, builder: Any, kind: Any, array: Any, row: Any) -> Any:
    start = builder.mul(row, row.type(ROW_WIDTH ** (kind.ndim - 1)))
    return pointer(context, builder, kind, array, start, _row_type(kind))


@intrinsic
def load_row(_: Any, array: Any, row: Any) -> Any:
    """Load a number from an array of shape (n,), or a vector from one of shape (n, `ROW_WIDTH`).

    A loop that uses it and `store_row` therefore serves one right-hand side or several at once.
    """

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.load(_row_pointer(context, builder, array, *values), align=1)

    return _row_type(array)(array, types.intp), emit


@intrinsic
def store_row(_: Any, array: Any, row: Any, value: Any) -> Any:
    """Store a number or a vector as one row of an array, in the array's precision."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        stored = convert(context, builder, values[2], value, _row_type(array))
        builder.store(stored, _row_pointer(context, builder, array, *values[:2]), align=1)

    return types.void(array, types.intp, value), emit


@intrinsic
def zero_row(_: Any, array: Any) -> Any:
    """Return zero, in the type that `load_row` gives for this array."""
    result = _row_type(array)
    return result(array), lambda context, *_: context.get_value_type(result)(None)


@intrinsic(prefer_literal=True)
def zeros(_: Any, array: Any, width: Any) -> Any:
    """Return a vector of zeros in the precision of an array. The width must be a constant."""
    result = Vector(array.dtype, width.literal_value)
    return result(array, width), lambda context, *_: context.get_value_type(result)(None)


@intrinsic
def sum_three_lanes(_: Any, vector: Any) -> Any:
    """Add up the first three lanes of a vector, from left to right."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        a, b, c = (builder.extract_element(values[0], cgutils.int32_t(k)) for k in range(3))
        return builder.fadd(builder.fadd(a, b), c)

    return vector.dtype(vector), emit


@intrinsic
def to_bits(_: Any, mask: Any) -> Any:
    """Return a mask as an integer, with the first lane in its lowest bit."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.zext(builder.bitcast(values[0], ir.IntType(mask.width)), ir.IntType(64))

    return types.int64(mask), emit


@register_jitable(**INLINE)
def any_lane(mask: Any) -> bool:
    """Tell whether a mask is true in any lane."""
    return to_bits(mask) != 0


@intrinsic
def select(_: Any, condition: Any, then: Any, otherwise: Any) -> Any:
    """Choose between two numbers or vectors, by a boolean or lane by lane by a mask."""
    kinds = getattr(condition, "compared", None), then, otherwise
    result = next((kind for kind in kinds if isinstance(kind, Vector)), types.float64)

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        first = convert(context, builder, values[1], then, result)
        second = convert(context, builder, values[2], otherwise, result)
        return builder.select(values[0], first, second)

    return result(types.unliteral(condition), then, otherwise), emit


def inlined(function: Any) -> Callable[..., Any]:
    """Give a function a version for compiled code, as `numba.extending.overload` does.

    Inlining lets the compiler evaluate common subexpressions once, and drop what is not used.
    """
    return overload(function, strict=False, jit_options=INLINE)


def _define_operator(
    name: str, instruction: Callable[..., Any], operand: Any = Vector, compares: bool = False
) -> None:
    """Let a binary operator take a value of the class `operand` on either side, or on both."""

    @intrinsic
    def apply(_: Any, x: Any, y: Any) -> Any:
        vectors = [kind for kind in (x, y) if isinstance(kind, operand)]
        common = max(vectors, key=lambda kind: kind.dtype == types.float64)

        def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
            left = convert(context, builder, values[0], x, common)
            return instruction(builder, left, convert(context, builder, values[1], y, common))

        return (VectorMask(common) if compares else common)(x, y), emit

    @inlined(getattr(operator, name))
    def choose(x: Any, y: Any) -> Any:
        allowed = all(isinstance(kind, operand | types.Number | types.Boolean) for kind in (x, y))
        return (lambda x, y: apply(x, y)) if allowed and operand in (type(x), type(y)) else None


for _name in ("add", "sub", "mul", "truediv", "iadd", "isub", "imul", "itruediv"):
    _define_operator(
        _name,
        lambda builder, x, y, name="f" + _name[-3:]: getattr(builder, name)(x, y, flags=FAST_MATH),
    )
for _name, _sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
    _define_operator(
        _name, lambda builder, x, y, sign=_sign: builder.fcmp_ordered(sign, x, y), compares=True
    )
_define_operator("ne", lambda builder, x, y: builder.fcmp_unordered("!=", x, y), compares=True)
for _name in ("and_", "or_", "xor"):
    _define_operator(_name, getattr(ir.IRBuilder, _name), VectorMask)


@inlined(operator.invert)
def _not(x: Any) -> Any:
    return (lambda x: x ^ True) if isinstance(x, VectorMask) else None


@inlined(operator.neg)
def _negative(x: Any) -> Any:
    return (lambda x: -1 * x) if isinstance(x, Vector) else None


@inlined(operator.pos)
def _positive(x: Any) -> Any:
    return (lambda x: x) if isinstance(x, Vector) else None
