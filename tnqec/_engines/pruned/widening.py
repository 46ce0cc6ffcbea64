"""Decode one part: sweep every shot in both directions, and then with wider beams where needed.

    for beam in beam_schedule(...):          forwards and backwards in turn
        sweep the shots still in doubt       Sweeper.run
        keep each class's largest weight     RunningEstimate.add
        see which shots are still in doubt   WideningSearch.in_doubt, which may consult matching
    guess, for the shots that failed         the matching prediction, or linear algebra
    weigh the far classes, if asked to       FarClasses.search

The tolerances below are judgements, which trade the time of a hard shot against its accuracy.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from copy import copy
from typing import NamedTuple

import numpy as np

from tnqec._engines.classes import PartScores, dense_classes, is_dense
from tnqec._engines.engine import TIE
from tnqec._engines.planning.parts import Part
from tnqec._engines.pruned.column_space import ColumnSpace, reached_from, shot_logicals
from tnqec._engines.pruned.estimate import WIDEST_BEAM, RunningEstimate
from tnqec._engines.pruned.far_classes import FarClasses
from tnqec._engines.pruned.shot_priors import ShotOdds
from tnqec._engines.pruned.sweeper import Beam, Sweeper, SweepResult
from tnqec._factors.factors import exact_log, tempered
from tnqec._runtime.arrays import Digits, Flags, Floats, Indices

DEFAULT_CUTOFF = 1e-5
"""The cutoff sets what every shot costs. This one is a judgement: a tenth of it takes up to three
times as long, and changes hardly any prediction."""
DEFAULT_MAX_STATES = 2**14
"""This sets what the hardest shots cost. It lets the beam widen twice beyond the default cutoff."""

TOLERANCE = 0.15
"""An error estimate above this earns a third sweep. The fourth needs twice as much, and later
ones four times."""
UNRELIABLE_ERROR = 0.5
"""An error estimate above this says that even the prediction cannot be trusted."""
UNRELIABLE_CHANGE = 1.0
"""Totals that differ by more than this many nats mean that a sweep lost the likeliest errors."""
NEAR_EDGE = 5.0
"""A rival that lies within this many nats of the beam's edge, or beyond it, is a far class. Even
inside the beam it may have been missed, since it can be the sum of many errors that lie outside."""
ROUNDING = 1e-13
"""Rounding alone moves a posterior by about this much, so no far class makes it surer than that."""
VAGUEST_GAP = 10.0
"""A gap that may be off by more nats than this does not count as measured."""
FEWEST_TO_MEASURE = 16
"""Nor does one from sweeps of fewer states than this, which tend to lose the same errors."""


def beam_schedule(cutoff: float, max_states: int) -> list[Beam]:
    """List the ever wider beams that a shot may be swept with.

    Each has a tenth of the cutoff of the one before, and four times its states. Every shot gets
    the first two, of which the second has the cutoff that was asked for. The list ends once
    `max_states` has been used in both directions, but has at least four beams.
    """
    if cutoff == 0:
        return [Beam(math.inf, max_states)] * 2
    beams, max_states = list[Beam](), min(max_states, 4**30)  # The count has to fit in an int64.
    while len(beams) < 4 or beams[-2].states < max_states:
        # Even a cutoff near 1 leaves the beam a quarter of a decade, and 4² states.
        decades = max(len(beams) - 1 - math.log10(cutoff), 0.25)
        states = round(4 ** min(max(decades, 2), 30))
        beams.append(Beam(decades * math.log(10), min(states, max_states)))
    return beams


class SearchResult(NamedTuple):
    """One part's answer, with a row for each shot. `Scores` describes the last three fields."""

    scores: PartScores
    weighed: Flags
    """This is False for the columns of `scores` that are only lower bounds."""
    error_estimate: Floats
    gave_up: Flags
    """Where this is set, the scores only single out the best guess."""
    gap_error: Floats
    searched: Floats
    provisional: Flags


class MatchingCheck(NamedTuple):
    """Matching's predictions for a batch, against which the sweeps are checked."""

    classes: Callable[[], Digits]
    """This gives the whole problem's class for each shot. It is called only if one is checked."""
    least_error: float
    """A shot is checked if its first two sweeps leave at least this error estimate, or if they
    have plainly not converged."""


class _Shots(NamedTuple):
    """A batch of shots, as one part's sweeps see them.

    Attributes:
        residuals: The residual syndromes.
        origins: What to add to a class of the sweeps, to get the class of the problem.
        possible: Whether some error has the syndrome, as far as is known yet.
        own: The shots' own odds, if they have priors.
    """

    residuals: Digits
    origins: Digits
    possible: Flags
    own: ShotOdds | None


class WideningSearch:
    """The decoder of one part, which sweeps each shot until its posterior has converged."""

    def __init__(self, part: Part, sweeper: Sweeper, beams: list[Beam], trusting: bool) -> None:
        """If `trusting`, a shot on which another decoder agrees gets at most three sweeps."""
        self.part, self.sweeper, self.beams, self._trusting = part, sweeper, beams, trusting
        self._space = ColumnSpace(sweeper.outcomes)
        self._d, self._observables = sweeper.outcomes.dimension, sweeper.outcomes.observables
        if is_dense(self._d, self._observables):
            self._cosets = self._space.cosets(dense_classes(self._d, self._observables))

    def with_tables(self, size: int) -> WideningSearch:
        """Make the same search, with tables of at most this many entries."""
        other, sweeper = copy(self), self.sweeper
        if size < sweeper.table_size:
            other.sweeper = Sweeper(sweeper.outcomes, size, sweeper.beta)
        return other

    def plan_far_classes(self, room: int) -> FarClasses:
        """Plan the search that `finish` needs, within this many bytes."""
        depth = self.beams[1].width + math.log(DEFAULT_CUTOFF)
        flippable = np.asarray(self._space.logicals.any(axis=0))
        return FarClasses(self.sweeper, flippable, self.beams[-1].states, depth, room)

    def score(
        self,
        syndromes: Digits,
        check: MatchingCheck | None,
        cancelled: Flags,
        priors: Floats | None,
    ) -> SearchResult:
        """Weigh the part's near classes. The arguments are those of the whole problem."""
        shots = self.shots_of(syndromes, priors)
        estimate, matched = self._first_sweeps(shots, cancelled), None
        if check is not None and not cancelled[0]:
            # A shot that is not checked counts as one on which matching agrees.
            matched, checked = estimate.leaders, estimate.error() >= check.least_error
            if (checked := checked | estimate.empty | _unreliable(estimate)).any():
                matched[checked] = self.own_classes(check.classes(), shots)[checked]
        self._widen(estimate, shots, matched, cancelled)
        gave_up = estimate.empty
        shots.possible[estimate.empty & estimate.exact] = False
        if matched is not None:
            gave_up |= _differs(estimate, matched) & _unreliable(estimate)
        error = estimate.error()
        if gave_up.any() and not cancelled[0]:
            if matched is None:
                columns = estimate.columns(self._space.solve(shots.residuals[gave_up])[1])
            else:
                columns = estimate.columns(matched[gave_up])
            estimate.log_z[gave_up], error[gave_up] = -np.inf, 1
            estimate.log_z[gave_up, columns] = 0
        possible, flippable = self._possible_rivals(estimate, shots.own)
        far = np.asarray(_far_rivals(estimate, flippable).any(axis=1))
        gap_error, searched = self._judge_gaps(estimate, flippable)
        scores = self._scores(estimate, shots, possible)
        return SearchResult(*scores, error, gave_up, gap_error, searched, far)

    def finish(
        self,
        syndromes: Digits,
        guess: Digits,
        cancelled: Flags,
        priors: Floats | None,
        far: FarClasses,
    ) -> SearchResult:
        """Weigh the far classes too, for possible shots whose predictions are already `guess`."""
        shots = self.shots_of(syndromes, priors)
        guess = self.own_classes(guess, shots)
        estimate = self._first_sweeps(shots, cancelled)
        self._widen(estimate, shots, guess, cancelled)
        possible, flippable = self._possible_rivals(estimate, shots.own)
        unreliable, odds = _unreliable(estimate), shots.own and shots.own.odds
        far.search(estimate, shots.residuals, _far_rivals(estimate, flippable), cancelled, odds)

        gap_error, searched = self._judge_gaps(estimate, flippable)
        # If every rival were heavier by the gap's error, the posterior would move by this much.
        missed = (1 - estimate.top_two()[0]) * np.expm1(np.minimum(gap_error, WIDEST_BEAM))
        error = estimate.error(missed=np.where(unreliable | (searched < np.inf), 1, missed))

        # Once in a while these sweeps overturn a prediction that the user already holds. Lowering
        # the classes that are ahead keeps them lower bounds, and the shot is marked as a toss-up.
        rows, columns = np.arange(len(guess)), estimate.columns(guess)
        lost = estimate.log_z[rows, columns] == -np.inf
        estimate.log_z[lost, columns[lost]] = self._lightest(shots)[lost, 0]
        predicted = estimate.log_z[rows, columns][:, None]
        lead = estimate.log_z.max(axis=1) - predicted[:, 0]
        ahead = estimate.log_z > predicted + TIE
        estimate.log_z = np.where(ahead, predicted - 2 * TIE, estimate.log_z)
        overturned = ahead.any(axis=1) | lost
        error, searched[lost] = np.where(overturned, 1, np.maximum(error, ROUNDING)), 0
        gap_error[overturned] += lead[overturned]
        neither = np.zeros(len(guess), np.bool_)
        scores = self._scores(estimate, shots, possible)
        return SearchResult(*scores, error, neither, gap_error, searched, neither)

    def shots_of(self, syndromes: Digits, priors: Floats | None) -> _Shots:
        """Turn shots of the whole problem into what this part's sweeps see."""
        outcomes, offsets = self.sweeper.outcomes, self.part.class_offsets
        equalities = outcomes.checks - len(self.part.check_offsets)
        residuals = outcomes.residuals(self.part.targets(syndromes, equalities))
        origins, own = np.tile(offsets.astype(np.uint8), (len(syndromes), 1)), None
        if priors is not None:
            own = ShotOdds.of(outcomes, priors, self.part.variables, self.sweeper.beta)
            residuals ^= own.shifts[:, : outcomes.checks]
            origins ^= own.shifts[:, outcomes.checks :]
        # A sweep never visits a check that no outcome can change, so those are tested here.
        possible = np.asarray(~residuals[:, self._space.idle_checks].any(axis=1))
        residuals[:, self._space.idle_checks] = 0
        return _Shots(residuals, origins, possible, own)

    def own_classes(self, classes: Digits, shots: _Shots) -> Digits:
        """Turn the whole problem's classes into those of the sweeps."""
        own = classes[:, self.part.observables].astype(np.int64) - shots.origins
        return (own % self._d).astype(np.uint8)

    def _first_sweeps(self, shots: _Shots, cancelled: Flags) -> RunningEstimate:
        """Sweep every shot forwards, and then backwards unless the first sweep dropped nothing.

        A shot that turns out to be impossible is marked in `possible`. Its row of `residuals` is
        replaced by a similar, possible one, so that the later sweeps still give a sensible guess.
        """
        residuals, _, possible, _ = shots
        estimate = RunningEstimate(len(residuals), self._d, self._observables, self.sweeper.nat)
        active = np.arange(len(residuals))
        for direction in (0, 1):
            found = self._sweep(shots, active, direction, self.beams[direction], cancelled)
            if cancelled[0]:
                break
            # An empty frontier means either too narrow a beam or an impossible syndrome.
            if direction == 0 and len(lost := np.setdiff1d(active, found.shots)):
                residuals[lost], _, solved = self._space.solve(residuals[lost])
                possible[lost] &= solved
                found.beam_width[lost[~solved]] = 0  # Their new syndromes are yet to be swept.
            estimate.add(active, found)
            if len(active := np.flatnonzero(~estimate.exact)) == 0:
                break
        return estimate

    def _widen(
        self, estimate: RunningEstimate, shots: _Shots, expected: Digits | None, cancelled: Flags
    ) -> None:
        """Go through the wider beams, sweeping only the shots that are still in doubt.

        `expected` is another decoder's prediction, if there is one.
        """
        active = np.arange(len(shots.residuals))
        for sweeps in range(2, len(self.beams) + 1):
            active = active[self.in_doubt(estimate, sweeps, expected, shots.possible)[active]]
            if sweeps < len(self.beams):
                direction, beam = sweeps % 2, self.beams[sweeps]
            elif self.beams[-1].width < np.inf:
                # Only a sweep that drops nothing can prove that zeros in tables rule a shot out.
                active = active[estimate.empty[active]]
                direction, beam = 0, self.beams[-1]._replace(width=np.inf)
            else:
                return
            if len(active) == 0 or cancelled[0]:
                return
            found = self._sweep(shots, active, direction, beam, cancelled)
            if not cancelled[0]:
                estimate.add(active, found)

    def _sweep(
        self, shots: _Shots, active: Indices, direction: int, beam: Beam, cancelled: Flags
    ) -> SweepResult:
        odds = shots.own and shots.own.odds
        # The odds are large, so they are copied only if some shots are left out.
        if odds is not None and len(active) < len(odds):
            odds = odds[active]
        return self.sweeper.run(shots.residuals[active], direction, beam, cancelled, odds)

    def in_doubt(
        self, estimate: RunningEstimate, sweeps: int, expected: Digits | None, possible: Flags
    ) -> Flags:
        """Mark the shots that need another sweep, after this many."""
        again = _unsettled(estimate, sweeps)
        if expected is not None:
            if self._trusting and sweeps >= 3:  # Two decoders seldom err alike.
                again &= _differs(estimate, expected)
            again |= _disputed(estimate, expected, self.sweeper.nat) & possible
        return again

    def _possible_rivals(
        self, estimate: RunningEstimate, own: ShotOdds | None
    ) -> tuple[Flags | None, Flags]:
        """Say what linear algebra allows beside each shot's leader, where sweeps have not shown it.

        It marks the possible columns, if every class has one, and the observables that can flip.
        """
        best, logicals = estimate.log_z.argmax(axis=1), self._space.logicals
        flippable = logicals.any(axis=0) & ~estimate.exact[:, None]
        possible = None
        if estimate.dense:
            possible = (self._cosets == self._cosets[best, None]) & ~estimate.exact[:, None]
        if own is not None:
            # A shot's own priors of 0 and 1 remove outcomes, which can leave it fewer logicals.
            any_unseen = (estimate.log_z == -np.inf).any(axis=1) | (not estimate.dense)
            restricted = own.has_zeros & ~estimate.exact & any_unseen
            if restricted.any():
                plan = self.sweeper.plans[0]
                fewer = shot_logicals(self.sweeper.outcomes, plan, own.odds[restricted])
                flippable[restricted] = fewer.any(axis=1)
                if possible is not None:
                    possible[restricted] = reached_from(best[restricted], fewer)
        return possible, flippable

    def _judge_gaps(self, estimate: RunningEstimate, flippable: Flags) -> tuple[Floats, Floats]:
        """Give each shot's `gap_error`, and how far it was `searched` if a rival is unmeasured."""
        rivals, nat = estimate.rivals(), self.sweeper.nat
        flippable, error = flippable & ~estimate.exact[:, None], rivals.error()
        measured = flippable & self._is_measured(error)
        # Any rival could be the runner-up, so the gap could be as low as any of theirs could.
        least = np.subtract(rivals.gaps, error, where=measured, out=np.full(error.shape, np.inf))
        gap, least = rivals.gaps.min(axis=1, initial=np.inf), least.min(axis=1, initial=np.inf)
        gap_error = np.subtract(gap, least, where=least < np.inf, out=np.zeros(len(gap)))
        # An unmeasured rival lies beyond the beam, unless a sweep has put it nearer than that.
        looked = np.minimum(estimate.beam_width[:, None], rivals.gaps) - NEAR_EDGE
        searched = np.where(flippable & ~measured, looked, np.inf).min(axis=1, initial=np.inf)
        return nat * np.maximum(gap_error, 0), nat * np.maximum(searched, 0)

    def _is_measured(self, error: Floats) -> Flags:
        return (error <= VAGUEST_GAP) & (self.beams[-1].states >= FEWEST_TO_MEASURE)

    def _weighed_classes(self, estimate: RunningEstimate) -> Flags:
        """Mark the columns that are weights, and not just lower bounds.

        They are the leader, the classes well inside the beam, and each observable's measured rival.
        """
        log_z, rivals = estimate.log_z, estimate.rivals()
        best, nat = log_z.max(axis=1, keepdims=True), self.sweeper.nat
        behind = (
            np.subtract(best, log_z, where=log_z > -np.inf, out=np.full(log_z.shape, np.inf)) / nat
        )
        inside = np.minimum(estimate.beam_width, WIDEST_BEAM)[:, None] - NEAR_EDGE
        weighed = estimate.exact[:, None] | (behind <= np.maximum(inside, 0))
        for gap, measured in zip(rivals.gaps.T, self._is_measured(rivals.error()).T, strict=True):
            weighed |= measured[:, None] & np.isclose(behind, gap[:, None], rtol=0, atol=4 * TIE)
        return np.asarray(weighed)

    def _scores(
        self, estimate: RunningEstimate, shots: _Shots, possible: Flags | None
    ) -> tuple[PartScores, Flags]:
        """Restore the baseline's weight, and mark the columns that were weighed.

        A possible class that was never reached gets the least weight that it could have.
        """
        log_z, own = estimate.log_z, shots.own
        if possible is not None:
            unseen = possible & (log_z == -np.inf) & ~(estimate.exact | estimate.empty)[:, None]
            if unseen.any():
                behind = log_z.max(axis=1, keepdims=True) - 2 * TIE
                log_z = np.where(unseen, np.minimum(self._lightest(shots), behind), log_z)
        baseline = self.sweeper.outcomes.log_baseline if own is None else own.log_baseline[:, None]
        scores = PartScores(log_z + baseline, shots.origins, estimate.classes, shots.possible)
        return scores, self._weighed_classes(estimate)

    def _lightest(self, shots: _Shots) -> Floats:
        """Give the (shots, 1) log weight of the unlikeliest error of all.

        Every possible class weighs at least this. So it stands for one that no sweep has reached,
        as a lower bound like the others, and leaves −inf to mean impossible.
        """
        outcomes = self.sweeper.outcomes
        if shots.own is not None:
            logs = tempered(exact_log(shots.own.odds), self.sweeper.beta)
            return np.where(logs > -np.inf, logs, 0).sum(axis=1, keepdims=True)
        starts = outcomes.starts[:-1][np.diff(outcomes.starts) > 0]
        return np.full(
            (len(shots.residuals), 1), np.minimum.reduceat(outcomes.log_odds, starts).sum()
        )


def _unsettled(estimate: RunningEstimate, sweeps: int) -> Flags:
    """Mark the shots whose posterior is unsure, or whose lead a wider sweep might overturn."""
    error, (first, second) = estimate.error(), estimate.top_two()
    tolerance = TOLERANCE * 2.0 ** min(sweeps - 2, 2)
    close = (error > first - second) & (error > tolerance / 2)
    return (error > tolerance) | close | _unreliable(estimate)


def _unreliable(estimate: RunningEstimate) -> Flags:
    """Mark the shots on which the sweeps have plainly not converged."""
    far_apart = (estimate.log_z_change > UNRELIABLE_CHANGE) & ~estimate.exact
    return far_apart | (estimate.error() > UNRELIABLE_ERROR)


def _differs(estimate: RunningEstimate, expected: Digits) -> Flags:
    """Mark the shots on which the sweeps do not predict the class that another decoder does."""
    columns = estimate.columns(expected)
    return np.asarray((columns != estimate.log_z.argmax(axis=1)) | estimate.empty)


def _disputed(estimate: RunningEstimate, expected: Digits, nat: float) -> Flags:
    """Mark the shots on which another decoder's class is more than half a beam width behind.

    The sweeps cannot have weighed such a class well. It is more likely that they lost its path
    than that the other decoder blundered so badly.
    """
    columns = estimate.columns(expected)
    log_z = estimate.log_z[np.arange(len(expected)), columns]
    half_beam = nat * np.minimum(estimate.beam_width, WIDEST_BEAM) / 2
    return (log_z + half_beam < estimate.log_z.max(axis=1)) & ~estimate.exact


def _far_rivals(estimate: RunningEstimate, flippable: Flags) -> Flags:
    """Mark the (shots, observables) whose rival the ordinary sweeps cannot have weighed well."""
    rivals = estimate.rivals()
    # A farther rival is the sum of more errors, and so needs more of the beam beyond it.
    needed = np.maximum(NEAR_EDGE, 0.75 * rivals.gaps)
    return flippable & ((rivals.margin < needed) | (rivals.apart == np.inf))
