"""A record of what a sweep kept, and the backward pass over it.

The states that a sweep keeps form a small trellis of their own. An *edge* of it is one term of a
child's weight: a state times an entry of the step's table. Given the child, the edge's probability
is its share of that weight. So, from the last step to the first,

    P(edge) = P(child) · term / Σ the child's terms        P(state) = Σ P(its edges)

and an outcome's posterior is Σ P(edge) · P(outcome | the edge's entry). This is exact for the
errors that the sweep summed, and needs no look-up, since the edges name their states by row.

`beam_search.sweep` calls these kernels only if it is given a tape, and numba compiles it without
them otherwise. The part must have no observables, so that only the first lane is used.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tnqec._engines.pruned.states import LANES, u
from tnqec._engines.pruned.sweep_plan import SweepPlan
from tnqec._runtime.arrays import Flags, Floats, Indices
from tnqec._runtime.jit import inlined, subkernel
from tnqec._runtime.simd import SUM, Lanes, semiring_of

EDGE_BYTES = 20
"""An edge is three 32-bit numbers and a float."""


class Tape(NamedTuple):
    """The edges of one shot's sweep, and the posteriors of all the shots'.

    Attributes:
        edges: A row (state, child, entry) for each edge, step after step. Once a step has ended,
            only edges to children that were kept remain, and name them by their row as states.
        terms: Each edge's term, in the sweep's semiring. Once its step has ended, its share.
        starts: Where each step's edges start. The present step's end at the next entry.
        chances: Two rows of the states' posteriors, for the steps on either side of an edge.
        share_starts, shares: Table t has P(outcome i of the step | entry k) at
            `shares[share_starts[t] + k · outcomes + i]`.
        posteriors: The (shots, outcomes) answer, in the order of `SweepPlan.outcomes`. It must
            start as zeros.
        overflowed: The shots whose edges did not fit, and which have no answer.
    """

    edges: NDArray[np.int32]
    terms: Floats
    starts: Indices
    chances: Floats
    share_starts: Indices
    shares: Floats
    posteriors: Floats
    overflowed: Flags


@inlined
def add_edge(
    tape: Tape,
    step: int,
    state: int,
    child: int,
    entry: int,
    factors: tuple[float, float],
    zero: Lanes,
) -> None:
    """Add an edge whose term is the product of `factors`. A full tape keeps rewriting its last."""
    at, (a, b) = tape.starts[u(step + 1)], factors
    tape.edges[u(at), 0], tape.edges[u(at), 1], tape.edges[u(at), 2] = state, child, entry
    tape.terms[u(at)] = a * b if semiring_of(zero) == SUM else a + b
    tape.starts[u(step + 1)] = min(at + 1, len(tape.terms) - 1)


@subkernel
def keep_edges(
    tape: Tape, shot: int, step: int, count: int, rows: Indices, child_weights: Floats, linear: bool
) -> None:
    """End a step that kept `count` states. Drop the other children's edges, and find the shares.

    `rows` gives each child's row as a state, which is `count` or more if it was dropped.
    """
    kept, stop = tape.starts[step], tape.starts[step + 1]
    tape.overflowed[shot] |= stop == len(tape.terms) - 1
    for at in range(kept, stop):
        child = tape.edges[u(at), 1]
        row, term, total = rows[u(child)], tape.terms[u(at)], child_weights[u(LANES * child)]
        tape.edges[u(kept), 0], tape.edges[u(kept), 1] = tape.edges[u(at), 0], row
        tape.edges[u(kept), 2] = tape.edges[u(at), 2]
        tape.terms[u(kept)] = term / total if linear else np.exp(term - total)
        kept += row < count  # The next edge overwrites one that is dropped, which saves a branch.
    tape.starts[step + 1] = kept


@subkernel
def play_back(plan: SweepPlan, tape: Tape, shot: int) -> None:
    """Fill in a shot's posteriors, from a sweep that has ended in one state."""
    later, earlier = tape.chances[0], tape.chances[1]
    later[0] = 1.0
    for step in range(len(plan.step_tables) - 1, -1, -1):
        table, first = plan.step_tables[step], plan.outcome_starts[step]
        outcomes = plan.outcome_starts[step + 1] - first
        base = tape.share_starts[table] - plan.entry_starts[table] * outcomes
        posteriors = tape.posteriors[shot][first:]
        for at in range(tape.starts[step], tape.starts[step + 1]):
            chance = later[u(tape.edges[u(at), 1])] * tape.terms[u(at)]
            if chance > 0:  # Most states lead nowhere.
                earlier[u(tape.edges[u(at), 0])] += chance
                shares = base + tape.edges[u(at), 2] * outcomes
                for i in range(outcomes):
                    posteriors[u(i)] += chance * tape.shares[u(shares + i)]
        # Both rows are left as zeros, for the next step and the next shot.
        for at in range(tape.starts[step], tape.starts[step + 1]):
            later[u(tape.edges[u(at), 1])] = 0.0
        later, earlier = earlier, later
    later[0] = 0.0
