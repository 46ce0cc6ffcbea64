"""A SIMD vector of floats for numba kernels, with one shot in each lane.

numba vectorises only loops that it can prove safe, and gives up on short ones. A `Lanes` value
is an LLVM vector outright. A kernel takes one as its `zero` argument, and is compiled once for
each lane count and semiring. The semiring says what `+`, `*` and `fma` mean, so that one kernel
runs both sum–product and max–sum:

    semiring   holds          zero    a + b             a * b
    SUM        weights        0       a + b             a · b
    LOG        log weights    −inf    log(e^a + e^b)    a + b
    MAX        log weights    −inf    max(a, b)         a + b

The lanes are float64, unless a rough sum asks for float32, of which twice as many fit a register.
Vectors live in flat arrays of that type, with lane k of vector i at `array[i * count + k]`. No
operation mixes lanes, so a shot's result does not depend on its neighbours or on the count.

An `@intrinsic` below is called from a kernel without its first argument. It runs at compile time,
on the arguments' types, and returns a signature and a function that emits the LLVM instructions.
An argument named `like` is any `Lanes` value, and only its type matters.
"""

import math
import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import NativeValue, intrinsic, models, overload, register_model, unbox

SUM, LOG, MAX = range(3)
NEGLIGIBLE = 40.0
"""A weight this many nats below another is lost in rounding their sum: e^−40 < 2^−53."""


@dataclass(frozen=True)
class Lanes:
    """A lane count and a semiring. In a kernel, this becomes the semiring's zero in every lane."""

    count: int
    semiring: int = SUM
    bits: int = 64
    """The precision. Only SUM can have 32 bits."""

    @property
    def _numba_type_(self) -> "LanesType":
        return LanesType(self.count, self.semiring, self.bits)


class LanesType(types.Type):
    """numba's type for a `Lanes` value. Its name tells the compiled kernels apart."""

    def __init__(self, count: int, semiring: int, bits: int) -> None:
        self.count, self.semiring, self.bits = count, semiring, bits
        super().__init__(f"Lanes({count}, {semiring}, {bits})")

    @property
    def vector(self) -> ir.VectorType:
        return ir.VectorType(ir.DoubleType() if self.bits == 64 else ir.FloatType(), self.count)


@register_model(LanesType)
class _Model(models.PrimitiveModel):
    """The machine's form of a `Lanes` value, which is a vector of floats."""

    def __init__(self, manager: Any, lanes: LanesType) -> None:
        super().__init__(manager, lanes, lanes.vector)


@unbox(LanesType)
def _unbox(lanes: LanesType, obj: Any, context: Any) -> Any:
    """Pass a `Lanes` from Python into a kernel, as a constant vector of the semiring's zero."""
    zero = 0.0 if lanes.semiring == SUM else -math.inf
    return NativeValue(ir.Constant(lanes.vector, [zero] * lanes.count))


@intrinsic
def count_of(typer: Any, like: Any) -> Any:
    """Give the number of lanes, as a constant that the compiler can unroll loops by."""
    return types.int64(like), lambda context, *_: context.get_constant(types.int64, like.count)


@intrinsic
def semiring_of(typer: Any, like: Any) -> Any:
    """Give the semiring, as a constant, so that the compiler drops the other ones' branches."""
    return types.int64(like), lambda context, *_: context.get_constant(types.int64, like.semiring)


@intrinsic
def load(typer: Any, like: Any, array: Any, index: Any) -> Any:
    """Read vector number `index` of a contiguous array. Nothing checks the bounds."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, like, array, args[1], args[2])
        return builder.load(address, align=like.bits // 8)

    return like(like, array, types.int64), build


@intrinsic
def store(typer: Any, array: Any, index: Any, value: Any) -> Any:
    """Write vector number `index` of a contiguous array. Nothing checks the bounds."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, value, array, *args[:2])
        builder.store(args[2], address, align=value.bits // 8)
        return context.get_dummy_value()

    return types.void(array, types.int64, value), build


@intrinsic
def fill(typer: Any, like: Any, number: Any) -> Any:
    """Put the same number in every lane, as it is, whatever the semiring."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = args[0]
        for lane in range(like.count):
            vector = builder.insert_element(vector, args[1], ir.IntType(32)(lane))
        return vector

    return like(like, types.float64 if like.bits == 64 else types.float32), build


@intrinsic
def fma(typer: Any, a: Any, b: Any, c: Any) -> Any:
    """Compute a * b + c in the semiring."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if a.semiring == SUM:
            return emit_call(builder, "fmuladd", *args)
        return _plus(builder, a.semiring, builder.fadd(args[0], args[1]), args[2])

    return a(a, a, a), build


@intrinsic
def where_greater(typer: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """Choose in each lane: `then` if a > b, and `otherwise` if not."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", args[0], args[1]), args[2], args[3])

    return a(a, a, a, a), build


def _address(context: Any, builder: Any, like: LanesType, kind: Any, array: Any, at: Any) -> Any:
    """Emit a pointer to vector number `at` of an array."""
    data = context.make_array(kind)(context, builder, array).data
    pointer = builder.gep(data, [builder.mul(at, at.type(like.count))])
    return builder.bitcast(pointer, like.vector.as_pointer())


def emit_call(builder: Any, name: str, *args: Any) -> Any:
    """Emit a call to one of LLVM's own functions on vectors, such as "fabs" or "sqrt"."""
    vector = args[0].type
    signature = ir.FunctionType(vector, [vector] * len(args))
    name = f"llvm.{name}.v{vector.count}{vector.element.intrinsic_name}"
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), args)


def emit_max(builder: Any, a: Any, b: Any) -> Any:
    """Emit the larger of a and b in each lane, or b if either is NaN."""
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _log_add(builder: Any, a: Any, b: Any) -> Any:
    """Emit log(e^a + e^b) = max(a, b) + log(1 + t), with t = e^−|a − b|, to about 1e-15.

    libm's exp and log take no vectors, so both are Taylor series here, with enough terms for that.
    """

    def constant(value: float) -> Any:
        return ir.Constant(a.type, [value] * a.type.count)

    def polynomial(x: Any, coefficients: list[float]) -> Any:
        total = constant(coefficients[-1])
        for coefficient in coefficients[-2::-1]:
            total = emit_call(builder, "fmuladd", total, x, constant(coefficient))
        return total

    # The comparison is false for the NaN that a = b = −inf gives, so that case is clamped too.
    distance, far = emit_call(builder, "fabs", builder.fsub(a, b)), constant(NEGLIGIBLE)
    near = builder.fcmp_ordered("<", distance, far)
    x = builder.fmul(builder.select(near, distance, far), constant(-1 / math.log(2)))
    # Now t = 2^x = 2^round(x) · 2^fraction. Floats near 2⁵² are whole numbers, so adding 2⁵² + 1023
    # rounds x, and leaves round(x) + 1023 in the low bits. That is the biased exponent of
    # 2^round(x), and shifting it past the 52 bits of the mantissa makes that very float.
    magic = constant(2.0**52 + 1023)
    rounded = builder.fadd(x, magic)
    integers = ir.VectorType(ir.IntType(64), a.type.count)
    power = builder.shl(builder.bitcast(rounded, integers), integers([52] * a.type.count))
    fraction = builder.fsub(x, builder.fsub(rounded, magic))
    series = [math.log(2) ** i / math.factorial(i) for i in range(13)]
    t = builder.fmul(polynomial(fraction, series), builder.bitcast(power, a.type))
    # log(1 + t) = 2 artanh(z), with z = t / (2 + t). The series is quick, since z ≤ 1/3.
    z = builder.fdiv(t, builder.fadd(t, constant(2.0)))
    log = builder.fmul(z, polynomial(builder.fmul(z, z), [2 / (2 * i + 1) for i in range(15)]))
    return builder.fadd(emit_max(builder, a, b), builder.select(near, log, constant(0.0)))


def _plus(builder: Any, semiring: int, a: Any, b: Any) -> Any:
    if semiring == SUM:
        return builder.fadd(a, b)
    return _log_add(builder, a, b) if semiring == LOG else emit_max(builder, a, b)


def _times(builder: Any, semiring: int, a: Any, b: Any) -> Any:
    return builder.fmul(a, b) if semiring == SUM else builder.fadd(a, b)


def _define(symbol: Any, emit: Callable[[Any, int, Any, Any], Any]) -> None:
    """Make a Python operator work on two `Lanes` values of one type."""

    @intrinsic
    def operation(typer: Any, a: Any, b: Any) -> Any:
        return a(a, a), lambda context, builder, signature, args: emit(builder, a.semiring, *args)

    def apply(a, b):  # type: ignore[no-untyped-def]  # numba compares the two signatures.
        return operation(a, b)

    # numba tells functions of one name apart by a counter, which differs between processes. Two
    # cached kernels could then hold the same symbol, one for the sum and one for the product.
    apply.__qualname__ = f"lanes_{symbol.__name__}"

    @overload(symbol)
    def choose(a, b):  # type: ignore[no-untyped-def]
        return apply if isinstance(a, LanesType) and a == b else None


_define(operator.add, _plus)
_define(operator.mul, _times)
