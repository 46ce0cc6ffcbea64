"""Multiply a step's table out again, with one shot's own odds.

Where every factor is one bit, a table's effects form a linear space. In the basis of the factors
that enlarged it, factor i moves entry k to entry k XOR `masks[i]`, so taking it in is

    w[k] ← w[k] + odds · w[k XOR mask]

The entries are then copied into the order of the planned table, whose digits serve every shot.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tnqec._algebra.arrays import Flags, Floats
from tnqec._engines.labels import aligned_empty
from tnqec._engines.lanes import SUM, Lanes, fill, fma, load, ring_of, store, where_greater
from tnqec._engines.pruned.keys import u
from tnqec._engines.pruned.ranks import LOWEST, rough_ranks
from tnqec._engines.pruned.route import LANES, Route
from tnqec._engines.pruned.vectors import (
    BLOCK,
    gathered,
    greatest,
    permuted,
    product,
    store_singles,
)
from tnqec._jit import inlined, kernel

NO_ODDS = np.empty((0, 0))
MOST_DIGITS = 10
"""No table of bits has a larger basis."""


class Entries(NamedTuple):
    """What a step reads of its table: all the planned ones, or the one just multiplied out."""

    weights: Floats
    ranks: NDArray[np.float32]
    tops: NDArray[np.float32]
    """For each block, the best rank from there to the end of its table."""
    odds: Floats
    """(shots, outcomes) in the sweep's ring, or no rows for the planned tables."""
    scratch: Floats
    """Two tables, read and written by turns, and offset so as not to share cache sets."""

    @classmethod
    def planned(cls, route: Route, weights: Floats) -> "Entries":
        return cls(weights, route.ranks, route.tops, NO_ODDS, np.empty(0))

    @classmethod
    def own(cls, route: Route, odds: Floats) -> "Entries":
        size = int(np.diff(route.entry_starts).max(initial=BLOCK))
        ranks, tops = np.empty(size, np.float32), np.empty(size // BLOCK, np.float32)
        return cls(aligned_empty(size), ranks, tops, odds, aligned_empty(2 * size + 32))


@inlined
def multiply_out(route: Route, entries: Entries, shot: int, step: int, zero: Lanes) -> None:
    """The table doubles whenever a mask is beyond it, as they ascend. It starts at a whole block,
    since shorter loops would save less than their mispredicted branches cost."""
    linear, w, vectors = ring_of(zero) == SUM, entries.scratch, BLOCK // LANES
    old, new = 0, len(w) // (2 * LANES)
    for k in range(vectors):
        store(w, k, zero)
    w[0] = 1.0 if linear else 0.0
    for i in range(route.outcome_starts[step], route.outcome_starts[step + 1]):
        odds = fill(zero, entries.odds[u(shot), u(route.outcomes[u(i)])])
        far, near = route.masks[u(i)] // LANES, route.masks[u(i)] & (LANES - 1)
        if far == vectors:
            for first in range(0, vectors, BLOCK // LANES):
                for k in range(BLOCK // LANES):
                    store(w, old + vectors + first + k, load(zero, w, old + first + k) * odds)
            vectors *= 2
            continue
        for first in range(0, vectors, BLOCK // LANES):
            for k in range(BLOCK // LANES):
                moved = permuted(load(zero, w, old + (first + k ^ far)), near)
                store(w, new + first + k, fma(moved, odds, load(zero, w, old + first + k)))
        old, new = new, old

    w = w[old * LANES :]
    table = route.step_tables[step]
    start, lowest = route.entry_starts[table], fill(zero, LOWEST / 4)
    top = never = fill(zero, -np.inf)
    for block in range((route.entry_starts[table + 1] - start) // BLOCK - 1, -1, -1):
        for k in range(block * (BLOCK // LANES), (block + 1) * (BLOCK // LANES)):
            weights = gathered(zero, w, route.sources, start + k * LANES)
            store(entries.weights, k, weights)
            if linear:
                ranks = rough_ranks(weights)
            else:
                ranks = product(weights, fill(zero, route.rank_scale))
                ranks = where_greater(ranks, lowest, ranks, lowest)
            ranks = where_greater(weights, zero, ranks, never)
            store_singles(entries.ranks, k, ranks)
            top = where_greater(ranks, top, ranks, top)
        entries.tops[u(block)] = greatest(top)


@kernel
def within_range(route: Route, odds: Floats, nats: float) -> Flags:
    """The shots whose tables surely have no non-zero weight further than this from 1.

    An entry is at least the product of the basis's odds, with the least of the step's odds
    standing in for any that are 0.
    """
    within, floor = np.empty(len(odds), np.bool_), np.exp(-nats)
    busiest = 1
    for step in range(len(route.step_tables)):
        busiest = max(busiest, route.outcome_starts[step + 1] - route.outcome_starts[step])
    safe = floor ** (1 / min(busiest, MOST_DIGITS))
    for shot in range(len(odds)):
        row, fits, doubts = odds[shot], True, np.int64(busiest > nats)
        for outcome in range(len(row)):
            doubts += (row[outcome] > 0) & (row[outcome] <= safe)
        for step in range(len(route.step_tables) if doubts else 0):
            least, basis, most, size, missing = 1.0, 1.0, 1.0, 1, 0
            for i in range(route.outcome_starts[step], route.outcome_starts[step + 1]):
                own = row[u(route.outcomes[u(i)])]
                positive, most = own if own > 0 else 1.0, most * (1 + own)
                least = min(least, positive)
                if route.masks[u(i)] == size:
                    basis, size, missing = basis * positive, 2 * size, missing + (own == 0)
            fits &= basis * least**missing > floor and most * floor < 1
        within[shot] = fits
    return within
