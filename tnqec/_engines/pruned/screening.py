"""Predict the shots that are not in doubt, without the full sweeps. Only "auto" does this.

    every shot ─► the screen ─────► narrow sweeps ─────► the full sweeps
                     │    in doubt       │    in doubt
                     ▼                   ▼
              a prediction, whose weights are found if the user reads them

The screen looks only near the events: see `screen.py`. At low noise it clears nearly
every shot. At the noise of today's hardware it clears few, but most shots are still no close call,
and two narrow sweeps show that. Each stage is run only if it saves time on sampled shots.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from tnqec._engines.classes import gaps
from tnqec._engines.pruned.estimate import RunningEstimate
from tnqec._engines.pruned.screen import Vacuum, Workspace, screen
from tnqec._engines.pruned.sweeper import Beam, Sweeper
from tnqec._engines.pruned.widening import WideningSearch
from tnqec._runtime.arrays import Digits, Flags
from tnqec._runtime.threads import RUNNING

LEAST_NOISE = 0.05
"""Noise is warmed up, by a power of the odds, until those on a typical check add up to this. That
keeps the errors in their order, and makes more of them plausible. Without it, the screen got a few
errors of less than half the distance wrong on a colour code, which would show at faint noise."""
LEAST_MESSAGE = 1e-4
"""No check starts out surer than this, so that the messages of many cannot overflow."""
SECONDS_PER_MESSAGE, SECONDS_PER_CHECK = 6e-9, 3e-9
"""These give the screen's time. They were fitted to surface, colour and bicycle circuits."""

NARROW_BEAM = Beam(7.0, 40)
"""This takes a fifth of the time of the full sweeps, on circuits near threshold."""
CLOSE_CALL_BEAM, MOST_APART = Beam(9.2, 256), 1.0
"""Most of the shots that it leaves are close calls, which get up to two sweeps of this beam. Those
settle a shot if its rivals have been weighed to within the gap, and to within this many nats. By
the full sweeps' posteriors, that adds one mistake in 3,000 on circuits near threshold."""
MOST_CHANGE, LEAST_GAP, LEAST_WIDTH = 0.5, 1.0, 5.5
"""Narrow sweeps settle a shot if they agree on its weight to within the first number of nats, and
its class leads by the second. If they did not both weigh a rival, one must have stayed as wide as
the third. These were chosen on the same hard shots as the screen's constants."""

MOST_DOUBT = 0.25
"""Narrow sweeps are considered only if the screen leaves more than this share of the shots. They
lose a little more often than it does where the noise is low, and there they would save little."""
WORTH = 0.8
"""A stage is run if it cuts the time to this share or less."""

Stage = Callable[[Digits, Flags], tuple[Flags, Digits, float]]


def time_share(share: float) -> float:
    """Give the share of the sweeps' time that goes on the hardest `share` of the shots.

    Those take up to twice as long as the others.
    """
    return share * (2 - share)


class Screening:
    """The quick stages that suit one part. There may be none.

    Attributes:
        seconds: The mean time that they take for a shot.
        doubt: The share of the shots that they leave in doubt.
    """

    def __init__(self, search: WideningSearch, syndromes: Digits, full_seconds: float) -> None:
        """Try each stage on some sampled shots, whose full sweeps take this long on average."""
        self._search, self._stages = search, list[Stage]()
        sweeper, shots = search.sweeper, len(syndromes)
        residuals = search.shots_of(syndromes, None).residuals
        stages: list[Stage] = [Screen(sweeper).run] if Screen.suits(search) else []
        stages.append(partial(narrow_sweeps, sweeper))
        self.seconds, self.doubt = 0.0, 1.0
        for stage in stages:
            if self.doubt <= MOST_DOUBT:
                break
            settled, _, seconds = stage(residuals, RUNNING)
            # Half a shot is added, since a few shots with no doubt do not show that there is none.
            seconds, doubt = seconds / shots, (int((~settled).sum()) + 0.5) / (shots + 0.5)
            if seconds < full_seconds * (WORTH * time_share(self.doubt) - time_share(doubt)):
                self._stages.append(stage)
                self.seconds, self.doubt = self.seconds + seconds, doubt
                residuals = residuals[~settled]

    def predict(self, syndromes: Digits, cancelled: Flags) -> tuple[Flags, Digits]:
        """Mark the shots of the whole problem that are settled, and give this part's classes."""
        residuals, origins, possible, _ = self._search.shots_of(syndromes, None)
        settled, classes = np.zeros(len(residuals), np.bool_), np.zeros_like(origins)
        for stage in self._stages:
            if len(left := np.flatnonzero(possible & ~settled)):
                own = residuals if len(left) == len(residuals) else residuals[left]
                settled[left], classes[left], _ = stage(own, cancelled)
        d = self._search.sweeper.outcomes.dimension
        return settled, ((classes.astype(np.int64) + origins) % d).astype(np.uint8)


class Screen:
    """The screen of one part. It needs far less memory than the look-ahead, which it precedes."""

    @staticmethod
    def suits(search: WideningSearch) -> bool:
        """Elimination lets errors combine freely, so no factor may forbid or tie their values."""
        factors = search.part.definition.factors
        disjoint = len(factors.variables) == factors.num_variables
        return factors.dimension == 2 and disjoint and bool(np.isfinite(factors.log_tables).all())

    def __init__(self, sweeper: Sweeper) -> None:
        self._outcomes, self._graph = outcomes, graph = sweeper.outcomes, sweeper.graph
        degrees = np.diff(graph.outcome_starts)
        for power in 0.95 ** np.arange(100):
            log_odds = power * outcomes.log_odds
            noise = np.bincount(
                graph.outcome_checks, np.repeat(np.exp(log_odds), degrees), outcomes.checks
            )
            if not noise.any() or np.median(noise[noise > 0]) >= LEAST_NOISE:
                break
        messages = np.clip(noise, LEAST_MESSAGE, 1).astype(np.float64)
        owners = np.repeat(np.arange(len(degrees), dtype=np.int32), degrees)
        log_odds += np.bincount(owners, np.log(messages)[graph.outcome_checks], len(degrees))
        effects = outcomes.effects.indptr, outcomes.effects.indices
        starts, columns = (array.astype(np.int32, copy=False) for array in effects)
        self._vacuum = Vacuum(
            messages, float(messages.min(initial=1)), np.exp(log_odds), starts, columns
        )

    def run(self, residuals: Digits, cancelled: Flags) -> tuple[Flags, Digits, float]:
        """Mark the clear shots, and give their classes and an estimate of the seconds spent."""
        outcomes, shots = self._outcomes, len(residuals)
        clear, classes = (
            np.zeros(shots, np.bool_),
            np.zeros((shots, outcomes.observables), np.uint8),
        )
        workspace = Workspace.of(self._graph, self._vacuum, outcomes.observables)
        sent = screen(self._graph, self._vacuum, workspace, residuals, clear, classes, cancelled)
        classes ^= outcomes.baseline[outcomes.checks :].astype(np.uint8)
        return clear, classes, SECONDS_PER_MESSAGE * sent + SECONDS_PER_CHECK * residuals.size


def narrow_sweeps(
    sweeper: Sweeper, residuals: Digits, cancelled: Flags
) -> tuple[Flags, Digits, float]:
    """Sweep each shot narrowly, in one direction after the other, until its class is settled.

    It returns what `Screen.run` does.
    """
    outcomes, shots, seconds = sweeper.outcomes, len(residuals), 0.0
    estimate = RunningEstimate(shots, outcomes.dimension, outcomes.observables, sweeper.nat)
    settled = np.zeros(shots, np.bool_)
    for number, beam in enumerate([NARROW_BEAM] * 2 + [CLOSE_CALL_BEAM] * 2):
        if cancelled[0] or len(active := np.flatnonzero(~settled)) == 0:
            break
        found = sweeper.run(residuals[active], number % 2, beam, cancelled, None)
        estimate.add(active, found)
        seconds += found.seconds
        if number > 0:
            is_sure = _leads_clearly if beam == NARROW_BEAM else _is_weighed_finely
            settled |= (estimate.log_z_change < MOST_CHANGE) & is_sure(estimate)
    return settled, estimate.leaders, seconds


def _leads_clearly(estimate: RunningEstimate) -> Flags:
    rivals, gap = estimate.rivals(), gaps(estimate.log_z)
    weighed = ((rivals.gaps <= gap[:, None]) & (rivals.apart < gap[:, None])).any(axis=1)
    return (gap > LEAST_GAP) & (weighed | (estimate.beam_width >= LEAST_WIDTH))


def _is_weighed_finely(estimate: RunningEstimate) -> Flags:
    rivals, gap = estimate.rivals(), gaps(estimate.log_z)[:, None]
    weighed = (rivals.gaps <= gap) & (rivals.apart < np.minimum(gap, MOST_APART))
    return np.asarray(weighed.any(axis=1))
