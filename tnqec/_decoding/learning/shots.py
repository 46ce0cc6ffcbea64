"""The recorded shots, and the chance that one belongs to a burst.

A cosmic ray makes a few shots far noisier than the rest. Fitted like the others, they would inflate
the rare errors, which are the cheapest way to explain many events. So shots are taken to come from

    P = (1 − ε) · P_model + ε · P_burst,

and each counts by its chance of being ordinary. The share ε is fitted too. In a burst, every check
fires independently at some high rate, and the flips are random. Only shots with unusually many
events can be bursts, so that even a very poor model cannot disown the others.
"""

import numpy as np
from scipy.special import expit, logit

from tnqec._decoding.repeats import slices
from tnqec._inputs.values import as_digits
from tnqec._problem.definition import Definition
from tnqec._runtime.arrays import Digits, Floats, Indices

MIN_SHOTS, HELD_OUT_EVERY = 100, 10
"""Every tenth shot is held out, and ten are the fewest that can judge a step."""
SCAN_ENTRIES = 2**22
"""The first scan reads this many values at a time, so that a memory-mapped file stays on disk."""
UNUSUAL, CERTAIN, LEAST_SPREAD = 2.0, 6.0, 0.7
"""A shot may be a burst if the root of its number of events is UNUSUAL standard deviations above
the median, and surely is one beyond CERTAIN, which spares the engines their slowest shots. For
Poisson pairs of events that deviation is 0.7, which serves where the quartiles are too close."""
BURST_CONTRAST = 2.5
"""A burst fires checks at least this many times as often as the median shot does. It is a
judgement: a milder one looks like the tail of the ordinary noise."""
FIRST_SHARE, LEAST_SHARE, MOST_SHARE = 1e-3, 1e-6, 0.25
"""The start and the bounds of ε. Without bursts, the fit loses at most a share ε of its shots."""


class Shots:
    """Syndromes, and any flips, which are read a few rows at a time.

    Attributes:
        held_out, training: The rows of each kind.
        events: Each shot's number of non-zero checks.
        surely_burst: Whether a shot has far too many for any ordinary one.
        burst_share: The present estimate of ε.
    """

    def __init__(self, definition: Definition, arrays: tuple[np.ndarray, ...]) -> None:
        self._arrays, d = arrays, definition.dimension
        count = len(arrays[0]) if arrays[0].ndim == 2 else 1
        if count < MIN_SHOTS:
            raise ValueError(
                f"There are too few shots to learn from: {count}. Give at least {MIN_SHOTS}, and "
                "tens of thousands to measure the errors of a circuit one by one."
            )
        self.with_flips, checks = len(arrays) > 1, arrays[0].shape[1]
        self.events, fired = np.empty(count, np.int64), np.zeros(checks, np.bool_)
        for rows in slices(count, SCAN_ENTRIES // (checks + 1) + 1):
            where = f"[{rows.start}:]" if rows.start else ""
            syndromes = as_digits(arrays[0][rows], d, f"syndromes{where}")
            if self.with_flips:
                as_digits(arrays[1][rows], d, f"flips{where}")
            self.events[rows] = np.count_nonzero(syndromes, axis=1)
            fired |= syndromes.any(axis=0)
        held = np.arange(count) % HELD_OUT_EVERY == HELD_OUT_EVERY - 1
        self.held_out, self.training = np.flatnonzero(held), np.flatnonzero(~held)

        lower, median, upper = np.quantile(np.sqrt(self.events), [0.25, 0.5, 0.75])
        if lower == 0:  # The root of 0 lies far below the others, and would widen the spread.
            lower = max(2 * median - upper, 0)
        spread = max((upper - lower) / 1.35, LEAST_SPREAD)
        heaviest = np.bincount(definition.checks.indices, minlength=1).max()
        most = max((median + CERTAIN * spread) ** 2, median**2 + 4 * heaviest)
        self.surely_burst = self.events > most
        self.burst_share = FIRST_SHARE
        self._burst_logs = _burst_logs(int(fired.sum()), median**2, d)
        self._burst_logs -= self.with_flips * definition.observables.shape[0] * np.log(d)
        self._burst_logs[: int((median + UNUSUAL * spread) ** 2) + 1] = -np.inf

    def __len__(self) -> int:
        return len(self.events)

    def records(self, rows: Indices) -> Digits:
        """Give each row's syndrome, followed by any flips."""
        return np.hstack([np.asarray(array[rows], np.uint8) for array in self._arrays])

    def with_bursts(self, rows: Indices, log_model: Floats) -> tuple[Floats, Floats]:
        """Turn log P_model into log P, and give each shot's chance of being ordinary."""
        ordinary = np.log1p(-self.burst_share) + log_model
        burst = np.log(self.burst_share) + self._burst_logs[self.events[rows]]
        total = np.logaddexp(ordinary, burst)
        return total, np.exp(ordinary - np.where(total > -np.inf, total, 0))

    def likeliest_share(self, rows: Indices, log_model: Floats) -> float:
        """Find the ε that makes these shots likeliest, by bisection on the slope of log P."""
        burst = self._burst_logs[self.events[rows]]
        unusual = burst > -np.inf
        # The slope is zero where the shots' chances of being bursts add up to the share ε.
        log_ratios, low, high = burst[unusual] - log_model[unusual], LEAST_SHARE, MOST_SHARE
        for _ in range(20):
            share = float(np.sqrt(low * high))
            too_low = expit(log_ratios + logit(share)).sum() > share * len(rows)
            low, high = (share, high) if too_low else (low, share)
        return low


def _burst_logs(checks: int, typical_events: float, d: int) -> Floats:
    """Give log P_burst of one syndrome, for each number of events.

    The rate is equally likely to be that of a uniformly random syndrome, or ½, ¼, … of it.
    """
    rates = (1 - 1 / d) / 2.0 ** np.arange(20)
    high = rates * checks >= BURST_CONTRAST * max(typical_events, 2)
    rates, events = rates[: max(high.sum(), 1), None], np.arange(checks + 1)
    logs = events * np.log(rates / (d - 1)) + (checks - events) * np.log1p(-rates)
    return np.asarray(np.logaddexp.reduce(logs, axis=0) - np.log(len(rates)))
