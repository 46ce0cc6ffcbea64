"""Exact marginals, by the backward pass of BCJR on a sweep, or from the root of a tree down.

On a sweep, α is the weight of all the ways to reach a state, and β that of all the ways on from it.
With the letters of `sweep.py`, and y = label(u) + label(o) + label(i), one step backwards is

    β[u, i] = Σ_o φ[y] · β[u, o]        P(the factor has entry E + y) ∝ Σ α[u, i] · φ[y] · β[u, o]

That needs α at every step, which is too much to keep in the cache, and often in memory. So the
forward pass keeps only the first α of each segment of about √steps steps, and the others are worked
out again when the backward pass gets there (Griewank, Optim. Methods Softw. 1, 35 (1992)).

A tree keeps all its nodes anyway. Each passes the posterior of its entries on to its children.
"""

import math
from typing import Any

import numpy as np

from tnqec._engines.engine import IMPOSSIBLE, OK, Settings, byte_size
from tnqec._engines.exact.engine import Contraction
from tnqec._engines.exact.sweep import (
    HIGH,
    IN,
    LOW,
    OUT,
    TOP,
    Buffers,
    Sizes,
    Steps,
    Sweep,
    binary_step,
    general_step,
    list_states,
    rescale,
)
from tnqec._engines.exact.tables import as_log, load_factor
from tnqec._engines.exact.tree import KEPT, SUMMED, Merges, Tree, contract, list_pairs
from tnqec._engines.labels import add_labels, aligned_empty
from tnqec._engines.marginals import BackwardPass
from tnqec._engines.planning.parts import Part
from tnqec._engines.planning.trellis import narrowest_trellis, trellis
from tnqec._inputs.limits import TooWide
from tnqec._runtime.arrays import Digits, Flags, Floats, Indices
from tnqec._runtime.jit import inlined, kernel, subkernel
from tnqec._runtime.simd import LOG, SUM, Lanes, count_of, fill, fma, load, semiring_of, store

LANES = (16, 1)
"""The shots that run side by side, if memory allows. With 8, a pass took up to twice as long."""
CACHED_BYTES = 2**20
"""A sweep whose α all fit in this, a typical second-level cache, is one segment."""
TOTAL = 2.0**100
"""Linear β are scaled so that Σ α β is this. As α is below 2^1000, a β that underflows then holds
less than 2^−122 of the posterior. One that overflows sends its shot to be redone in logs."""


class ExactMarginals(BackwardPass):
    """The exact marginals of one part."""

    def __init__(self, part: Part, constrained: Part, settings: Settings) -> None:
        planned = trellis(constrained.definition, narrowest_trellis(part.definition).order)
        self._contraction = Contraction(constrained, settings, planned)
        self._variables = part.variables[planned.factors.variables]
        self._steps = len(planned.factors)
        fitting = [lanes for lanes in LANES if self._memory(lanes) <= settings.max_memory]
        if not fitting:
            raise TooWide(
                f"Exact marginals need {byte_size(self._memory(1))} for one shot; max_memory is "
                f"{byte_size(settings.max_memory)}. Use method='pruned', or raise max_memory."
            )
        self._lanes = fitting[0]
        self.threads = settings.max_memory // self._memory(self._lanes)

    def run(self, records: Digits, marginals: Floats, cancelled: Flags) -> tuple[Floats, Digits]:
        contraction, tables = self._contraction, self._contraction.tables
        errors, possible = contraction.solve(records)
        log_z, shots = np.empty(len(records)), np.arange(len(records))
        for semiring in (LOG,) if tables.needs_logs else (SUM, LOG):
            weights = tables.weights() if semiring == SUM else tables.logs()
            found = (marginals, shots, self._variables)
            log_z[shots], lost = self._run(semiring, weights, errors[shots], found, cancelled)
            if len(shots := shots[lost]) == 0:
                break
        log_z += tables.log_scale - contraction.plan.log_multiplicity
        return log_z, np.where(possible & (log_z > -np.inf), OK, IMPOSSIBLE).astype(np.uint8)

    def _run(
        self, semiring: int, tables: Floats, errors: Digits, found: "_Found", cancelled: Flags
    ) -> tuple[Floats, Flags]:
        """Give log Z, and the shots that linear weights could not hold."""
        plan, lanes = self._contraction.plan, self._lanes
        zero, buffers = Lanes(lanes, semiring), plan.buffers(lanes)
        if isinstance(plan, Sweep):
            assert isinstance(buffers, Buffers)
            steps, length = plan.steps_for(self._contraction.tables.ranges), self._segment(lanes)
            size = len(buffers.state)
            alphas = aligned_empty(self._rows(lanes) * size).reshape(-1, size)
            return _sweep_back(
                zero, steps, tables, errors, buffers, alphas, length, found, cancelled
            )
        assert not isinstance(buffers, Buffers)
        log_z, lost = np.zeros(len(errors)), np.zeros(len(errors), np.bool_)
        posteriors, (marginals, rows, variables) = np.empty_like(buffers[0]), found
        for first in range(0, len(errors), lanes):
            group = slice(first, first + lanes)
            own, lost[group] = contract(
                zero, plan.merges, tables, errors[group], buffers, cancelled
            )
            if cancelled[0]:
                break
            log_z[group], own_rows = own[:, 0], (marginals, rows[group], variables)
            _descend(zero, plan.merges, errors[group], *buffers, posteriors, own_rows)
        return log_z, lost

    def _segment(self, lanes: int) -> int:
        """Choose the number of steps in a segment."""
        whole = self._contraction.plan.memory(lanes) * self._steps <= CACHED_BYTES
        return max(self._steps if whole else math.isqrt(self._steps), 1)

    def _rows(self, lanes: int) -> int:
        """Count the α that are kept: those within one segment, and the first of every segment."""
        length = self._segment(lanes)
        return length + 1 + math.ceil(self._steps / length) + 1

    def _memory(self, lanes: int) -> int:
        plan = self._contraction.plan
        return plan.memory(lanes) * (2 if isinstance(plan, Tree) else 1 + self._rows(lanes))


_Found = tuple[Floats, Indices, Indices]
"""Where a kernel writes: the marginals, their row for each error, and their column for each of an
error's columns."""


@kernel
def _sweep_back(
    zero: Any,
    steps: Steps,
    tables: Floats,
    errors: Digits,
    buffers: Buffers,
    alphas: Floats,
    length: int,
    found: _Found,
    cancelled: Flags,
) -> tuple[Floats, Flags]:
    """Sweep forwards and backwards for each group of lanes, and return as `_run` does.

    Each row of `alphas` is laid out as `Buffers.state` is, which here holds β. Row k, from 1 to
    `length`, has α after k steps of the present segment. Row `length + 1 + n` has it at the start
    of segment n. `scales[k]` is what `rescale` did to the α in row k, which β has to follow.
    """
    lanes, count, linear = count_of(zero), len(steps.rescales), semiring_of(zero) == SUM
    beta, weights, _, lists = buffers
    log_z, lost = np.empty(len(errors)), np.empty(len(errors), np.bool_)
    lost[:] = False
    slots = np.empty((count + 1, steps.width), np.int64)  # As `list_states` has them, by step.
    slots[0] = -1
    live, exponents = np.empty(steps.width, np.int64), np.empty(lanes, np.int64)
    underflowed, scales = np.empty(lanes, np.bool_), np.empty((length + 1, 2 * lanes))
    posterior = np.empty(len(weights))
    last = max(count - 1, 0) // length
    for shot in range(0, len(errors), lanes):
        exponents[:], underflowed[:] = -TOP, False
        store(alphas[length + 1], 0, fill(zero, 2.0**TOP if linear else 0.0))
        # The segments are visited in the order 0, 1, …, last, …, 1, 0.
        for visit in range(2 * last + 1):
            if cancelled[0]:
                return log_z, lost
            segment, returning = min(visit, 2 * last - visit), visit >= last
            first, stop = segment * length, min(segment * length + length, count)
            source = length + 1 + segment
            for j in range(first, stop):
                # On the way out, one row is updated in place, which is quicker.
                target = j - first + 1 if returning else 1
                if j == stop - 1 and not returning:
                    target = length + 2 + segment
                load_factor(zero, steps, j, tables, errors, shot, weights)
                for slot in range(len(live)):
                    live[slot] = slots[j, slot]
                sizes = list_states(steps, j, live, lists)
                for slot in range(len(live)):
                    slots[j + 1, slot] = live[slot]
                _forward(zero, steps, alphas[source], alphas[target], buffers, sizes)
                if linear and j + 1 < count and steps.rescales[j + 1]:
                    sizes, scale = list_states(steps, -1, live, lists), scales[j - first + 1]
                    rescale(zero, alphas[target], lists, sizes, exponents, underflowed, scale)
                source = target
            if visit == last:
                for lane in range(lanes):
                    total = alphas[source, lane]
                    beta[lane] = (TOTAL / total if total > 0 else 0.0) if linear else 0.0
                    if shot + lane < len(errors):
                        log_z[shot + lane] = as_log(zero, total, exponents[lane])
                        lost[shot + lane] = underflowed[lane]
            for j in range(stop - 1, first - 1 if returning else stop - 1, -1):
                load_factor(zero, steps, j, tables, errors, shot, weights)
                for slot in range(len(live)):
                    live[slot] = slots[j, slot]
                sizes = list_states(steps, j, live, lists)
                if linear and j + 1 < count and steps.rescales[j + 1]:
                    _scale_outputs(zero, beta, lists, sizes, load(zero, scales[j - first + 1], 0))
                alpha = alphas[j - first if j > first else length + 1 + segment]
                size = steps.table_starts[j + 1] - steps.table_starts[j]
                _backward(zero, steps, size, alpha, buffers, sizes, posterior)
                for lane in range(min(lanes, len(errors) - shot)):
                    total = _write(zero, steps, j, posterior, errors, shot + lane, lane, found)
                    lost[shot + lane] |= linear and not total < np.inf
    return log_z, lost


@subkernel
def _forward(
    zero: Any, steps: Steps, before: Floats, after: Floats, buffers: Buffers, sizes: Sizes
) -> None:
    """Set after[u, o] = Σ_i weights[label(u) + label(o) + label(i)] · before[u, i].

    `before` and `after` may be the same array.
    """
    if steps.d > 2:
        general_step(zero, before, after, buffers, sizes, steps.d, steps.sums)
    elif sizes[2] > 2 or sizes[3] > 2:
        # With a literal 2, the compiler reduces each addition of labels to an XOR.
        general_step(zero, before, after, buffers, sizes, 2, steps.sums)
    else:
        binary_step(zero, before, after, buffers[1], buffers[3], sizes)


@subkernel
def _backward(
    zero: Any,
    steps: Steps,
    size: int,
    alpha: Floats,
    buffers: Buffers,
    sizes: Sizes,
    posterior: Floats,
) -> None:
    """Take β back a step, in place, and set posterior[y] = Σ α[u, i] · weights[y] · β[u, o].

    The factor's table has `size` entries.
    """
    (low, high, ins, outs), (beta, weights, _, lists) = sizes, buffers
    for y in range(size):
        store(posterior, y, zero)
    if steps.d > 2:
        _general_backward(zero, alpha, posterior, buffers, sizes, steps.d, steps.sums)
    elif size == 2 and ins * outs == 2 and (ins == 1 or lists[IN, 1] != 0):
        _half_butterfly_back(zero, alpha, buffers, sizes, posterior)
    elif ins != 2 or outs != 2:
        _general_backward(zero, alpha, posterior, buffers, sizes, 2, steps.sums)
    elif size > 2:
        _general_backward(zero, alpha, posterior, buffers, (low, high, 2, 2), 2, steps.sums)
    else:
        # This is the butterfly of one bit. If label(u) is 1, swapping the two inputs makes it 0.
        addresses, labels, source, target = lists[LOW], lists[LOW + 1], lists[IN, 1], lists[OUT, 1]
        same, other, straight, crossed = load(zero, weights, 0), load(zero, weights, 1), zero, zero
        for h in range(high):
            base, base_label = lists[HIGH, h], lists[HIGH + 1, h]
            for u in range(np.uint64(low)):
                at, swap = base + addresses[u], source & -(base_label ^ labels[u])
                a, b = load(zero, alpha, at + swap), load(zero, alpha, at + source - swap)
                first, second = load(zero, beta, at), load(zero, beta, at + target)
                straight = fma(a, first, fma(b, second, straight))
                crossed = fma(a, second, fma(b, first, crossed))
                store(beta, at + swap, fma(first, same, second * other))
                store(beta, at + source - swap, fma(first, other, second * same))
        store(posterior, 0, straight * same)
        store(posterior, 1, crossed * other)


@subkernel
def _half_butterfly_back(
    zero: Any, alpha: Floats, buffers: Buffers, sizes: Sizes, posterior: Floats
) -> None:
    """Do a step of `_backward` on one bit, at which a generator only starts or only ends."""
    (low, high, ins, _), (beta, weights, _, lists) = sizes, buffers
    addresses, labels, stride = lists[LOW], lists[LOW + 1], lists[IN if ins == 2 else OUT, 1]
    same, other, straight, crossed = load(zero, weights, 0), load(zero, weights, 1), zero, zero
    for h in range(high):
        base, base_label = lists[HIGH, h], lists[HIGH + 1, h]
        for u in range(np.uint64(low)):
            at, swap = base + addresses[u], stride & -(base_label ^ labels[u])
            if ins == 2:
                onward = load(zero, beta, at)
                straight = fma(load(zero, alpha, at + swap), onward, straight)
                crossed = fma(load(zero, alpha, at + stride - swap), onward, crossed)
                store(beta, at + swap, onward * same)
                store(beta, at + stride - swap, onward * other)
            else:
                first, second = load(zero, beta, at + swap), load(zero, beta, at + stride - swap)
                reached = load(zero, alpha, at)
                straight, crossed = fma(reached, first, straight), fma(reached, second, crossed)
                store(beta, at, fma(first, same, second * other))
    store(posterior, 0, straight * same)
    store(posterior, 1, crossed * other)


@inlined
def _general_backward(
    zero: Any,
    alpha: Floats,
    posterior: Floats,
    buffers: Buffers,
    sizes: Sizes,
    d: int,
    sums: Digits,
) -> None:
    """Do any step of `_backward`. `inputs` holds each i's term for one u, until β is replaced."""
    (low, high, ins, outs), (beta, weights, inputs, lists) = sizes, buffers
    # Generators that lie inside the factor have no slot, so several i can share an address.
    shared = False
    for i in range(1, ins):
        shared |= lists[IN, i] == 0
    for h in range(np.uint64(high)):
        for u in range(np.uint64(low)):
            at = lists[HIGH, h] + lists[LOW, u]
            y = add_labels(lists[HIGH + 1, h], lists[LOW + 1, u], d, sums)
            for i in range(np.uint64(ins)):
                label = add_labels(y, lists[IN + 1, i], d, sums)
                reached, total = load(zero, alpha, at + lists[IN, i]), zero
                for o in range(np.uint64(outs)):
                    entry = add_labels(label, lists[OUT + 1, o], d, sums)
                    onward = load(zero, weights, entry) * load(zero, beta, at + lists[OUT, o])
                    store(posterior, entry, fma(reached, onward, load(zero, posterior, entry)))
                    total = total + onward
                store(inputs, i, total)
            for i in range(np.uint64(ins if shared else 0)):
                store(beta, at + lists[IN, i], zero)
            for i in range(np.uint64(ins)):
                place, term = at + lists[IN, i], load(zero, inputs, i)
                store(beta, place, load(zero, beta, place) + term if shared else term)


@subkernel
def _scale_outputs(zero: Any, beta: Floats, lists: Indices, sizes: Sizes, half: Any) -> None:
    """Multiply every β[u, o] by half², which is how `rescale` gives its factor."""
    for h in range(sizes[1]):
        for u in range(sizes[0]):
            for o in range(sizes[3]):
                at = lists[HIGH, h] + lists[LOW, u] + lists[OUT, o]
                store(beta, at, load(zero, beta, at) * half * half)


@inlined
def _write(
    zero: Any,
    plan: Any,
    j: int,
    posterior: Floats,
    errors: Digits,
    shot: int,
    lane: int,
    found: _Found,
) -> float:
    """Turn one lane of factor j's posterior[y, lane], for its entry E + y, into marginals.

    The posterior need not be normalised, and this returns its sum. `plan` is as in `load_factor`.
    """
    (marginals, rows, variables), lanes, d = found, count_of(zero), plan.d
    first, stop = plan.column_starts[j], plan.column_starts[j + 1]
    size, row = plan.table_starts[j + 1] - plan.table_starts[j], np.uint64(rows[np.uint64(shot)])
    if semiring_of(zero) != SUM:
        peak = -1e300  # This is finite, so that a lane of −inf gives no NaN.
        for y in range(size):
            peak = max(peak, posterior[y * lanes + lane])
        for y in range(size):
            posterior[y * lanes + lane] = math.exp(posterior[y * lanes + lane] - peak)
    if size == 2:
        bit = np.int64(errors[np.uint64(shot), np.uint64(first)])
        total = posterior[np.uint64(lane)] + posterior[np.uint64(lanes + lane)]
        marginal = posterior[np.uint64((1 - bit) * lanes + lane)] / total
        marginals[row, np.uint64(variables[np.uint64(first)])] = marginal
        return float(total)
    place, total = size, 0.0
    for column in range(first, stop):
        place, nonzero, total, digit = place // d, 0.0, 0.0, errors[shot, column]
        for y in range(size):
            weight = posterior[np.uint64(y * lanes + lane)]
            # Dividing is slow, and bits need none.
            is_nonzero = (y & place != 0) != digit if d == 2 else (y // place + digit) % d != 0
            nonzero, total = nonzero + weight * is_nonzero, total + weight
        marginals[row, variables[column]] = nonzero / total
    return total


@kernel
def _descend(
    zero: Any,
    merges: Merges,
    errors: Digits,
    nodes: Floats,
    lists: Indices,
    posteriors: Floats,
    found: _Found,
) -> None:
    """Pass each node's posterior down to its children, once `contract` has filled in `nodes`.

        P(left has A, and right has B) = P(c) · left[A] · right[B] / Σ_k left[A] · right[B]

    `posteriors` is laid out as `nodes` is. The quotient cancels the nodes' scales.
    """
    lanes, d, sums, starts = count_of(zero), merges.d, merges.sums, merges.table_starts
    leaves, linear, shares = (
        len(merges.column_starts) - 1,
        semiring_of(zero) == SUM,
        np.empty(lanes),
    )
    for at in range(starts[-1]):
        store(posteriors, at, zero if at < starts[-2] else fill(zero, 1.0 if linear else 0.0))
    for m in range(len(merges.children) - 1, -1, -1):
        left, right = starts[merges.children[m, 0]], starts[merges.children[m, 1]]
        kept, summed = list_pairs(merges, m, KEPT, lists), list_pairs(merges, m, SUMMED, lists)
        for c in range(kept):
            total = zero
            for k in range(summed):
                a = left + add_labels(lists[KEPT, c], lists[SUMMED, k], d, sums)
                b = right + add_labels(lists[KEPT + 1, c], lists[SUMMED + 1, k], d, sums)
                total = fma(load(zero, nodes, a), load(zero, nodes, b), total)
            store(shares, 0, total)
            for lane in range(lanes):
                own, weight = posteriors[(starts[leaves + m] + c) * lanes + lane], shares[lane]
                if weight > (0.0 if linear else -np.inf):
                    shares[lane] = own / weight if linear else own - weight
            share = load(zero, shares, 0)
            for k in range(summed):
                a = left + add_labels(lists[KEPT, c], lists[SUMMED, k], d, sums)
                b = right + add_labels(lists[KEPT + 1, c], lists[SUMMED + 1, k], d, sums)
                pair = load(zero, nodes, a) * load(zero, nodes, b) * share
                store(posteriors, a, load(zero, posteriors, a) + pair)
                store(posteriors, b, load(zero, posteriors, b) + pair)
    for j in range(leaves):
        for lane in range(len(errors)):
            _write(zero, merges, j, posteriors[starts[j] * lanes :], errors, lane, lane, found)
