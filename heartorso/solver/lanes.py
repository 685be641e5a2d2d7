"""A vector of `WIDTH` floats as a numba type, so that scalar formulas compile to SIMD code.

Left to itself, LLVM does not vectorise a loop with 27 gathers, a branch and an exponential. With
this type it has no choice, on any processor. Plain numbers take the precision of the vector that
they meet, so one formula serves single and double precision.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_jitable, register_model

from heartorso.cells import maths

WIDTH = 16


class Lanes(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Lanes({dtype})")


class Flags(types.Type):
    """The outcome of comparing lanes of type `lanes`."""

    def __init__(self, lanes: Lanes) -> None:
        self.lanes = lanes
        super().__init__(f"Flags({lanes})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        element = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, WIDTH))


@register_model(Flags)
class _FlagsModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Flags) -> None:
        super().__init__(manager, kind, ir.VectorType(ir.IntType(1), WIDTH))


def _widen(context: Any, builder: Any, value: Any, kind: Any, lanes: Lanes) -> Any:
    """Lanes as they are, or a number in every lane."""
    if isinstance(kind, Lanes):
        return value
    empty = context.get_value_type(lanes)(ir.Undefined)
    number = context.cast(builder, value, kind, lanes.dtype)
    first = builder.insert_element(empty, number, cgutils.int32_t(0))
    return builder.shuffle_vector(first, empty, ir.VectorType(cgutils.int32_t, WIDTH)(None))


def _address(context: Any, builder: Any, kind: Any, array: Any, start: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    vector = context.get_value_type(Lanes(kind.dtype))
    return builder.bitcast(builder.gep(data, [start]), vector.as_pointer())


@intrinsic
def load(_: Any, array: Any, start: Any) -> Any:
    """The elements of a contiguous array from the flat index `start` on."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, array, *values), align=1)

    return Lanes(array.dtype)(array, types.intp), emit


@intrinsic
def store(_: Any, array: Any, start: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, array, *values[:2]), align=1)

    return types.void(array, types.intp, Lanes(array.dtype)), emit


@intrinsic
def load_each(_: Any, items: Any, start: Any, like: Any) -> Any:
    """A tuple, named or not, with lanes of the type of `like` for each array or number in it."""
    result = types.BaseTuple.from_types([like] * len(items), getattr(items, "instance_class", None))

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        loaded = [
            builder.load(_address(context, builder, kind, item, values[1]), align=1)
            if isinstance(kind, types.Array)
            else _widen(context, builder, item, kind, like)
            for kind, item in zip(items, cgutils.unpack_tuple(builder, values[0]), strict=True)
        ]
        return context.make_tuple(builder, result, loaded)

    return result(items, types.intp, like), emit


@intrinsic
def any_of(_: Any, flags: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        bits = ir.IntType(WIDTH)
        return builder.icmp_unsigned("!=", builder.bitcast(values[0], bits), bits(0))

    return types.boolean(flags), emit


def _lanewise(function: Any, instruction: Callable[..., Any], compares: bool = False) -> None:
    """Teach a function of two numbers to take lanes for either."""

    @intrinsic
    def apply(_: Any, x: Any, y: Any) -> Any:
        lanes = x if isinstance(x, Lanes) else y

        def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
            left = _widen(context, builder, values[0], x, lanes)
            return instruction(builder, left, _widen(context, builder, values[1], y, lanes))

        return (Flags(lanes) if compares else lanes)(x, y), emit

    @overload(function, strict=False)
    def choose(x: Any, y: Any) -> Any:
        numbers = all(isinstance(kind, Lanes | types.Number) for kind in (x, y))
        if numbers and (isinstance(x, Lanes) or isinstance(y, Lanes)):
            return lambda x, y: apply(x, y)
        return None


for _name in ("add", "sub", "mul", "truediv"):
    for _function in (getattr(operator, _name), getattr(operator, "i" + _name)):
        _lanewise(
            _function,
            lambda builder, x, y, name="f" + _name[-3:]: getattr(builder, name)(
                x, y, flags=("contract", "arcp")
            ),
        )
for _name, _sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">="}.items():
    _lanewise(
        getattr(operator, _name),
        lambda builder, x, y, sign=_sign: builder.fcmp_ordered(sign, x, y),
        compares=True,
    )


@intrinsic
def _both(_: Any, x: Any, y: Any) -> Any:
    return x(x, y), lambda context, builder, _, values: builder.and_(*values)


@intrinsic
def _select(_: Any, condition: Any, then: Any, otherwise: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        first = _widen(context, builder, values[1], then, condition.lanes)
        second = _widen(context, builder, values[2], otherwise, condition.lanes)
        return builder.select(values[0], first, second)

    return condition.lanes(condition, then, otherwise), emit


@intrinsic
def _power_of_two(_: Any, shifted: Any) -> Any:
    """2**n, from a float whose lowest bits hold n plus the exponent's bias."""
    bits = shifted.dtype.bitwidth

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        integers = ir.VectorType(ir.IntType(bits), WIDTH)
        mantissa = integers([23 if bits == 32 else 52] * WIDTH)
        moved = builder.shl(builder.bitcast(values[0], integers), mantissa)
        return builder.bitcast(moved, values[0].type)

    return shifted(shifted), emit


@register_jitable
def _polynomial(coefficients: tuple[float, ...], x: Any) -> Any:
    total = 0 * x
    for coefficient in coefficients:
        total = total * x + coefficient
    return total


@overload(operator.and_, strict=False)
def _and(x: Any, y: Any) -> Any:
    return (lambda x, y: _both(x, y)) if isinstance(x, Flags) else None


@overload(operator.neg, strict=False)
def _negative(x: Any) -> Any:
    return (lambda x: -1 * x) if isinstance(x, Lanes) else None


@overload(abs, strict=False)
def _absolute(x: Any) -> Any:
    return (lambda x: _select(x < 0, -x, x)) if isinstance(x, Lanes) else None


@overload(maths.where, strict=False)
def _where(condition: Any, then: Any, otherwise: Any) -> Any:
    return lambda condition, then, otherwise: _select(condition, then, otherwise)


@overload(maths.exp, strict=False)
def _exp(x: Any) -> Any:
    """2**n exp(r) with |r| < ln(2) / 2, and Taylor's series for exp(r) to the last bit or two."""
    single = x.dtype == types.float32
    limit, degree = (87.0, 6) if single else (708.0, 12)
    # Adding this rounds to a whole number, and leaves it, with the bias, in the lowest bits.
    rounder = 1.5 * 2.0**23 + 127 if single else 1.5 * 2.0**52 + 1023
    series = tuple(1 / math.factorial(k) for k in range(degree, -1, -1))
    ln2_head = 355 / 512
    ln2_tail = -2.121944400546905827679e-4

    def exp(x: Any) -> Any:
        x = _select(x < -limit, -limit, _select(x > limit, limit, x))
        shifted = x * (1 / math.log(2)) + rounder
        n = shifted - rounder
        r = x - n * ln2_head - n * ln2_tail
        return _polynomial(series, r) * _power_of_two(shifted)

    return exp


@overload(maths.exprel, strict=False)
def _exprel(x: Any) -> Any:
    """A series near zero, where the difference would cancel. Slow gates need nothing else."""
    degree = 7 if x.dtype == types.float32 else 13
    series = tuple(1 / math.factorial(k + 1) for k in range(degree, -1, -1))

    def exprel(x: Any) -> Any:
        near, far = _polynomial(series, x), abs(x) > 0.5
        return _select(far, (maths.exp(x) - 1) / x, near) if any_of(far) else near

    return exprel
