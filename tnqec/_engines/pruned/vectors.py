"""The vector instructions that the pruned sweep needs and numba would not emit."""

from functools import partial, reduce
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from tnqec._engines.lanes import _call, _larger

BLOCK = 32
"""The entries of a table that are ranked at once."""
FORBIDDEN = 0xFFFF
"""The cost that rules an entry out. Sums of costs saturate here."""

_BYTE, _SHORT, _INT = ir.IntType(8), ir.IntType(16), ir.IntType(32)


@intrinsic
def rank_block(
    typer: Any,
    digits: Any,
    first_digit: Any,
    rows: Any,
    wanted: Any,
    penalties: Any,
    ranks: Any,
    first_rank: Any,
    limit: Any,
    costs: Any,
) -> Any:
    """Set costs[k] = Σⱼ penalties[j]·(digits[j, k] ≠ wanted[j]), for j < rows and k < BLOCK.

    Bit k of the result says that entry k is not forbidden, and ranks[k] − costs[k] ≥ limit.
    Digits and `wanted` are uint8, penalties and costs uint16, and ranks and the limit float32.
    """

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def address(argument: int, index: Any) -> Any:
            array = context.make_array(signature.args[argument])(context, builder, args[argument])
            return builder.gep(array.data, [index])

        def block(pointer: Any, kind: Any) -> Any:
            return builder.bitcast(pointer, ir.VectorType(kind, BLOCK).as_pointer())

        def spread(value: Any) -> Any:
            empty = ir.VectorType(value.type, BLOCK)(None)
            first = builder.insert_element(empty, value, _INT(0))
            return builder.shuffle_vector(first, empty, ir.VectorType(_INT, BLOCK)(None))

        shorts, floats = ir.VectorType(_SHORT, BLOCK), ir.VectorType(ir.FloatType(), BLOCK)
        saturating = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(shorts, [shorts] * 2), f"llvm.uadd.sat.v{BLOCK}i16"
        )
        total = cgutils.alloca_once_value(builder, shorts(None))
        with cgutils.for_range(builder, args[2]) as loop:
            start = builder.add(args[1], builder.mul(loop.index, loop.index.type(BLOCK)))
            row = builder.load(block(address(0, start), _BYTE), align=1)
            met = builder.icmp_unsigned("==", row, spread(builder.load(address(3, loop.index))))
            cost = builder.select(met, shorts(None), spread(builder.load(address(4, loop.index))))
            builder.store(builder.call(saturating, [builder.load(total), cost]), total)
        summed = builder.load(total)
        builder.store(summed, block(address(8, _INT(0)), _SHORT), align=2)
        own = builder.load(block(address(5, args[6]), ir.FloatType()), align=4)
        net = builder.fsub(own, builder.uitofp(summed, floats))
        passed = builder.and_(
            builder.fcmp_ordered(">=", net, spread(args[7])),
            builder.icmp_unsigned("!=", summed, spread(_SHORT(FORBIDDEN))),
        )
        return builder.zext(builder.bitcast(passed, ir.IntType(BLOCK)), ir.IntType(64))

    index, single = types.int64, types.float32
    return index(digits, index, index, wanted, penalties, ranks, index, single, costs), build


@intrinsic
def lowest_bit(typer: Any, bits: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], ir.IntType(1)(1))

    return types.int64(types.int64), build


@intrinsic
def float_bits(typer: Any, number: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], ir.IntType(64))

    return types.int64(types.float64), build


@intrinsic
def permuted(typer: Any, lanes: Any, flip: Any) -> Any:
    """Lane i moves to lane i XOR flip."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector, indices = args[0], ir.VectorType(_INT, lanes.count)
        for bit in (1 << b for b in range(lanes.count.bit_length() - 1)):
            order = indices([i ^ bit for i in range(lanes.count)])
            # A comparison of vectors gives a blend, where one of scalars would give a branch.
            flips = builder.insert_element(indices(None), builder.trunc(args[1], _INT), _INT(0))
            flips = builder.shuffle_vector(flips, flips, indices(None))
            chosen = builder.and_(flips, indices([bit] * lanes.count))
            chosen = builder.icmp_unsigned("!=", chosen, indices(None))
            vector = builder.select(chosen, builder.shuffle_vector(vector, vector, order), vector)
        return vector

    return lanes(lanes, types.int64), build


@intrinsic
def quotient(typer: Any, a: Any, b: Any) -> Any:
    return a(a, a), lambda context, builder, signature, args: builder.fdiv(*args)


@intrinsic
def root(typer: Any, a: Any) -> Any:
    return a(a), lambda context, builder, signature, args: _call(builder, "sqrt", *args)


@intrinsic
def product(typer: Any, a: Any, b: Any) -> Any:
    """Of the raw numbers, whatever the ring."""
    return a(a, a), lambda context, builder, signature, args: builder.fmul(*args)


@intrinsic
def greatest(typer: Any, a: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        numbers = (builder.extract_element(args[0], _INT(lane)) for lane in range(a.count))
        return reduce(partial(_larger, builder), numbers)

    return types.float64(a), build


@intrinsic
def high_bits(typer: Any, a: Any) -> Any:
    """The upper half of each float's bits, as a number. AVX2 cannot convert all 64."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        longs = ir.VectorType(ir.IntType(64), a.count)
        high = builder.lshr(builder.bitcast(args[0], longs), longs([32] * a.count))
        return builder.sitofp(builder.trunc(high, ir.VectorType(_INT, a.count)), args[0].type)

    return a(a), build


@intrinsic
def gathered(typer: Any, like: Any, array: Any, places: Any, first: Any) -> Any:
    """Lane i is `array[places[first + i]]`, where the places are unsigned."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        numbers = context.make_array(array)(context, builder, args[1]).data
        indices = context.make_array(places)(context, builder, args[2]).data
        vector, long = args[0], ir.IntType(64)
        for lane in range(like.count):
            place = builder.load(builder.gep(indices, [builder.add(args[3], long(lane))]))
            number = builder.load(builder.gep(numbers, [builder.zext(place, long)]))
            vector = builder.insert_element(vector, number, _INT(lane))
        return vector

    return like(like, array, places, types.int64), build


@intrinsic
def store_singles(typer: Any, array: Any, index: Any, value: Any) -> Any:
    """`store`, into an array of float32."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        singles = ir.VectorType(ir.FloatType(), value.count)
        data = context.make_array(array)(context, builder, args[0]).data
        pointer = builder.gep(data, [builder.mul(args[1], args[1].type(value.count))])
        pointer = builder.bitcast(pointer, singles.as_pointer())
        builder.store(builder.fptrunc(args[2], singles), pointer, align=4)
        return context.get_dummy_value()

    return types.void(array, types.int64, value), build
