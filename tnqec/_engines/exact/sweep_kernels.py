"""The exact sweep: Σ_c Π_j φ_j(E + Σ c_g G_g), one factor j at a time.

A generator G_g is live from its first factor to its last, and holds a slot meanwhile. The state
is a vector of lanes at each address Σ c_g d^slot(g). A step sums over the generators that end
and brings in those that start, in place:

    state[u, o] ← Σ_i φ[label(u) + label(o) + label(i)] · state[u, i]

where u runs over the generators that pass through, and a label is what they add to the factor's
variables. Shots differ only in E, which shifts each lane's table.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from tnqec._algebra.arrays import Digits, Flags, Floats, Indices
from tnqec._engines.exact.arithmetic import add_labels, as_log, extend, shifted_table
from tnqec._engines.lanes import SUM, count_of, fill, fma, load, ring_of, store, where_greater
from tnqec._jit import inlined, kernel, subkernel

PASSES, ENDS, STARTS, INSIDE = range(4)

# Linear weights are rescaled so that the largest is 2^TOP. Until the next time, they may grow by
# 2^GROWTH and shrink by 2^SHRINK, so a shot whose least weight is above 2^FLOOR cannot underflow.
TOP, GROWTH, SHRINK = 900, 100, 600
FLOOR = SHRINK - 1020

# Rows of the scratch array: addresses, with their labels in the next row.
LOW, HIGH, IN, OUT = 0, 2, 4, 6
LOW_SIZE = 64


class Steps(NamedTuple):
    """Step j meets the generators `events[event_starts[j]:event_starts[j + 1]]`."""

    d: int
    width: int
    column_starts: Indices
    table_starts: Indices
    event_starts: Indices
    events: Indices
    """Rows (role, slot, label)."""
    rescales: Flags
    final_addresses: Indices
    sums: Digits


@subkernel
def list_blocks(steps: Steps, j: int, slots: Indices, lists: Indices) -> tuple[int, int, int, int]:
    """List the addresses and labels of u (as low + high), i and o, and return how many.

    `slots` has a label for each slot, or −1 if it is free; this updates it past step j. Step −1
    lists the live states and changes nothing.
    """
    d, sums = steps.d, steps.sums
    lists[:, 0] = 0
    low = high = ins = outs = 1
    first, stop = (steps.event_starts[j], steps.event_starts[j + 1]) if j >= 0 else (0, 0)
    for e in range(first, stop):
        role, slot, label = steps.events[e, 0], steps.events[e, 1], steps.events[e, 2]
        if role == PASSES:
            slots[slot] = label
        elif role == STARTS:
            outs = extend(lists, OUT, outs, d**slot, label, d, sums)
        elif role == ENDS:
            ins = extend(lists, IN, ins, d**slot, label, d, sums)
            slots[slot] = -1
        else:
            ins = extend(lists, IN, ins, 0, label, d, sums)
    stride, half = 1, max(LOW_SIZE, d ** (steps.width // 2))
    for slot in range(len(slots)):
        if slots[slot] >= 0:
            if low * d <= half:
                low = extend(lists, LOW, low, stride, slots[slot], d, sums)
            else:
                high = extend(lists, HIGH, high, stride, slots[slot], d, sums)
            slots[slot] = 0
        stride *= d
    for e in range(first, stop):
        if steps.events[e, 0] == STARTS:
            slots[steps.events[e, 1]] = 0
    return low, high, ins, outs


@subkernel
def _binary_step(
    zero: Any, state: Floats, weights: Floats, lists: Indices, sizes: tuple[int, int, int, int]
) -> None:
    """A step with at most one generator ending and one starting, over Z_2."""
    low, high, ins, outs = sizes
    source, in_label = lists[IN, ins - 1], lists[IN + 1, ins - 1]
    target, out_label = lists[OUT, outs - 1], lists[OUT + 1, outs - 1]
    addresses, labels = lists[LOW], lists[LOW + 1]
    for h in range(high):
        base, base_label = lists[HIGH, h], lists[HIGH + 1, h]
        for u in range(np.uint64(low)):
            at, y = base + addresses[u], base_label ^ labels[u]
            a = load(zero, state, at)
            first = a * load(zero, weights, y)
            second = a * load(zero, weights, y ^ out_label)
            if ins == 2:
                b = load(zero, state, at + source)
                first = fma(b, load(zero, weights, y ^ in_label), first)
                second = fma(b, load(zero, weights, y ^ in_label ^ out_label), second)
            store(state, at, first)
            if outs == 2:
                store(state, at + target, second)


@inlined
def _general_step(
    zero: Any,
    state: Floats,
    weights: Floats,
    lists: Indices,
    sizes: tuple[int, int, int, int],
    inputs: Floats,
    d: int,
    sums: Digits,
) -> None:
    low, high, ins, outs = sizes
    for h in range(np.uint64(high)):
        for u in range(np.uint64(low)):
            at = lists[HIGH, h] + lists[LOW, u]
            y = add_labels(lists[HIGH + 1, h], lists[LOW + 1, u], d, sums)
            for i in range(np.uint64(ins)):
                store(inputs, i, load(zero, state, at + lists[IN, i]))
            for o in range(np.uint64(outs)):
                label, total = add_labels(y, lists[OUT + 1, o], d, sums), zero
                for i in range(np.uint64(ins)):
                    weight = load(zero, weights, add_labels(label, lists[IN + 1, i], d, sums))
                    total = fma(load(zero, inputs, i), weight, total)
                store(state, at + lists[OUT, o], total)


@subkernel
def _rescale(
    zero: Any,
    state: Floats,
    lists: Indices,
    sizes: tuple[int, int, int, int],
    exponents: Indices,
    lost: Flags,
    numbers: Floats,
) -> None:
    """Scale by a power of two, which rounds nothing. A lane too spread out is marked and zeroed."""
    lanes, low, high = count_of(zero), sizes[0], sizes[1]
    most, least = zero, fill(zero, np.inf)
    for h in range(high):
        for u in range(low):
            value = load(zero, state, lists[HIGH, h] + lists[LOW, u])
            most = where_greater(value, most, value, most)
            least = where_greater(value, zero, where_greater(value, least, least, value), least)
    store(numbers, 0, most)
    store(numbers, 1, least)
    for lane in range(lanes):
        scale = 0.0
        if numbers[lane] > 0:
            half = (TOP - math.frexp(numbers[lane])[1]) // 2  # The whole power could overflow.
            exponents[lane] -= 2 * half
            lost[lane] |= math.frexp(numbers[lanes + lane])[1] + 2 * half <= FLOOR
            scale = 0.0 if lost[lane] else math.ldexp(1.0, half)
        numbers[lane] = scale
    scales = load(zero, numbers, 0)
    for h in range(high):
        for u in range(low):
            at = lists[HIGH, h] + lists[LOW, u]
            store(state, at, load(zero, state, at) * scales * scales)


@kernel
def sweep(
    zero: Any,
    steps: Steps,
    tables: Floats,
    errors: Digits,
    state: Floats,
    weights: Floats,
    inputs: Floats,
    lists: Indices,
    cancelled: Flags,
    stop: int,
    history: Floats,
    log_z: Floats,
    underflowed: Flags,
) -> None:
    """Run the steps before `stop`, and keep the states that the last len(history) of them read."""
    lanes, d, linear = count_of(zero), steps.d, ring_of(zero) == SUM
    slots, numbers = np.empty(steps.width, np.int64), np.empty(2 * lanes)
    exponents, lost = np.empty(lanes, np.int64), np.empty(lanes, np.bool_)
    for shot in range(0, len(errors), lanes):
        slots[:], exponents[:], lost[:] = -1, -TOP, False
        store(state, 0, fill(zero, 2.0**TOP if linear else 0.0))
        for j in range(stop):
            if cancelled[0]:
                return
            if linear and steps.rescales[j]:
                sizes = list_blocks(steps, -1, slots, lists)
                _rescale(zero, state, lists, sizes, exponents, lost, numbers)
            if stop - j <= len(history):
                kept = history[j - stop]
                for at in range(len(state) // lanes):
                    store(kept, at, load(zero, state, at))
            table = tables[steps.table_starts[j] : steps.table_starts[j + 1]]
            columns = (steps.column_starts[j], steps.column_starts[j + 1])
            shifted_table(zero, table, errors, shot, columns, d, steps.sums, weights)
            sizes = list_blocks(steps, j, slots, lists)
            if d > 2:
                _general_step(zero, state, weights, lists, sizes, inputs, d, steps.sums)
            elif sizes[2] > 2 or sizes[3] > 2:
                _general_step(zero, state, weights, lists, sizes, inputs, 2, steps.sums)
            else:
                _binary_step(zero, state, weights, lists, sizes)
        for lane in range(min(lanes, len(log_z) - shot)):
            underflowed[shot + lane] = lost[lane]
            for column, at in enumerate(steps.final_addresses):
                log_z[shot + lane, column] = as_log(zero, state[at * lanes + lane], exponents[lane])


@kernel
def trace_back(
    steps: Steps,
    tables: Floats,
    stop: int,
    history: Floats,
    lists: Indices,
    addresses: Indices,
    errors: Digits,
) -> None:
    """Walk each shot's best path back through `history`, from its address after step stop − 1.

    This overwrites the steps' columns of E with the error on that path.
    """
    d, sums = steps.d, steps.sums
    lanes = history.shape[1] // d**steps.width
    lists[:, 0] = 0
    for j in range(stop - 1, stop - 1 - len(history), -1):
        for lane in range(len(errors)):
            at, y, ins = addresses[lane], 0, 1
            for column in range(steps.column_starts[j], steps.column_starts[j + 1]):
                y = y * d + errors[lane, column]
            for role, slot, label in steps.events[
                steps.event_starts[j] : steps.event_starts[j + 1]
            ]:
                if role in (PASSES, STARTS):
                    for _ in range(addresses[lane] // d**slot % d):
                        y = add_labels(y, label, d, sums)
                        at -= d**slot * (role == STARTS)
                else:
                    ins = extend(lists, IN, ins, d**slot * (role == ENDS), label, d, sums)
            best, entry = -np.inf, y
            for i in range(ins):
                label = add_labels(y, lists[IN + 1, i], d, sums)
                weight = history[j - stop, (at + lists[IN, i]) * lanes + lane]
                weight += tables[steps.table_starts[j] + label]
                if i == 0 or weight > best:
                    best, entry, addresses[lane] = weight, label, at + lists[IN, i]
            for column in range(steps.column_starts[j + 1] - 1, steps.column_starts[j] - 1, -1):
                errors[lane, column] = entry % d
                entry //= d
