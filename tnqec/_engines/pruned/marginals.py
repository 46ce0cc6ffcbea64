"""Approximate marginals, over the errors that a pruned sweep keeps.

Each shot is swept forwards and then backwards, with the beams that decoding uses, and again with
wider ones while the two heaviest totals differ. Pruning only loses weight, so the marginals are
those of the sweep that found the most. `tape.py` has the backward pass.

An error that occurs only outside the beam gets a marginal of 0. At `cutoff=0`, with room for every
state, the marginals are exact.
"""

import numpy as np
import scipy.sparse as sp

from tnqec._engines.engine import GAVE_UP, IMPOSSIBLE, OK, Settings, byte_size
from tnqec._engines.marginals import UNSETTLED, BackwardPass
from tnqec._engines.planning.parts import Part
from tnqec._engines.pruned.column_space import ColumnSpace
from tnqec._engines.pruned.engine import (
    FEWEST_STATES,
    NARROW_CUTOFF,
    NARROW_STATES,
    UNCUT_MAX_STATES,
)
from tnqec._engines.pruned.intrinsics import BLOCK
from tnqec._engines.pruned.outcomes import Outcomes, changes_of, factor_order, outcomes_of
from tnqec._engines.pruned.sweep_plan import SweepPlan
from tnqec._engines.pruned.sweeper import Beam, Sweeper
from tnqec._engines.pruned.tape import EDGE_BYTES, Tape
from tnqec._engines.pruned.widening import DEFAULT_CUTOFF, DEFAULT_MAX_STATES, beam_schedule
from tnqec._factors.factors import Factors
from tnqec._inputs.limits import TooWide
from tnqec._runtime.arrays import Digits, Flags, Floats, Indices, offsets

TABLE_SIZE = 256
"""A table's shares take its entries times its outcomes, so it is smaller than for decoding."""
TOLERANCE = 0.25
"""Two totals within this many nats settle a shot. On a distance-5 circuit with 14% of its detectors
firing, 0.1 took twice as long, and cut the marginals' error by only a fifth. From the fourth
sweep on it doubles each time, up to UNRELIABLE."""
UNRELIABLE = 1.0
"""Totals that still differ by more nats than this mean that a sweep lost the likeliest errors."""
TAPE_BYTES = 2**28
"""This is a thread's tape, memory permitting. It is a judgement, and holds 13 million edges. Only
the pages that a shot reaches are ever touched."""


class PrunedMarginals(BackwardPass):
    """The marginals of one part, by beam search."""

    def __init__(
        self, part: Part, constrained: Part, settings: Settings, tolerance: float = TOLERANCE
    ) -> None:
        self._tolerance = tolerance
        definition, order = constrained.definition, factor_order(part.definition)
        self._part, self._outcomes = constrained, outcomes_of(definition, order, settings.beta)
        self._sweeper = sweeper = Sweeper(self._outcomes, TABLE_SIZE, settings.beta)
        self._space = ColumnSpace(self._outcomes)
        self._shares = [_shares(plan, self._outcomes) for plan in sweeper.plans]
        self._baseline, changes = _to_variables(definition.factors.select(order))
        self._changes = [changes[plan.outcomes].T.tocsr() for plan in sweeper.plans]

        cutoff = settings.cutoff
        if cutoff is None:
            narrow = definition.dimension**sweeper.width <= NARROW_STATES
            cutoff = NARROW_CUTOFF if narrow else DEFAULT_CUTOFF
        states = settings.max_states or (DEFAULT_MAX_STATES if cutoff else UNCUT_MAX_STATES)
        shared = sweeper.shared_memory + sum(shares.nbytes for _, shares in self._shares)
        room = settings.max_memory - shared
        # The frontier may have half of what one thread has, and the tape has the rest.
        while (
            not settings.max_states and states > FEWEST_STATES and 2 * sweeper.memory(states) > room
        ):
            states //= 2
        if 2 * (frontier := sweeper.memory(states)) > room:
            raise TooWide(
                f"Pruned marginals with {states} states need {byte_size(shared + 2 * frontier)}; "
                f"max_memory is {byte_size(settings.max_memory)}. Raise max_memory."
            )
        tape = min(room - frontier, max(TAPE_BYTES, frontier))
        self._beams, self._edges = beam_schedule(cutoff, states), tape // EDGE_BYTES
        self.threads = room // (frontier + tape)

    def run(self, records: Digits, marginals: Floats, cancelled: Flags) -> tuple[Floats, Digits]:
        outcomes, part, shots = self._outcomes, self._part, len(records)
        equalities = outcomes.checks - len(part.check_offsets)
        residuals = outcomes.residuals(part.targets(records, equalities))
        # A sweep never visits a check that no outcome can change.
        possible = np.asarray(~residuals[:, self._space.idle_checks].any(axis=1))
        totals, exact = np.full((2, shots), -np.inf), np.zeros(shots, np.bool_)
        active, last_resort = np.flatnonzero(possible), Beam(np.inf, self._beams[-1].states)
        for number, beam in enumerate([*self._beams, last_resort]):
            if number == len(self._beams):  # Only a sweep that drops nothing can rule a shot out.
                active = active[totals[0, active] == -np.inf]
            if len(active) == 0 or cancelled[0]:
                break
            log_z, whole, posteriors = self._sweep(residuals[active], number % 2, beam, cancelled)
            better = log_z > totals[0, active]
            found = self._changes[number % 2] @ posteriors[better].T + self._baseline[:, None]
            marginals[np.ix_(active[better], part.variables)] = np.clip(found.T, 0, 1)
            totals[:, active] = -np.sort(-np.vstack([totals[:, active], log_z]), axis=0)[:2]
            exact[active] = whole
            if number == 0 and len(empty := active[log_z == -np.inf]):
                possible[empty] = self._space.solve(residuals[empty])[2]
            tolerance = min(self._tolerance * 2.0 ** max(number - 2, 0), UNRELIABLE)
            unsettled = ~(totals[1] > totals[0] - tolerance) & possible & ~exact
            active = active[unsettled[active]]
        empty = totals[0] == -np.inf
        causes = [empty & (exact | ~possible), empty, ~exact & (totals[1] < totals[0] - UNRELIABLE)]
        status = np.select(causes, [IMPOSSIBLE, GAVE_UP, UNSETTLED], OK)
        return totals[0] + outcomes.log_baseline, status.astype(np.uint8)

    def _sweep(
        self, residuals: Digits, direction: int, beam: Beam, cancelled: Flags
    ) -> tuple[Floats, Flags, Floats]:
        """Give each shot's total, whether nothing was dropped, and its outcomes' posteriors.

        A shot whose edges overflow the tape is swept again with fewer states.
        """
        plan, shots = self._sweeper.plans[direction], len(residuals)
        states = min(beam.states, self._outcomes.dimension**self._sweeper.width)
        tape = Tape(
            np.empty((self._edges, 3), np.int32),
            np.empty(self._edges),
            np.zeros(len(plan.step_tables) + 1, np.int64),
            np.zeros((2, states)),
            *self._shares[direction],
            np.zeros((shots, len(plan.outcomes))),
            np.zeros(shots, np.bool_),
        )
        found = self._sweeper.run(residuals, direction, beam, cancelled, None, tape)
        log_z, whole = np.full(shots, -np.inf), found.beam_width == np.inf
        log_z[found.shots], posteriors, again = found.log_z, tape.posteriors, tape.overflowed
        del tape
        log_z[again], whole[again] = -np.inf, False
        if again.any() and states > 1:
            fewer = Beam(beam.width, max(states // 4, 1))
            redone = self._sweep(residuals[again], direction, fewer, cancelled)
            log_z[again], whole[again], posteriors[again] = redone
        return log_z, whole, posteriors


def _to_variables(factors: Factors) -> tuple[Floats, sp.csr_array]:
    """Give b and C, such that the variables' marginals are b + (the outcomes' posteriors) · C.

    b marks the variables that are non-zero in the baseline. An outcome's row of C has +1 where it
    makes a variable non-zero, and −1 where it makes one zero. Only a variable's first copy counts.
    """
    changes, _, _, likeliest, _ = changes_of(factors)
    before = likeliest[changes.indices]
    signs = ((before + changes.data) % factors.dimension != 0) - (before != 0).astype(np.float64)
    firsts = np.unique(factors.variables, return_index=True)[1]
    by_copy = sp.csr_array((signs, changes.indices, changes.indptr), shape=changes.shape)
    return (likeliest[firsts] != 0).astype(np.float64), by_copy[:, firsts]


def _shares(plan: SweepPlan, outcomes: Outcomes) -> tuple[Indices, Floats]:
    """Tabulate P(outcome | entry) for every table, as `Tape.share_starts` and `Tape.shares`."""
    tables = []
    for table, step in enumerate(np.unique(plan.step_tables, return_index=True)[1].tolist()):
        own = plan.outcomes[plan.outcome_starts[step] : plan.outcome_starts[step + 1]]
        legs = plan.leg_columns[plan.leg_starts[step] : plan.leg_starts[step + 1]]
        logs = plan.log_weights[plan.entry_starts[table] : plan.entry_starts[table + 1]]
        digits = plan.digits[plan.digit_starts[table] : plan.digit_starts[table + 1]]
        digits = digits.reshape(len(logs) // BLOCK, len(legs), BLOCK).transpose(0, 2, 1)
        digits = digits.reshape(len(logs), len(legs))[logs > -np.inf]  # This drops the padding.
        effects = outcomes.effects[own].toarray()[:, legs]
        factors = np.searchsorted(outcomes.starts, own, side="right")
        sources = _sources(digits, effects, outcomes.dimension)
        tables.append(
            _table_shares(sources, np.asarray(~digits.any(axis=1)), outcomes.log_odds[own], factors)
        )
    flat = np.concatenate([np.zeros(0), *(table.ravel() for table in tables)])
    return offsets(table.size for table in tables), flat


def _sources(digits: Digits, effects: Indices, d: int) -> Indices:
    """Find the entry that each effect takes to entry k, or one past the last if there is none."""
    # A column of zeros keeps a table with no legs from having rows of no bytes.
    rows = np.pad(digits, ((0, 0), (0, 1)))
    wanted = (rows.astype(np.int16) - np.pad(effects, ((0, 0), (0, 1)))[:, None]) % d
    keys, wanted = (
        np.ascontiguousarray(array, np.uint8).view(f"S{rows.shape[1]}")[..., 0]
        for array in (rows, wanted)
    )
    order = np.argsort(keys)
    nearest = order[np.minimum(np.searchsorted(keys, wanted, sorter=order), len(keys) - 1)]
    return np.where(keys[nearest] == wanted, nearest, len(keys))


def _table_shares(sources: Indices, is_zero: Flags, log_odds: Floats, factors: Indices) -> Floats:
    """Multiply a table out again, and keep track of which outcomes each entry is made of.

    When a factor comes in, entry k becomes a mixture of its old self, and of each outcome on top of
    the old entry `sources[outcome, k]`. The extra last row is an entry of no weight.
    """
    entries, outcomes = len(is_zero), len(log_odds)
    logs, shares = (
        np.r_[np.where(is_zero, 0.0, -np.inf), -np.inf],
        np.zeros((entries + 1, outcomes)),
    )
    for own in np.split(np.arange(outcomes), np.flatnonzero(np.diff(factors)) + 1):
        terms = np.vstack([logs[:-1], logs[sources[own]] + log_odds[own, None]])
        logs[:-1] = np.logaddexp.reduce(terms, axis=0)
        mixture = np.exp(terms - np.where(logs[:-1] > -np.inf, logs[:-1], 0))
        mixed = mixture[0, :, None] * shares[:-1]
        for outcome, weights in zip(own, mixture[1:], strict=True):
            mixed += weights[:, None] * shares[sources[outcome]]
            mixed[:, outcome] = weights
        shares[:-1] = mixed
    return shares[:-1]
