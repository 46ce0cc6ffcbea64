"""The kernel of a sweep: multiply the frontier by each step's table, and keep the best states.

A state and an entry of the table make a *child*, and children with the same key are merged:

    weight[key + entry's digits] += weight[key] · entry's weight
    child's metric = state's metric + entry's metric − the change in the look-ahead costs

Most children would be dropped at once, so the kernel avoids making them. The change in the costs
depends on the state only through its *pattern*, which is its digits on the step's checks. So the
table is screened once for each pattern, and each good entry is then applied to that pattern's
states, best first, until the children fall out of the beam. One step is

    _begin_step   read the step's checks, syndrome and costs into the frontier's small arrays
    _group        chain the states by pattern
    _expand       make and merge the children that lie within the beam
    _end_step     remember the costs, which the next step on each check will refund
    _select       sort the children, and keep the best as the new states

Widths and metrics here are in units of 1/NAT of a nat. The semiring is that of the argument `zero`.
The sizes below are judgements, which trade memory for time.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tnqec._engines.pruned.intrinsics import BLOCK, FORBIDDEN, lowest_bit, permuted, screen_block
from tnqec._engines.pruned.shot_priors import multiply_out
from tnqec._engines.pruned.states import (
    LANES,
    LOWEST,
    NAT,
    Words,
    added,
    digit,
    find,
    rough_metric,
    u,
)
from tnqec._engines.pruned.sweep_plan import Entries, SweepPlan
from tnqec._engines.pruned.tape import Tape, add_edge, keep_edges, play_back
from tnqec._runtime.arrays import Digits, Flags, Floats, Indices
from tnqec._runtime.jit import inlined, kernel
from tnqec._runtime.simd import SUM, Lanes, fill, load, semiring_of, store

CHILDREN_PER_STATE = 4
"""A step has room for this many times `max_states` children. If they overflow, the beam narrows."""
PLACES_PER_STATE = 16
"""A step's hash table starts with this many places for each state. A smaller one would stay in
the cache better, but more steps would overflow it and be redone."""
BUCKETS, FINEST_BUCKET = 512, NAT / 8
"""The children are sorted into at most this many buckets of metric, which are at least this wide.
Within a bucket they are in no particular order."""
FEW_CHILDREN = 20
"""Up to this many are quicker to compare in pairs. At low noise, most steps have no more."""

Shape = tuple[int, ...]
"""This tuple has an element for each word of a binary key, or is empty for a key of any kind.
numba compiles a kernel for each length of tuple, so that a non-empty one makes both the number of
words and d = 2 constants of the compiled code."""


class Frontier(NamedTuple):
    """The arrays that a sweep works in, which the kernels call `f`. All are flat.

    Attributes:
        keys: `words` words for each state. The states are sorted best first.
        weights: LANES weights for each state, scaled so that the best state has weight 1.
        costs: Each state's look-ahead cost, summed over its open checks.
        metrics: Each state's metric, minus that of the best.
        child_keys, child_weights, child_costs, child_metrics: The same for a step's children.
        stamps: The hash table, first of the patterns and then of the children: see `states.find`.
        buckets: The counts, and then the next free rows, of the sort in `_rank_many`.
        rows: Each child's row among the new states.
        pattern_keys: The distinct patterns, as keys with zeros in all other slots.
        firsts, lasts: The best and the worst state with each pattern.
        successors: For each state, the next best with its pattern, or −1.
        masks: Two keys, with all bits set in the step's checks, and in the slots that stay open.
        shifts: What each entry of the step's table adds to a key. They are packed on first use.
        shift_stamps: The hash table's `base` at the time when each of `shifts` was packed.
        syndrome: For each of the step's checks, its digit of the residual syndrome.
        penalties: For each of the step's checks, the cost of any other digit after the step.
        old_syndrome, old_penalties: The same before the step, by position in the key.
        needed: For each of the step's checks, what the current pattern lacks of the syndrome.
        block_costs: The costs of a block of entries, applied to the current pattern.
    """

    keys: Words
    weights: Floats
    costs: Indices
    metrics: Floats
    child_keys: Words
    child_weights: Floats
    child_costs: Indices
    child_metrics: Floats
    stamps: Indices
    buckets: Indices
    rows: Indices
    pattern_keys: Words
    firsts: Indices
    lasts: Indices
    successors: Indices
    masks: Words
    shifts: Words
    shift_stamps: Indices
    syndrome: Indices
    penalties: NDArray[np.uint16]
    old_syndrome: Indices
    old_penalties: Indices
    needed: Digits
    block_costs: NDArray[np.uint16]

    @classmethod
    def of(cls, plan: SweepPlan, states: int) -> "Frontier":
        """Allocate them unfilled. Untouched pages cost nothing, so an easy shot pays little."""
        return cls(**{name: np.empty(*kind) for name, kind in _arrays(plan, states).items()})


def frontier_memory(plan: SweepPlan, states: int) -> int:
    """Count the bytes of a frontier with room for this many states."""
    return sum(size * np.dtype(kind).itemsize for size, kind in _arrays(plan, states).values())


def _arrays(plan: SweepPlan, states: int) -> dict[str, tuple[int, type]]:
    """Give the length and type of each array of a frontier.

    A key is written before it is looked up, so the children and patterns have one spare row. The
    children have 64 more besides, so that even a single state has room to branch.
    """
    words, entries = plan.words, int(np.diff(plan.entry_starts).max(initial=1))
    legs, children = int(np.diff(plan.leg_starts).max(initial=1)), CHILDREN_PER_STATE * states + 65
    return {
        "keys": (states * words, np.uint64),
        "weights": (states * LANES, np.float64),
        "costs": (states, np.int64),
        "metrics": (states, np.float64),
        "child_keys": (children * words, np.uint64),
        "child_weights": (children * LANES, np.float64),
        "child_costs": (children, np.int64),
        "child_metrics": (children, np.float64),
        "stamps": (2 << children.bit_length(), np.int64),
        "buckets": (BUCKETS + 1, np.int64),
        "rows": (children, np.int64),
        "pattern_keys": ((states + 1) * words, np.uint64),
        **dict.fromkeys(["firsts", "lasts", "successors"], (states, np.int64)),
        "masks": (2 * words, np.uint64),
        "shifts": (entries * words, np.uint64),
        "shift_stamps": (entries, np.int64),
        "syndrome": (legs, np.int64),
        "penalties": (legs, np.uint16),
        **dict.fromkeys(["old_syndrome", "old_penalties"], (64 * words, np.int64)),
        "needed": (legs, np.uint8),
        "block_costs": (BLOCK, np.uint16),
    }


class FinalStates(NamedTuple):
    """The states that are left at the end of each shot's sweep, one shot after another.

    Attributes:
        keys: (states, words) keys.
        log_z: (states, LANES) log weights.
        counts: How many of the states each shot has.
        beam_width: Each shot's narrowest beam at any step. It is inf only if nothing was dropped.
    """

    keys: Words
    log_z: Floats
    counts: Indices
    beam_width: Floats


@kernel
def sweep(
    plan: SweepPlan,
    entries: Entries,
    f: Frontier,
    residuals: Digits,
    costs: NDArray[np.int16],
    beam_width: float,
    final: FinalStates,
    cancelled: Flags,
    shape: Shape,
    zero: Lanes,
    tape: Tape | None,
) -> int:
    """Sweep each of the residual syndromes, with the `costs` of `look_ahead`, and fill in `final`.

    A step whose children do not fit is redone with a larger hash table, and failing that with a
    narrower beam, which then recovers by a nat at each step. A `tape` gets the marginals too.
    It returns how many children it made.
    """
    words, linear = len(shape) if len(shape) else plan.words, semiring_of(zero) == SUM
    # The stamps are zeroed only as far as they are used. After that, raising `base` clears them.
    most_bits, cleared, base, written, work = 0, 0, 1, 0, 0
    while 2 << most_bits <= len(f.stamps):
        most_bits += 1
    for row in range(len(f.shift_stamps)):
        f.shift_stamps[row] = 0
    for shot in range(len(residuals)):
        # The sweep starts from the baseline: one state, with the key 0 and weight 1 in lane 0.
        for position in range(64 * words):
            f.old_penalties[position] = 0
        for w in range(words):
            f.keys[w] = 0
        store(f.weights, 0, zero)
        f.weights[0], f.costs[0], f.metrics[0] = 1.0 if linear else 0.0, 0, 0.0
        count, scale, log_scale, narrowest, width = 1, 1.0, 0.0, beam_width, beam_width
        for step in range(len(plan.step_tables)):
            if cancelled[0]:
                return work
            if len(entries.odds):
                multiply_out(plan, entries, shot, step, zero)
            _begin_step(plan, f, step, residuals[shot], costs[shot])
            log_size, patterns, made = min(8, most_bits), 0, 0
            while log_size < most_bits and 1 << log_size < PLACES_PER_STATE * count:
                log_size += 1
            while True:
                for place in range(cleared, 1 << log_size):
                    f.stamps[u(place)] = 0
                cleared = max(cleared, 1 << log_size)
                if patterns == 0:
                    patterns = _group(plan, f, count, log_size, base, shape)
                    base += patterns
                made = _expand(
                    plan, entries, f, step, patterns, width, log_size, base, shape, zero, tape
                )
                base, work = base + abs(made) + 1, work + abs(made)
                if made >= 0 or width == 0:  # With no beam left, make do with those that fit.
                    break
                if log_size < most_bits:
                    log_size = min(log_size + 2, most_bits)
                else:  # Take a fifth off the beam. An infinite one first drops to 64 nats.
                    width = min(0.8 * width, 64 * NAT) if width > NAT else 0.0
            _end_step(plan, f, step)
            count, kept, peak = _select(plan, f, abs(made), width, words, zero)
            if tape is not None:
                keep_edges(tape, shot, step, count, f.rows, f.child_weights, linear)
            narrowest, width = min(narrowest, kept), min(beam_width, kept + NAT)
            # A logarithm takes a good part of a narrow step, so the scales are multiplied first.
            scale, log_scale = (scale * peak, log_scale) if linear else (1.0, log_scale + peak)
            if not 1e-30 < scale < 1e30:
                scale, log_scale = 1.0, log_scale + np.log(scale)
            if count == 0:
                break
        log_scale += np.log(scale)
        # numba drops the branch only if the tape is tested alone.
        if tape is not None:  # noqa: SIM102
            if count:
                play_back(plan, tape, shot)
        for i in range(count):
            for w in range(words):
                final.keys[written, w] = f.keys[i * words + w]
            for lane in range(LANES):
                weight = f.weights[i * LANES + lane]
                final.log_z[written, lane] = (np.log(weight) if linear else weight) + log_scale
            written += 1
        final.counts[shot], final.beam_width[shot] = count, narrowest
    return work


@inlined
def _begin_step(
    plan: SweepPlan, f: Frontier, step: int, residual: Digits, costs: NDArray[np.int16]
) -> None:
    """Set the step's `masks`, `syndrome` and `penalties`. A check that closes must be met."""
    first, checks = plan.leg_starts[step], plan.table_checks[plan.step_tables[step]]
    for w in range(plan.words):
        f.masks[w], f.masks[plan.words + w] = u(0), ~u(0)
    most = (FORBIDDEN - 1) // max(checks, 1)  # Ordinary costs must not add up to FORBIDDEN.
    for j in range(checks):
        leg = u(first + j)
        position, value = plan.leg_positions[leg], residual[u(plan.leg_columns[leg])]
        slot_bits = u((1 << plan.packing.bits) - 1) << u(position & 63)
        f.masks[u(position >> 6)] |= slot_bits
        f.syndrome[u(j)], f.penalties[u(j)] = value, min(costs[leg], most)
        if plan.leg_closes[leg]:
            f.masks[u(plan.words + (position >> 6))] ^= slot_bits
            f.penalties[u(j)] = FORBIDDEN


@inlined
def _group(plan: SweepPlan, f: Frontier, count: int, log_size: int, base: int, shape: Shape) -> int:
    """Chain the states into a linked list for each pattern, and count the patterns."""
    words, patterns = len(shape) if len(shape) else plan.words, 0
    for i in range(count):
        for w in range(words):
            f.pattern_keys[u(patterns * words + w)] = f.keys[u(i * words + w)] & f.masks[u(w)]
        place = u(find(f.stamps, log_size, base, f.pattern_keys, patterns, words))
        pattern = f.stamps[place] - base
        if pattern < 0:
            f.stamps[place], f.firsts[u(patterns)] = base + patterns, i
            pattern, patterns = patterns, patterns + 1
        else:
            f.successors[u(f.lasts[u(pattern)])] = i
        f.lasts[u(pattern)], f.successors[u(i)] = i, -1
    return patterns


@inlined
def _expand(
    plan: SweepPlan,
    entries: Entries,
    f: Frontier,
    step: int,
    patterns: int,
    width: float,
    log_size: int,
    base: int,
    shape: Shape,
    zero: Lanes,
    tape: Tape | None,
) -> int:
    """Make the children that lie within `width` of the best so far, and count them.

    If they do not fit, it stops and returns minus the count. `floor` is the least metric that is
    still worth making, and rises as better children turn up.
    """
    words = len(shape) if len(shape) else plan.words
    d, bits = (2, 1) if len(shape) else (plan.packing.dimension, plan.packing.bits)
    table, leg = plan.step_tables[step], plan.leg_starts[step]
    checks, legs = plan.table_checks[table], plan.leg_starts[step + 1] - leg
    start, stop = plan.entry_starts[table], plan.entry_starts[table + 1]
    skipped = start if len(entries.odds) else 0  # A shot's own entries hold only this table.
    # The hash table may be at most half full.
    room, count, floor = min(1 << (log_size - 1), len(f.child_costs) - 1), 0, LOWEST
    if tape is not None:
        tape.starts[step + 1] = tape.starts[step]
    for pattern in range(patterns):
        # The pattern's old costs on these checks are refunded, and each entry brings new ones.
        refund = 0
        for j in range(checks):
            position = plan.leg_positions[u(leg + j)]
            value = digit(f.pattern_keys, pattern, words, position, bits)
            refund += f.old_penalties[u(position)] * (value != f.old_syndrome[u(position)])
            difference = f.syndrome[u(j)] - value
            f.needed[u(j)] = difference + d * (difference < 0)  # This is mod d, without a division.
        first = f.firsts[u(pattern)]
        top = f.metrics[u(first)] + refund
        for block in range(start, stop, BLOCK):
            # An entry must reach this limit to be of use even to the pattern's best state.
            limit = max(floor - top, LOWEST)
            if entries.block_metrics[u(block - skipped) // u(BLOCK)] < limit:
                break
            at = plan.digit_starts[table] + (block - start) * legs
            good = screen_block(
                plan.digits,
                at,
                checks,
                f.needed,
                f.penalties,
                entries.metrics,
                block - skipped,
                limit,
                f.block_costs,
            )
            while good:
                k = lowest_bit(good)
                good &= good - 1  # This clears bit k.
                entry, row = u(block + k - skipped), block + k - start
                change = np.int64(f.block_costs[u(k)]) - refund
                gain = entries.metrics[entry] - change
                if f.metrics[u(first)] + gain < floor:
                    continue
                floor = max(floor, f.metrics[u(first)] + gain - width)
                if f.shift_stamps[u(row)] != base:
                    f.shift_stamps[u(row)] = base
                    _pack_entry(plan, f, row, at + k, leg, legs, words)
                source = u(plan.sources[u(block + k)]) if len(entries.odds) else entry
                weight, i = fill(zero, entries.weights[source]), first
                flip = plan.flips[u(block + k)]
                while i >= 0 and f.metrics[u(i)] + gain >= floor:
                    # The mask clears the slots of the checks that close, for others to use.
                    for w in range(words):
                        a, b = f.keys[u(i * words + w)], f.shifts[u(row * words + w)]
                        key = added(a, b, d, plan.packing) & f.masks[u(words + w)]
                        f.child_keys[u(count * words + w)] = key
                    place = u(find(f.stamps, log_size, base, f.child_keys, count, words))
                    child = f.stamps[place] - base
                    term = permuted(load(zero, f.weights, i), flip) * weight
                    if child >= 0:
                        store(f.child_weights, child, load(zero, f.child_weights, child) + term)
                    elif count == room:
                        return -count
                    else:
                        f.stamps[place] = base + count
                        f.child_costs[u(count)] = f.costs[u(i)] + change
                        store(f.child_weights, count, term)
                        count += 1
                    if tape is not None:
                        child = child if child >= 0 else count - 1
                        factors = f.weights[u(LANES * i)], entries.weights[source]
                        add_edge(tape, step, i, child, block + k, factors, zero)
                    i = f.successors[u(i)]
    return count


@inlined
def _pack_entry(
    plan: SweepPlan, f: Frontier, row: int, at: int, leg: int, legs: int, words: int
) -> None:
    """Pack the digits of entry `row`, which start at `at`, into `f.shifts`.

    The plan cannot do this, because the steps that share a table have their legs in other slots.
    """
    for w in range(words):
        word = u(0)
        for j in range(legs):
            position = plan.leg_positions[u(leg + j)]
            # The product leaves out the digits of other words, without a branch.
            value = u(plan.digits[u(at + j * BLOCK)]) * u(words == 1 or position >> 6 == w)
            word |= value << u(position & 63)
        f.shifts[u(row * words + w)] = word


@inlined
def _end_step(plan: SweepPlan, f: Frontier, step: int) -> None:
    """Record what the step's checks now cost. The slot of one that has closed costs nothing."""
    first = plan.leg_starts[step]
    for j in range(plan.table_checks[plan.step_tables[step]]):
        position = u(plan.leg_positions[u(first + j)])
        f.old_syndrome[position] = f.syndrome[u(j)]
        f.old_penalties[position] = f.penalties[u(j)] * (f.penalties[u(j)] != FORBIDDEN)


@inlined
def _select(
    plan: SweepPlan, f: Frontier, made: int, width: float, words: int, zero: Lanes
) -> tuple[int, float, float]:
    """Make the best children the new states, in the order of their metrics.

    The weights are rescaled so that the best state has 1, which keeps a long sweep from
    underflowing. It returns the number of states, the beam width that they fill, and the weight
    that was taken out.
    """
    # Merging has changed the weights, so the metrics are worked out afresh. With log weights, the
    # largest lane stands in for the sum.
    linear, best, worst, peak = semiring_of(zero) == SUM, -np.inf, np.inf, 0.0
    for i in range(made):
        a, b = f.child_weights[u(LANES * i)], f.child_weights[u(LANES * i + 1)]
        c, d = f.child_weights[u(LANES * i + 2)], f.child_weights[u(LANES * i + 3)]
        total = (a + b) + (c + d) if linear else max(max(a, b), max(c, d))
        metric = rough_metric(total) if linear else total * plan.metric_scale
        metric -= f.child_costs[u(i)]
        f.child_metrics[u(i)], worst = metric, min(worst, metric)
        if metric > best:
            best, peak = metric, total
    if made == 0:
        return 0, width, 1.0 if linear else 0.0

    if made <= min(FEW_CHILDREN, len(f.costs)):
        count = _rank_few(f, made, best - width)
    else:
        count, width = _rank_many(f, made, best, worst, width)

    scale = fill(zero, 1 / peak if linear else -peak)
    for i in range(made):
        row = f.rows[u(i)]
        if row < count:
            for w in range(words):
                f.keys[u(row * words + w)] = f.child_keys[u(i * words + w)]
            store(f.weights, row, load(zero, f.child_weights, i) * scale)
            f.costs[u(row)], f.metrics[u(row)] = f.child_costs[u(i)], f.child_metrics[u(i)] - best
    return count, width, peak


@inlined
def _rank_few(f: Frontier, made: int, least: float) -> int:
    """Give each child the row after those that beat it, and count those of at least this metric."""
    count = 0
    for i in range(made):
        own, row = f.child_metrics[u(i)], 0
        for j in range(made):
            row += (f.child_metrics[u(j)] > own) | ((f.child_metrics[u(j)] == own) & (j < i))
        f.rows[u(i)], count = row, count + (own >= least)
    return count


@inlined
def _rank_many(
    f: Frontier, made: int, best: float, worst: float, width: float
) -> tuple[int, float]:
    """Give each child a row by a counting sort. Count those that are kept, and give their width."""
    # Buckets 0 to `last` cover the beam, and one more takes the children that lie beyond it.
    spread = min(best - worst, width)
    per_unit = 1 / max(FINEST_BUCKET, spread / (BUCKETS - 2))
    last = np.int64(spread * per_unit)
    for bucket in range(last + 2):
        f.buckets[u(bucket)] = 0
    for i in range(made):
        f.rows[u(i)] = u(min((best - f.child_metrics[u(i)]) * per_unit, last + 1.0))
        f.buckets[u(f.rows[u(i)])] += 1
    # Turn the counts into first rows. The beam ends at the bucket in which the room runs out.
    count, room = 0, len(f.costs)
    for bucket in range(last + 1):
        size, f.buckets[u(bucket)] = f.buckets[u(bucket)], count
        if count <= room < count + size:
            width = min(width, bucket / per_unit)
        count += size
    f.buckets[u(last + 1)] = room
    for i in range(made):
        own = u(f.rows[u(i)])
        f.rows[u(i)] = f.buckets[own]
        f.buckets[own] += 1
    return min(count, room), width
