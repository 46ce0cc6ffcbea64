"""Run one sweep of a part for a batch of shots, and say what a sweep costs.

This is the Python side of the kernels. It chooses between linear and log weights, calls the
look-ahead and then the beam search, and reads the classes off the final states.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from tnqec._engines.engine import MAX_DENSE_CLASSES
from tnqec._engines.pruned.beam_search import (
    CHILDREN_PER_STATE,
    FinalStates,
    Frontier,
    frontier_memory,
    sweep,
)
from tnqec._engines.pruned.lookahead import SHOTS, TannerGraph, look_ahead
from tnqec._engines.pruned.outcomes import Outcomes
from tnqec._engines.pruned.shot_priors import shot_entries, within_range
from tnqec._engines.pruned.states import LANES, NAT
from tnqec._engines.pruned.sweep_plan import NO_ODDS, Entries, closing_orders, in_lanes, plan_sweep
from tnqec._engines.pruned.tape import Tape
from tnqec._factors.factors import exact_log, tempered
from tnqec._runtime.arrays import Digits, Flags, Floats, Indices
from tnqec._runtime.simd import LOG, MAX, SUM, Lanes

BP_ROUNDS = (2, 1)
"""These are the rounds of belief propagation before a forward and a backward sweep. They differ so
that the two sweeps do not share its mistakes."""
LINEAR_RANGE = 200
"""Linear weights are faster than logs. They are used while the beam and the tables each span fewer
nats than this, which keeps their products well inside a float's range of e^±708."""
MANY_EDGES, VERY_MANY_EDGES = 20_000, 1_000_000
"""On a Tanner graph with more edges than the first, a lone shot gets a look-ahead with one lane.
That saves the time of the idle lanes, but means compiling or loading a second kernel. Beyond the
second, the lanes take 100 MB, so they are used only if the shots fill them."""
CLASS_BYTES = 160
"""This is an allowance for the arrays that hold one class of one shot, here and in the widening."""
SECONDS_PER_EDGE, SECONDS_PER_STEP, SECONDS_PER_STATE, SECONDS_PER_WORD = 4e-9, 2e-7, 4e-8, 1e-8
"""The look-ahead pays for each edge of the Tanner graph. The search pays for each step, for each
state that it makes, and for each word of that state's key. These were fitted to the problems of
`benchmarks/choice.py`."""


class Beam(NamedTuple):
    """What a sweep keeps of its frontier after each step."""

    width: float
    """States more than this many nats behind the best are dropped. It is −log of the cutoff."""
    states: int
    """Of the others, at most this many of the best are kept."""


class SweepResult(NamedTuple):
    """Row i says that shot `shots[i]` has at least the weight `log_z[i]` in `classes[i]`.

    The weights are relative to that of the likeliest error of all.
    """

    shots: Indices
    classes: Digits
    log_z: Floats
    beam_width: Floats
    """For each shot, this is the narrowest that the beam became, in nats. The limit on states can
    make it less than was asked for. It is inf only if nothing was dropped."""
    seconds: float
    """The time of all the shots, from counts of operations, and so the same on every machine."""


class Sweeper:
    """The planned sweeps of one part. Direction 0 is forwards, and direction 1 backwards."""

    def __init__(
        self, outcomes: Outcomes, table_size: int, beta: float, turns: Indices | None = None
    ) -> None:
        """Given each check's turn to close, it plans that one sweep, as direction 0."""
        self.outcomes, self.table_size = outcomes, table_size
        self.beta, self.nat = beta, outcomes.nat
        orders = closing_orders(outcomes) if turns is None else (turns,)
        self._rounds = BP_ROUNDS[-len(orders) :]
        self.plans = [plan_sweep(outcomes, order, table_size, beta) for order in orders]
        self.width = max(plan.width for plan in self.plans)
        self.graph = TannerGraph.of(outcomes, self.nat)
        logs = np.concatenate([plan.log_weights for plan in self.plans])
        self._is_warm = beta <= 1 and self.nat == 1
        linear = self._is_warm and np.abs(logs[logs > -np.inf]).max(initial=0) < LINEAR_RANGE
        self._linear_weights = [np.exp(plan.log_weights) for plan in self.plans] if linear else []

    def run(
        self,
        residuals: Digits,
        direction: int,
        beam: Beam,
        cancelled: Flags,
        odds: Floats | None,
        tape: Tape | None = None,
    ) -> SweepResult:
        """Sweep each residual syndrome once.

        `odds`, if given, has a row for each shot that replaces the outcomes' own odds. It has not
        yet been raised to the power β. A `tape` goes only with the outcomes' own odds.
        """
        plan, beta = self.plans[direction], self.beta
        log_semiring = LOG if beta < np.inf else MAX
        run = partial(self._run, direction, beam, cancelled, tape)
        if odds is None:
            if self._linear_weights and beam.width < LINEAR_RANGE:
                return run(residuals, NO_ODDS, plan.entries(self._linear_weights[direction]), SUM)
            return run(residuals, NO_ODDS, plan.entries(plan.log_weights), log_semiring)

        # The look-ahead works in nats of beam width. If those are true nats, its odds are also the
        # linear weights.
        bp_odds, power = odds, (beta if beta < np.inf else 1) / self.nat
        if power != 1:
            bp_odds = odds**power if power else np.sign(odds)  # A zero stays a zero at β = 0.
        # Each shot gets the semiring that its own odds allow, so the batch does not affect it.
        linear = np.zeros(len(residuals), np.bool_)
        if self._is_warm and beam.width < LINEAR_RANGE:
            linear = within_range(plan, bp_odds, LINEAR_RANGE)
        if linear.all():
            return run(residuals, bp_odds, shot_entries(plan, bp_odds), SUM)
        logs = tempered(exact_log(odds[~linear]), beta)
        rest = run(residuals[~linear], bp_odds[~linear], shot_entries(plan, logs), log_semiring)
        if not linear.any():
            return rest
        most = run(residuals[linear], bp_odds[linear], shot_entries(plan, bp_odds[linear]), SUM)
        return _interleaved(linear, most, rest)

    def _run(
        self,
        direction: int,
        beam: Beam,
        cancelled: Flags,
        tape: Tape | None,
        residuals: Digits,
        bp_odds: Floats,
        entries: Entries,
        semiring: int,
    ) -> SweepResult:
        """Call the two kernels, for shots that share a semiring."""
        outcomes, plan, shots = self.outcomes, self.plans[direction], len(residuals)
        edges = len(self.graph.edge_outcomes)
        alone = shots < SHOTS and edges > (MANY_EDGES if shots == 1 else VERY_MANY_EDGES)
        bp_lanes = Lanes(1 if alone else SHOTS, bits=32)
        costs = look_ahead(self.graph, plan, residuals, bp_odds, self._rounds[direction], bp_lanes)

        # Once every check has closed, states differ only in the observables that are in the key.
        d, laned, states = outcomes.dimension, in_lanes(outcomes), self._capped(beam.states)
        keyed = outcomes.observables - laned
        rows = shots * min(d**keyed, states)
        keys, log_z = np.empty((rows, plan.words), np.uint64), np.empty((rows, LANES))
        final = FinalStates(keys, log_z, np.zeros(shots, np.int64), np.zeros(shots))
        # Only the commonest cases get a kernel of their own: see `beam_search.Shape`.
        shape = (0,) * plan.words if d == 2 and plan.words <= 4 and semiring == SUM else ()
        frontier, width, zero = Frontier.of(plan, states), beam.width * NAT, Lanes(LANES, semiring)
        made = sweep(
            plan, entries, frontier, residuals, costs, width, final, cancelled, shape, zero, tape
        )

        # A class is the bits of the lane's number, followed by the first digits of the key.
        state, lane = np.nonzero(log_z[: final.counts.sum()] > -np.inf)
        in_key = plan.packing.unpack(keys[state], keyed)
        classes = np.hstack([(lane[:, None] >> np.arange(laned)) & 1, in_key])
        return SweepResult(
            np.repeat(np.arange(shots), final.counts)[state],
            ((classes + outcomes.baseline[outcomes.checks :]) % d).astype(np.uint8),
            log_z[state, lane],
            final.beam_width / NAT,
            shots * self._seconds_without_states() + made * self._seconds_per_state(),
        )

    def most_seconds(self, states: int) -> float:
        """Estimate the time of one sweep of a shot that keeps this many states throughout."""
        made = CHILDREN_PER_STATE / 2 * self._capped(states) * len(self.plans[0].step_tables)
        return self._seconds_without_states() + made * self._seconds_per_state()

    def _seconds_without_states(self) -> float:
        edges, steps = len(self.graph.edge_outcomes), len(self.plans[0].step_tables)
        return SECONDS_PER_EDGE * edges + SECONDS_PER_STEP * steps

    def _seconds_per_state(self) -> float:
        return SECONDS_PER_STATE + SECONDS_PER_WORD * self.plans[0].words

    @property
    def shared_memory(self) -> int:
        """The bytes of the plans, which all threads share."""
        arrays = (a for fields in (self.graph, *self.plans) for a in fields)
        return sum(a.nbytes for a in (*arrays, *self._linear_weights) if isinstance(a, np.ndarray))

    def memory(self, states: int) -> int:
        """Count the bytes that each thread works in, for a sweep with at most this many states."""
        frontier = max(frontier_memory(plan, self._capped(states)) for plan in self.plans)
        d, k = self.outcomes.dimension, self.outcomes.observables
        classes = min(d**k, LANES * self._capped(states))
        return int(self.graph.memory + frontier + classes * (CLASS_BYTES + 32 * k))

    @property
    def bytes_per_shot(self) -> int:
        """The bytes that each shot of a batch adds: its look-ahead, syndrome and classes."""
        legs = max(len(plan.leg_columns) for plan in self.plans)
        classes = min(self.outcomes.dimension**self.outcomes.observables, MAX_DENSE_CLASSES)
        return int(2 * legs + 4 * self.outcomes.checks + CLASS_BYTES * (classes + LANES))

    def _capped(self, states: int) -> int:
        """Lower a limit on states to the most that the trellis can have."""
        return int(min(states, self.outcomes.dimension**self.width))


def _interleaved(chosen: Flags, first: SweepResult, second: SweepResult) -> SweepResult:
    """Join the results for the chosen shots and for the others, as if they were swept together."""
    beam_width = np.empty(len(chosen))
    beam_width[chosen], beam_width[~chosen] = first.beam_width, second.beam_width
    return SweepResult(
        np.r_[np.flatnonzero(chosen)[first.shots], np.flatnonzero(~chosen)[second.shots]],
        np.vstack([first.classes, second.classes]),
        np.r_[first.log_z, second.log_z],
        beam_width,
        first.seconds + second.seconds,
    )
