"""Judge from a ledger how far each shot's posterior may be off, and which shots to widen."""

import numpy as np

from tnqec._algebra.arrays import Digits, Flags, Floats
from tnqec._engines.pruned.ledger import Ledger, normalised

TOLERANCE = 0.02
DRIFT = 1.0


def error_estimate(ledger: Ledger) -> Floats:
    """The change between the last sweeps, plus allowances for what both of them missed."""
    doubt = 1 - normalised(ledger.log_z)[0].max(axis=1)
    unseen = np.exp(np.minimum(np.minimum(ledger.drift, 1e3) - np.minimum(ledger.reach, 700), 0))
    estimate = ledger.change + doubt * np.minimum(unseen * 1e3, 1) + unseen
    return np.where(ledger.reach == np.inf, 0, np.minimum(estimate, 1))


def unsettled(ledger: Ledger) -> Flags:
    return ((error_estimate(ledger) > TOLERANCE) | (ledger.drift > DRIFT)) & (ledger.reach < np.inf)


def disputed(ledger: Ledger, hints: Digits) -> Flags:
    """Shots on which another decoder chose a class that the sweeps have not yet weighed well."""
    columns = ledger.columns(hints)
    hinted = ledger.log_z[np.arange(len(hints)), columns]
    return (hinted + np.minimum(ledger.reach, 1e300) / 2 < ledger.log_z.max(axis=1)) & (
        ledger.reach < np.inf
    )


def unreliable(ledger: Ledger) -> Flags:
    return (ledger.drift > DRIFT) & (ledger.reach < np.inf)
