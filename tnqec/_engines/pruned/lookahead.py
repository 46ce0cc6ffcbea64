"""The look-ahead: how hard the rest of a sweep will find it to put each open check right.

By weight alone, a state that has put off explaining the syndrome would beat one that has paid for
it. So a state's metric includes a cost for each open check that still differs from the syndrome:

    cost = log P(the later outcomes leave the check alone) − log P(they flip it)

The outcomes' odds first go through a round or two of belief propagation on the shot, so that an
outcome counts for more where other checks point to it. This is the sum–product algorithm of
Kschischang, Frey and Loeliger, "Factor graphs and the sum-product algorithm", IEEE Trans. Inf.
Theory 47, 498 (2001), with the checks updated one after another.

Each outcome is treated as an independent binary error, and a qudit check as changed or not. That
is crude, but the costs only choose which states to keep, and never enter a weight.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tnqec._engines.pruned.intrinsics import quotient, root
from tnqec._engines.pruned.outcomes import Outcomes
from tnqec._engines.pruned.states import NAT, rough_metric, u
from tnqec._engines.pruned.sweep_plan import SweepPlan
from tnqec._runtime.arrays import Digits, Floats
from tnqec._runtime.jit import inlined, kernel, subkernel
from tnqec._runtime.simd import Lanes, count_of, fill, fma, load, store, where_greater

SHOTS = 16
"""This many shots propagate together, one in each lane of a vector. The costs are rounded to a
sixteenth of a nat, so float32 is precise enough, and its divisions and roots are far quicker."""
TRUST = 0.9
"""The costs are scaled by this. It is a judgement: full costs would prune harder, but they err,
and a state that is dropped is gone for good."""
MOST_COST = 12 * NAT
"""No check costs more than this, for the same reason. It is about the default beam width."""
_TINY = 1e-12
"""Odds are kept between this and its inverse, so that no quotient is 0/0, and none overflows."""


class TannerGraph(NamedTuple):
    """The edges between checks and the outcomes that change them. They are numbered by check.

    Attributes:
        odds: Each outcome's odds, at a β of at most 1.
        check_starts: Check c has the edges `check_starts[c]:check_starts[c + 1]`.
        edge_outcomes: The outcome of each edge.
        outcome_starts: Where each outcome starts in the next two, which list the edges by outcome.
        outcome_edges: The numbers of those edges.
        outcome_checks: The checks of those edges.
    """

    odds: Floats
    check_starts: NDArray[np.int32]
    edge_outcomes: NDArray[np.int32]
    outcome_starts: NDArray[np.int32]
    outcome_edges: NDArray[np.int32]
    outcome_checks: NDArray[np.int32]

    @classmethod
    def of(cls, outcomes: Outcomes, nat: float) -> "TannerGraph":
        # Numbering the entries shows where the transposition takes each edge.
        by_outcome = outcomes.effects[:, : outcomes.checks]
        by_outcome.data = np.arange(by_outcome.nnz, dtype=np.int32)
        by_check, edges = by_outcome.tocsc(), np.empty_like(by_outcome.data)
        edges[by_check.data] = by_outcome.data
        arrays = (by_check.indptr, by_check.indices, by_outcome.indptr, edges, by_outcome.indices)
        odds = np.exp(outcomes.log_odds / nat)
        return cls(odds, *(array.astype(np.int32, copy=False) for array in arrays))

    @property
    def memory(self) -> int:
        """A bound on the bytes that `look_ahead` works in."""
        vectors = len(self.odds) + 5 * len(self.edge_outcomes) + 3 * len(self.check_starts)
        return 4 * SHOTS * vectors


@kernel
def look_ahead(
    graph: TannerGraph, plan: SweepPlan, residuals: Digits, odds: Floats, rounds: int, zero: Lanes
) -> NDArray[np.int16]:
    """Give the (shots, legs) costs of a leg's check differing from the syndrome after its step.

        cost = TRUST · NAT · log(even / odd) + NAT · log(d − 1),   between 0 and MOST_COST

    Here `even` and `odd` are the chances that the later steps flip the check an even or an odd
    number of times. The last term is there because a qudit check needs one change of the d − 1.
    The legs of observables get no cost. `odds` has a row for each shot, or is NO_ODDS.

    The working arrays hold vectors, with a shot in each lane: `beliefs` has one for each outcome,
    `messages` for each edge, `fired` for each check, and `later` an (even, odd) pair for each.
    """
    n, one, checks = count_of(zero), fill(zero, 1.0), len(graph.check_starts) - 1
    costs = np.empty((len(residuals), len(plan.leg_columns)), np.int16)
    beliefs = np.empty(n * len(graph.odds), np.float32)
    messages = np.empty(n * len(graph.edge_outcomes), np.float32)
    fired, later = np.empty(n * checks, np.float32), np.empty(2 * n * checks, np.float32)
    ratios = np.empty(n, np.float32)
    degree = 0
    for check in range(checks):
        degree = max(degree, graph.check_starts[check + 1] - graph.check_starts[check])
    scratch = np.empty(4 * n * degree, np.float32)
    qudit_cost = NAT * np.log(plan.packing.dimension - 1.0)
    for first in range(0, len(residuals), n):
        shots = min(n, len(residuals) - first)  # Any spare lanes repeat the last shot.
        for check in range(checks):
            for lane in range(n):
                fired[check * n + lane] = residuals[first + min(lane, shots - 1), check] != 0
            store(later, 2 * check, one)
            store(later, 2 * check + 1, fill(zero, _TINY))
        for outcome in range(len(graph.odds)):
            store(beliefs, outcome, fill(zero, graph.odds[outcome]))
            for lane in range(n if len(odds) else 0):
                shot = first + min(lane, shots - 1)
                beliefs[u(outcome * n + lane)] = odds[u(shot), u(outcome)]
        for edge in range(len(graph.edge_outcomes)):
            store(messages, edge, one)
        for repeat in range(rounds):
            for i in range(checks):
                check = checks - 1 - i if repeat % 2 else i
                _update(graph, check, load(zero, fired, check), beliefs, messages, scratch, zero)

        # Go through the steps backwards, so that `later` always covers the steps after this one.
        for step in range(len(plan.step_tables) - 1, -1, -1):
            start = plan.leg_starts[step]
            for leg in range(start, start + plan.table_checks[plan.step_tables[step]]):
                check = plan.leg_columns[leg]
                even, odd = load(zero, later, 2 * check), load(zero, later, 2 * check + 1)
                store(ratios, 0, quotient(even, odd))
                for lane in range(shots):
                    cost = TRUST * rough_metric(ratios[u(lane)]) + qudit_cost
                    costs[u(first + lane), u(leg)] = np.int16(min(max(cost, 0.0), MOST_COST))
            for i in range(plan.outcome_starts[step], plan.outcome_starts[step + 1]):
                outcome = plan.outcomes[i]
                belief = load(zero, beliefs, outcome)
                for j in range(graph.outcome_starts[outcome], graph.outcome_starts[outcome + 1]):
                    # A check must not hear its own message, so it sees the odds belief / message.
                    check, edge = graph.outcome_checks[u(j)], graph.outcome_edges[u(j)]
                    message = load(zero, messages, edge)
                    total = quotient(one, belief + message)
                    no, yes = message * total, belief * total
                    even, odd = load(zero, later, 2 * check), load(zero, later, 2 * check + 1)
                    store(later, 2 * check, fma(even, no, odd * yes))
                    store(later, 2 * check + 1, fma(odd, no, even * yes))
    return costs


@subkernel
def _update(
    graph: TannerGraph,
    check: int,
    fired: Lanes,
    beliefs: NDArray[np.float32],
    messages: NDArray[np.float32],
    scratch: NDArray[np.float32],
    zero: Lanes,
) -> None:
    """Send a check's messages to its outcomes, and update their beliefs.

        message = [P(the other outcomes miss the syndrome) / P(they meet it)]^¾
        belief  = message · (the old belief / the old message)

    The power tempers the overconfidence that short loops breed; ¾ costs only two square roots.
    A parity is kept as a pair of chances, accumulated over the edges before and after each one, so
    that nothing is subtracted. `scratch` has four vectors for each edge: its odds, the chance that
    it does not happen, and the pair for the edges before it.
    """
    one, first = fill(zero, 1.0), graph.check_starts[check]
    count = graph.check_starts[check + 1] - first
    even, odd = one, zero
    for i in range(count):
        belief = load(zero, beliefs, graph.edge_outcomes[u(first + i)])
        odds = _clamped(quotient(belief, load(zero, messages, first + i)), zero)
        no = quotient(one, one + odds)
        store(scratch, 4 * i, odds)
        store(scratch, 4 * i + 1, no)
        store(scratch, 4 * i + 2, even)
        store(scratch, 4 * i + 3, odd)
        even, odd = fma(odd, odds, even) * no, fma(even, odds, odd) * no
    # The parity of the later edges starts from the syndrome, so that "even" means "met".
    tiny = fill(zero, _TINY)
    even, odd = where_greater(fired, zero, tiny, one), where_greater(fired, zero, one, tiny)
    for i in range(count - 1, -1, -1):
        odds, no = load(zero, scratch, 4 * i), load(zero, scratch, 4 * i + 1)
        a, b = load(zero, scratch, 4 * i + 2), load(zero, scratch, 4 * i + 3)
        message = root(quotient(fma(a, odd, b * even), fma(a, even, b * odd)))
        message = message * root(message)
        store(messages, first + i, message)
        store(beliefs, graph.edge_outcomes[u(first + i)], odds * message)
        even, odd = fma(odd, odds, even) * no, fma(even, odds, odd) * no


@inlined
def _clamped(odds: Lanes, zero: Lanes) -> Lanes:
    low, high = fill(zero, _TINY), fill(zero, 1 / _TINY)
    return where_greater(odds, high, high, where_greater(odds, low, odds, low))
