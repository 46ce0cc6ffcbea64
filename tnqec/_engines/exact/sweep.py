"""The sum–product sweep along a minimal trellis, and Viterbi's trace back through it.

The changes that flip no check are the sums Σ c_g G_g of some generators G_g, with c_g in Z_d. So

    Z = Σ_c Π_j φ_j(E + Σ c_g G_g),

and the sweep takes one factor φ_j in each step. A generator is *live* from the first factor that it
touches to the last, and a state of the trellis is a value of c_g for each live one. Elimination
gives generators of minimal span, which for prime d makes this the minimal trellis for the order
(Kschischang and Sorokine, IEEE Trans. Inf. Theory 41, 1924 (1995)).

    factor       0   1   2   3   4   5   class
    G_0          ●───●───●                        slot 0
    G_1              ●───────●───●                slot 1
    G_2                      ●───●───●─────●      slot 0 again
    states after 2   4   2   4   2   2

A generator that changes the class stays live to the end, so the last states are the classes.

A live generator holds a *slot*, and the weight of a state is kept at the address Σ c_g d^slot(g).
A generator never changes slot, so a step can work in place. It sums over the generators that end,
and brings in those that start:

    state[u, o] ← Σ_i φ[label(u) + label(o) + label(i)] · state[u, i]

Here u runs over the generators that pass through, i over those that end, and o over those that
start. A label is what they add to the factor's variables (see `labels.py`), and φ is the factor's
table, already shifted by each lane's E.
"""

import heapq
import math
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from tnqec._algebra.elimination import Elimination
from tnqec._algebra.matrices import last_entries
from tnqec._engines.exact.tables import as_log, load_factor, tables_of, widened
from tnqec._engines.labels import add_labels, addition_table, aligned_empty, extend
from tnqec._factors.factors import Factors
from tnqec._runtime.arrays import Digits, Flags, Floats, Indices
from tnqec._runtime.jit import inlined, kernel, late_kernel, subkernel
from tnqec._runtime.simd import MAX, SUM, Lanes, count_of, fill, fma, load, semiring_of, store

PASSES, ENDS, STARTS, INSIDE = range(4)
"""The role of a generator at a factor that it touches. One that both starts and ends there is
INSIDE, which is ENDS + STARTS. It is summed over at once, and needs no slot."""

TOP, GROWTH, SHRINK = 900, 100, 600
"""Linear weights are rescaled so that the largest is near 2^TOP. Until the next rescaling they may
grow by 2^GROWTH, which stays under the largest float, 2^1024, and shrink by 2^SHRINK. SHRINK is a
judgement: with more, rescaling is rarer, but more shots have to be redone in logs."""
FLOOR = SHRINK - 1020
"""A weight above 2^FLOOR cannot fall below the least normal float, 2^−1022, before the next one."""

LOW, HIGH, IN, OUT = 0, 2, 4, 6
"""The rows of `Buffers.lists` that hold addresses. The row after each holds their labels."""
LOW_SIZE = 64
"""The inner loop takes up to this many states even in a narrow sweep, to repay its setting up."""

Sizes = tuple[int, int, int, int]
"""The lengths of the lists LOW, HIGH, IN and OUT."""


class Steps(NamedTuple):
    """A sweep's plan, as the flat arrays that its kernels read."""

    d: int
    width: int
    """The number of slots."""
    strides: Indices
    """These are d^slot, for each slot and one more."""
    column_starts: Indices
    """Step j's variables are the columns `column_starts[j]:column_starts[j + 1]` of an error."""
    table_starts: Indices
    event_starts: Indices
    events: Indices
    """Each generator that touches factor j has a row (role, slot, label) from `event_starts[j]`."""
    rescales: Flags
    """Whether linear weights are rescaled before each step."""
    final_addresses: Indices
    """The address of each output column after the last step."""
    sums: Digits
    """The `addition_table` for labels."""


class Buffers(NamedTuple):
    """One thread's working memory. Each array of floats is laid out as [entry, lane]."""

    state: Floats
    """The weight of each state, by address."""
    weights: Floats
    """The present factor's shifted table, by label."""
    inputs: Floats
    """A copy of state[u, i] for one u, which `general_step` is about to overwrite."""
    lists: Indices
    """The addresses and labels that the present step loops over."""


class Sweep:
    """A planned sweep over factors that are already in order. `Tree` has the same interface.

    Attributes:
        width: The most generators that are live between two steps.
        multiplications: How many one shot takes.
        class_generators: What each generator that is live at the end adds to the class.
        log_multiplicity: The log of the number of times that the sum counts each error. It is 0
            unless d is composite, when the generators need not be independent.
    """

    description = "sweep"
    max_range = SHRINK
    """The most powers of two that a table of linear weights may span."""

    def __init__(self, factors: Factors, system: Elimination, max_memory: int) -> None:
        """Plan from the elimination of the trellis's matrix, whose kernel gives the generators."""
        d, count, columns = factors.dimension, len(factors), len(factors.variables)
        generators, self._max_memory = system.kernel, max_memory
        # The columns of the class come after the last step.
        step_of = np.r_[factors.owners, np.full(generators.shape[1] - columns, count)]
        first = step_of[generators.indices[generators.indptr[:-1]]]
        last = step_of[last_entries(generators)]
        slots = _assign_slots(first, last)
        self.width = int(slots.max(initial=-1)) + 1

        # There is an event wherever a generator touches a factor, in the order of the steps.
        to_labels = sp.csr_array(
            (factors.places, (np.arange(columns), factors.owners)), shape=(columns, count)
        )
        events = sp.coo_array((generators[:, :columns] @ to_labels).T.tocsr())
        step, generator = events.row, events.col
        ends, starts = last[generator] == step, first[generator] == step
        summed = np.bincount(step[ends], minlength=count)
        opened = np.bincount(step[starts & ~ends], minlength=count)
        live_after = np.cumsum(np.bincount(step[starts], minlength=count) - summed)
        # The cap on the exponent only keeps the count finite.
        self.multiplications = float((float(d) ** np.minimum(live_after + summed, 100)).sum())
        self._growths = summed * np.log2(d)

        lasting = np.flatnonzero(last == count)
        self._final_slots = slots[lasting]
        self.class_generators = generators[lasting][:, columns:].toarray()
        self.log_multiplicity = generators.shape[0] * np.log(d) - system.log_kernel_size

        self._table_size = int(np.diff(factors.table_starts).max(initial=1))
        self._inputs = d ** int(summed.max(initial=0))
        digits = max((self.width + 1) // 2, int(opened.max(initial=0)))
        self._list_size = max(LOW_SIZE, d**digits, self._inputs)
        roles = ends * ENDS + starts * STARTS
        self._steps = Steps(
            d,
            self.width,
            d ** np.arange(self.width + 1),
            # numba would compile again for read-only arrays, which pickling makes writable.
            factors.starts.copy(),
            factors.table_starts.copy(),
            np.searchsorted(step, np.arange(count + 1)),
            np.column_stack([roles, slots[generator], events.data]).astype(np.int64),
            np.zeros(count, np.bool_),  # `steps_for` fills in this and the next.
            np.zeros(0, np.int64),
            addition_table(d),
        )

    def memory(self, lanes: int) -> int:
        """Count the bytes of one thread's `Buffers`."""
        vectors = self._steps.d**self.width + self._table_size + self._inputs
        return 8 * int(lanes * vectors + 8 * self._list_size)

    def run(
        self, zero: Lanes, tables: Floats, ranges: Floats, errors: Digits, cancelled: Flags
    ) -> tuple[Floats, Flags]:
        """Give log Z by shot and column, and the shots whose linear weights may have underflowed.

        `zero` sets the lanes and the semiring. `tables` and `ranges` are as in `tables.py`.
        """
        steps, buffers = self.steps_for(ranges), self.buffers(zero.count)
        return _swept(
            zero, steps, tables, errors, buffers, cancelled, np.empty((0, 0)), len(ranges)
        )

    def steps_for(self, ranges: Floats) -> Steps:
        """Complete the plan, for tables with these ranges."""
        rescales = _rescaling_steps(ranges, self._growths)
        return self._steps._replace(rescales=rescales, final_addresses=self._final_addresses())

    def likeliest(
        self, lanes: int, logs: Floats, errors: Digits, columns: Indices, cancelled: Flags
    ) -> None:
        """Replace each error by the likeliest one in its output column, by Viterbi's algorithm.

        Tracing back needs the states before every step. If they do not all fit in memory, it keeps
        the last that do, traces back through those, and sweeps again to where it has got.
        """
        steps, buffers, zero = self._steps, self.buffers(lanes), Lanes(lanes, MAX)
        size, count = len(buffers.state), len(steps.rescales)
        depth = int(np.clip(self._max_memory // (8 * size) - 1, 1, max(count, 1)))
        history, addresses = np.empty((depth, size)), self._final_addresses()[columns]
        for shot in range(0, len(errors), lanes):
            group = slice(shot, shot + lanes)
            own = tables_of(logs, group)
            for stop in range(count, 0, -depth):
                kept = history[:stop]
                _swept(zero, steps, own, errors[group], buffers, cancelled, kept, stop)
                if cancelled[0]:
                    return
                _trace_back(steps, own, kept, stop, buffers.lists, addresses[group], errors[group])

    def _final_addresses(self) -> Indices:
        """List them on demand, since a plan that is only being priced may have far too many."""
        d, addresses = self._steps.d, np.zeros(1, np.int64)
        for slot in self._final_slots:
            addresses = np.add.outer(addresses, d**slot * np.arange(d)).ravel()
        return addresses

    def buffers(self, lanes: int) -> Buffers:
        """Allocate one thread's working memory."""
        sizes = (self._steps.d**self.width, self._table_size, self._inputs)
        state, weights, inputs = (aligned_empty(lanes * size) for size in sizes)
        return Buffers(state, weights, inputs, np.empty((8, self._list_size), np.int64))


def _assign_slots(first: Indices, last: Indices) -> Indices:
    """Give each generator that outlives its first step the lowest slot that is free by then."""
    slots = [-1] * len(first)
    free: list[int] = []
    taken: list[tuple[int, int]] = []  # A heap of (last step, slot).
    starts, ends = first.tolist(), last.tolist()
    for g in np.argsort(first, kind="stable").tolist():
        while taken and taken[0][0] <= starts[g]:
            heapq.heappush(free, heapq.heappop(taken)[1])
        if ends[g] > starts[g]:
            slots[g] = heapq.heappop(free) if free else len(taken)
            heapq.heappush(taken, (ends[g], slots[g]))
    return np.array(slots, np.int64)


@late_kernel
def _rescaling_steps(shrinks: Floats, growths: Floats) -> Flags:
    """Choose the steps to rescale before, from the powers of two that each can lose and gain."""
    rescales = np.empty(len(shrinks), np.bool_)
    shrunk = grown = 0.0
    for j in range(len(shrinks)):
        shrunk, grown = shrunk + shrinks[j], grown + growths[j]
        rescales[j] = shrunk > SHRINK or grown > GROWTH
        if rescales[j]:
            shrunk, grown = shrinks[j], growths[j]
    return rescales


def _swept(
    zero: Lanes,
    steps: Steps,
    tables: Floats,
    errors: Digits,
    buffers: Buffers,
    cancelled: Flags,
    history: Floats,
    stop: int,
) -> tuple[Floats, Flags]:
    """Call `sweep`, and return as `Sweep.run` does.

    Its arrays are made here, because each kind that a kernel allocates adds to a new user's wait.
    """
    lanes = zero.count
    log_z = np.empty((len(errors), len(steps.final_addresses)))
    underflowed = np.zeros(len(errors) + lanes, np.bool_)
    scratch = np.empty(steps.width, np.int64), np.empty(lanes, np.int64), np.empty(2 * lanes)
    outputs = log_z, underflowed, history
    qudits = steps.d if steps.d > 2 else None
    sweep(zero, qudits, steps, tables, errors, buffers, scratch, outputs, cancelled, stop)
    return log_z, underflowed[: len(errors)]


@kernel
def sweep(
    zero: Any,
    qudits: int | None,
    steps: Steps,
    tables: Floats,
    errors: Digits,
    buffers: Buffers,
    scratch: tuple[Indices, Indices, Floats],
    outputs: tuple[Floats, Flags, Floats],
    cancelled: Flags,
    stop: int,
) -> None:
    """Run the steps before `stop` for each group of lanes, and fill in the outputs.

    The rows of `history` get the states that the last len(history) of those steps read. A linear
    weight stands for itself times 2^exponents[lane]. `qudits` is d, or None for Z_2, so that numba
    compiles only the steps that are needed.
    """
    lanes, linear = count_of(zero), semiring_of(zero) == SUM
    state, weights, _, lists = buffers
    slots, exponents, extremes = scratch
    log_z, underflowed, history = outputs
    for shot in range(0, len(errors), lanes):
        for slot in range(len(slots)):
            slots[slot] = -1
        for lane in range(lanes):
            exponents[lane] = -TOP
        store(state, 0, fill(zero, 2.0**TOP if linear else 0.0))
        for j in range(stop):
            if cancelled[0]:
                return
            if linear and steps.rescales[j]:
                sizes = list_states(steps, -1, slots, lists)
                rescale(zero, state, lists, sizes, exponents, underflowed[shot:], extremes)
            if stop - j <= len(history):
                kept = history[j - stop]
                for at in range(len(state) // lanes):
                    store(kept, at, load(zero, state, at))
            load_factor(zero, steps, j, tables, errors, shot, weights)
            sizes = list_states(steps, j, slots, lists)
            if qudits is not None:
                general_step(zero, buffers[0], buffers[0], buffers, sizes, qudits, steps.sums)
            elif sizes[2] > 2 or sizes[3] > 2:
                # With a literal 2, the compiler reduces each addition of labels to an XOR.
                general_step(zero, buffers[0], buffers[0], buffers, sizes, 2, steps.sums)
            else:
                binary_step(zero, state, state, weights, lists, sizes)
        for lane in range(min(lanes, len(errors) - shot)):
            for column in range(len(steps.final_addresses)):
                weight = state[steps.final_addresses[column] * lanes + lane]
                log_z[shot + lane, column] = as_log(zero, weight, exponents[lane])


@subkernel
def list_states(steps: Steps, j: int, slots: Indices, lists: Indices) -> Sizes:
    """List the address and label of each u, i and o of step j, and return the lists' lengths.

    A list of every u would be as long as the state. So u is the sum of an entry of LOW, for the
    lower slots, and one of HIGH, and each of those lists is about the square root of that.

    Between steps, `slots` is 0 for a slot in use and −1 for a free one. This moves it past step j.
    With j = −1 it lists the live states as u, and changes nothing.
    """
    d, sums = steps.d, steps.sums
    for row in range(len(lists)):
        lists[row, 0] = 0
    low = high = ins = outs = 1
    first, stop = (steps.event_starts[j], steps.event_starts[j + 1]) if j >= 0 else (0, 0)
    for e in range(first, stop):
        role, slot, label = steps.events[e, 0], steps.events[e, 1], steps.events[e, 2]
        if role == PASSES:
            slots[slot] = label  # The loop over the slots takes it from here.
        elif role == STARTS:
            outs = extend(lists, OUT, outs, steps.strides[slot], label, d, sums)
        elif role == ENDS:
            ins = extend(lists, IN, ins, steps.strides[slot], label, d, sums)
            slots[slot] = -1
        else:
            ins = extend(lists, IN, ins, 0, label, d, sums)
    for slot in range(len(slots)):
        if slots[slot] >= 0:
            stride = steps.strides[slot]
            if low * d <= LOW_SIZE or low * d <= steps.strides[steps.width // 2]:
                low = extend(lists, LOW, low, stride, slots[slot], d, sums)
            else:
                high = extend(lists, HIGH, high, stride, slots[slot], d, sums)
            slots[slot] = 0
    for e in range(first, stop):
        if steps.events[e, 0] == STARTS:
            slots[steps.events[e, 1]] = 0
    return low, high, ins, outs


@inlined
def general_step(
    zero: Any, before: Floats, after: Floats, buffers: Buffers, sizes: Sizes, d: int, sums: Digits
) -> None:
    """Set after[u, o] = Σ_i weights[label(u) + label(o) + label(i)] · before[u, i].

    The two may be the same array, so `inputs` holds before[u, i] for one u at a time.
    """
    _, weights, inputs, lists = buffers
    low, high, ins, outs = sizes
    for h in range(np.uint64(high)):
        for u in range(np.uint64(low)):
            at = lists[HIGH, h] + lists[LOW, u]
            y = add_labels(lists[HIGH + 1, h], lists[LOW + 1, u], d, sums)
            for i in range(np.uint64(ins)):
                store(inputs, i, load(zero, before, at + lists[IN, i]))
            for o in range(np.uint64(outs)):
                label, total = add_labels(y, lists[OUT + 1, o], d, sums), zero
                for i in range(np.uint64(ins)):
                    weight = load(zero, weights, add_labels(label, lists[IN + 1, i], d, sums))
                    total = fma(load(zero, inputs, i), weight, total)
                store(after, at + lists[OUT, o], total)


@subkernel
def binary_step(
    zero: Any, before: Floats, after: Floats, weights: Floats, lists: Indices, sizes: Sizes
) -> None:
    """Do a step over Z_2 in which at most one generator ends, and at most one starts.

    This is `general_step` with the loops over i and o written out, which is the butterfly of a
    binary trellis. Labels add by XOR. Every factor of a single bit takes this path.
    """
    low, high, ins, outs = sizes
    source, in_label = lists[IN, ins - 1], lists[IN + 1, ins - 1]
    target, out_label = lists[OUT, outs - 1], lists[OUT + 1, outs - 1]
    addresses, labels = lists[LOW], lists[LOW + 1]
    for h in range(high):
        base, base_label = lists[HIGH, h], lists[HIGH + 1, h]
        for u in range(np.uint64(low)):
            at, y = base + addresses[u], base_label ^ labels[u]
            a = load(zero, before, at)
            first = a * load(zero, weights, y)
            second = a * load(zero, weights, y ^ out_label)
            if ins == 2:
                b = load(zero, before, at + source)
                first = fma(b, load(zero, weights, y ^ in_label), first)
                second = fma(b, load(zero, weights, y ^ in_label ^ out_label), second)
            store(after, at, first)
            if outs == 2:
                store(after, at + target, second)


@subkernel
def rescale(
    zero: Any,
    state: Floats,
    lists: Indices,
    sizes: Sizes,
    exponents: Indices,
    lost: Flags,
    scratch: Floats,
) -> None:
    """Bring each lane's largest weight near 2^TOP, by a power of two, which rounds nothing.

    A lane whose least non-zero weight is then at most 2^FLOOR could underflow. It is marked `lost`,
    and zeroed, so that subnormal numbers do not slow the other lanes down. The first vector of
    `scratch` is left with the square roots of the factors.
    """
    lanes, low, high = count_of(zero), sizes[0], sizes[1]
    most, least = zero, fill(zero, np.inf)
    for h in range(high):
        for u in range(low):
            value = load(zero, state, lists[HIGH, h] + lists[LOW, u])
            most, least = widened(zero, most, least, value)
    # Single lanes can be read only from memory.
    store(scratch, 0, most)
    store(scratch, 1, least)
    for lane in range(lanes):
        scale = 0.0
        if scratch[lane] > 0:
            half = (TOP - math.frexp(scratch[lane])[1]) // 2  # The whole power could overflow.
            exponents[lane] -= 2 * half
            lost[lane] |= math.frexp(scratch[lanes + lane])[1] + 2 * half <= FLOOR
            scale = 0.0 if lost[lane] else math.ldexp(1.0, half)
        scratch[lane] = scale
    scales = load(zero, scratch, 0)
    for h in range(high):
        for u in range(low):
            at = lists[HIGH, h] + lists[LOW, u]
            store(state, at, load(zero, state, at) * scales * scales)


@kernel
def _trace_back(
    steps: Steps,
    logs: Floats,
    history: Floats,
    stop: int,
    lists: Indices,
    addresses: Indices,
    errors: Digits,
) -> None:
    """Walk each lane's best path back through `history`, from its address after step stop − 1.

    At each step the address fixes u and o, and the path came by the i that maximises

        history[u, i] + log φ[E + label(u) + label(o) + label(i)].

    That entry of φ overwrites the step's columns of `errors`, and (u, i) overwrites `addresses`.
    """
    d, sums = steps.d, steps.sums
    lanes = history.shape[1] // d**steps.width
    lists[:, 0] = 0
    for j in range(stop - 1, stop - 1 - len(history), -1):
        events = steps.events[steps.event_starts[j] : steps.event_starts[j + 1]]
        for lane in range(len(errors)):
            at, y, ins = addresses[lane], 0, 1
            for column in range(steps.column_starts[j], steps.column_starts[j + 1]):
                y = y * d + errors[lane, column]
            for role, slot, label in events:
                if role in (PASSES, STARTS):
                    # Add c_g times the label. A generator that starts here also leaves the address.
                    for _ in range(addresses[lane] // d**slot % d):
                        y = add_labels(y, label, d, sums)
                        at -= d**slot if role == STARTS else 0
                else:
                    ins = extend(lists, IN, ins, d**slot if role == ENDS else 0, label, d, sums)
            best, entry = -np.inf, y
            for i in range(ins):
                label = add_labels(y, lists[IN + 1, i], d, sums)
                weight = history[j - stop, (at + lists[IN, i]) * lanes + lane]
                weight += logs[min(lane, len(logs) - 1), steps.table_starts[j] + label]
                if i == 0 or weight > best:
                    best, entry, addresses[lane] = weight, label, at + lists[IN, i]
            for column in range(steps.column_starts[j + 1] - 1, steps.column_starts[j] - 1, -1):
                errors[lane, column] = entry % d
                entry //= d
