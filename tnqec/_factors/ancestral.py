"""Exact sampling: eliminate variables one by one, then draw them in the reverse order."""

import heapq
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tnqec._algebra.arrays import Digits, Floats, Indices
from tnqec._factors.factors import Factor, Factors, aligned
from tnqec._jit import kernel

MAX_ENTRIES = 2**26
"""A noise graph is narrow if its conditional tables together are no larger than this."""

NO_ERROR_POSSIBLE = (
    "The noise gives every error probability zero, so there is nothing to sample. "
    "Check that the zeros of overlapping tables leave some error possible."
)


class Conditionals(NamedTuple):
    """Tables in drawing order. The last `drawn` variables of each are drawn, given the others."""

    starts: Indices
    variables: Indices
    drawn: Indices
    table_starts: Indices
    probabilities: Floats
    dimension: int

    def draw(self, errors: Digits, rng: np.random.Generator) -> None:
        """Fill a (variables, shots) array."""
        _draw(*self, errors, rng)


def conditionals(factors: Factors) -> Conditionals | None:
    """Plan exact sampling, or return None if the noise graph is too wide."""
    d = factors.dimension
    shared = np.bincount(factors.variables, minlength=factors.num_variables) > 1
    overlaps = factors.incidence @ shared.astype(np.int64) > 0
    tables = factors.select(np.flatnonzero(~overlaps))
    drawn = np.diff(tables.starts)
    if overlaps.any():
        linked = list(factors.select(np.flatnonzero(overlaps)))
        order = _elimination_order(linked, d)
        if order is None:
            return None
        chain = list(_eliminate(linked, order))[::-1]
        tables = Factors.of([*tables, *chain], factors.num_variables, d)
        drawn = np.r_[drawn, np.ones(len(chain), np.int64)]
    sizes = np.repeat(d**drawn, np.diff(tables.table_starts) // d**drawn)
    rows = np.cumsum(sizes) - sizes
    peaks = np.maximum.reduceat(tables.log_tables, rows)
    # A row of zeros belongs to values of the given variables that are never drawn.
    weights = np.exp(tables.log_tables - np.repeat(np.nan_to_num(peaks), sizes))
    weights /= np.repeat(np.maximum(np.add.reduceat(weights, rows), 1.0), sizes)
    return Conditionals(tables.starts, tables.variables, drawn, tables.table_starts, weights, d)


def _elimination_order(factors: list[Factor], d: int) -> list[int] | None:
    """Least degree first, or else the variables' own order, which follows a lattice's rows."""
    for by_degree in (True, False):
        neighbours: dict[int, set[int]] = defaultdict(set)
        for factor in factors:
            for v in factor.variables:
                neighbours[v].update(factor.variables)
        queue = sorted((by_degree * len(near), v) for v, near in neighbours.items())
        order, entries = [], 0
        while queue and entries <= MAX_ENTRIES:
            key, v = heapq.heappop(queue)
            if v in neighbours and key == by_degree * len(neighbours[v]):
                near = neighbours.pop(v)
                entries += d ** len(near)
                order.append(v)
                near.remove(v)
                for u in near:
                    neighbours[u] |= near
                    neighbours[u].remove(v)
                    heapq.heappush(queue, (by_degree * len(neighbours[u]), u))
        if entries <= MAX_ENTRIES:
            return order
    return None


def _eliminate(factors: list[Factor], order: list[int]) -> Iterator[Factor]:
    position = {v: i for i, v in enumerate(order)}
    buckets: dict[int, list[Factor]] = defaultdict(list)
    for factor in factors:
        buckets[min(factor.variables, key=position.__getitem__)].append(factor)
    for v in order:
        bucket = buckets.pop(v)
        scope = tuple(sorted({u for f in bucket for u in f.variables}, key=lambda u: -position[u]))
        table = sum((aligned(f, scope) for f in bucket), np.zeros(()))
        if table.max() == -np.inf:
            raise ValueError(NO_ERROR_POSSIBLE)
        yield Factor(scope, table)
        if len(scope) > 1:
            buckets[scope[-2]].append(Factor(scope[:-1], np.logaddexp.reduce(table, axis=-1)))


@kernel
def _draw(
    starts: Indices,
    variables: Indices,
    drawn: Indices,
    table_starts: Indices,
    probabilities: Floats,
    d: int,
    errors: Digits,
    rng: np.random.Generator,
) -> None:
    """An unconditional table costs random numbers only for the shots that miss its likeliest
    entry: the gaps between those are geometric."""
    shots = errors.shape[1]
    for j in range(len(drawn)):
        given = variables[starts[j] : starts[j + 1] - drawn[j]]
        targets = variables[starts[j + 1] - drawn[j] : starts[j + 1]]
        size = d ** drawn[j]
        table = probabilities[table_starts[j] : table_starts[j + 1]]
        usual, mass, rate = -1, 1.0, np.inf
        if len(given) == 0:
            usual = int(table.argmax())
            mass = table[:usual].sum() + table[usual + 1 :].sum()
            rate = -np.log1p(-mass)
            for i in range(len(targets)):
                errors[targets[i]] = usual // d ** (len(targets) - 1 - i) % d
        shot = -1
        while mass > 0:
            gap = rng.standard_exponential() / rate if usual >= 0 else 0.0
            if gap >= shots - 1 - shot:
                break
            shot += 1 + int(gap)
            row = 0
            for v in given:
                row = row * d + errors[v, shot]
            rest, entry = rng.random() * mass, 0
            for candidate in range(size):
                if candidate != usual and table[row * size + candidate] > 0 and rest >= 0:
                    rest -= table[row * size + candidate]
                    entry = candidate
            for i in range(len(targets) - 1, -1, -1):
                errors[targets[i], shot] = entry & 1 if d == 2 else entry % d
                entry = entry >> 1 if d == 2 else entry // d
