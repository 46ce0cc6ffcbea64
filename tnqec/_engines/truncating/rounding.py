"""When rounding, rather than truncation, limits an engine that mixes weights with signs."""

import numpy as np

from tnqec._factors.factors import Factors

COLD_STEP = np.log(1e11)
RESOLVED = np.log(1e-13)
"""A sum above this, of weights no greater than 1, is not lost in their rounding."""


def is_cold(factors: Factors, beta: float) -> bool:
    """Whether one error, in a tenth of the factors or more, costs nearly all of a float's digits.

    A state one error behind is then lost in rounding, in every view alike, though it may be about
    to take the lead.
    """
    starts = factors.table_starts
    peaks = np.repeat(np.maximum.reduceat(factors.log_tables, starts[:-1]), np.diff(starts))
    lower = np.where(factors.log_tables < peaks - 1e-9, factors.log_tables, -np.inf)
    seconds = np.maximum.reduceat(lower, starts[:-1])
    steps = peaks[starts[:-1]][seconds > -np.inf] - seconds[seconds > -np.inf]
    return bool(len(steps) and (beta * steps > COLD_STEP).mean() >= 0.1)
