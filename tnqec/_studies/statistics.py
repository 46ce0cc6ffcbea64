"""Estimates, intervals and tests for counted mistakes."""

from math import sqrt
from typing import NamedTuple

Z_95 = 1.959963984540054
DRIFTING = 2.5
"""Standard errors beyond which a crossing is said to move with the size."""


class Estimate(NamedTuple):
    """A value with one standard error."""

    value: float
    error: float


def counted_rate(count: float, shots: int) -> Estimate:
    eased = (count + 0.5) / (shots + 1)  # No mistakes does not mean no doubt.
    return Estimate(count / shots, sqrt(eased * (1 - eased) / shots))


def rate_interval(count: int, shots: int) -> tuple[float, float]:
    """Wilson's 95% interval, which stays sensible at a count of zero."""
    centre = count + Z_95**2 / 2
    reach = Z_95 * sqrt(count * (shots - count) / shots + Z_95**2 / 4)
    low, high = ((centre + sign * reach) / (shots + Z_95**2) for sign in (-1, 1))
    return (low if count else 0.0, high if count < shots else 1.0)


def paired_error(only_first: float, only_second: float, shots: int) -> float:
    """The standard error of a difference in rates, from the shots that just one gets wrong."""
    return sqrt(only_first + only_second - (only_first - only_second) ** 2 / shots) / shots


def paired_interval(only_first: int, only_second: int, shots: int) -> tuple[float, float]:
    """Agresti and Min's 95% interval: Wald's, after adding half a shot of each of four kinds."""
    centre = (only_first - only_second) / (shots + 2)
    reach = Z_95 * paired_error(only_first + 0.5, only_second + 0.5, shots + 2)
    return max(centre - reach, -1.0), min(centre + reach, 1.0)


def paired_p_value(only_first: int, only_second: int) -> float:
    """McNemar's exact test, two-sided: how often equal decoders would differ this much."""
    from scipy.special import betainc

    fewer, more = sorted((only_first, only_second))
    return 1.0 if fewer == more else min(1.0, 2 * float(betainc(more, fewer + 1, 0.5)))
