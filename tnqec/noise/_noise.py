"""What every noise model provides."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from tnqec._algebra.arrays import Floats, as_numbers, frozen
from tnqec._factors.factors import Factors
from tnqec.codes import Code


class Faults(NamedTuple):
    """A noise model on one code.

    The first 2n variables are a Pauli error [x | z]. Any more are the model's own, and each may
    add to that error. Every variable is in some factor.
    """

    factors: Factors
    extra_paulis: sp.csr_array | None = None
    """(extra variables, 2n): the Pauli that each extra variable multiplies in. None is none."""
    heralds: sp.csr_array | None = None
    """(herald bits, variables): the syndrome entries that follow the stabilizers'."""


class Noise(ABC):
    """A noise model, as the functions in `tnqec.noise` return it. Not meant for subclassing."""

    @abstractmethod
    def _faults(self, code: Code) -> Faults: ...


def as_weights(values: Any, name: str, *, maximum: float = np.inf) -> Floats:
    """A read-only copy of finite non-negative numbers, of any shape."""
    array = np.array(as_numbers(values, name), dtype=np.float64)
    bad = ~(np.isfinite(array) & (array >= 0) & (array <= maximum))
    if bad.any():
        where = tuple(int(i) for i in np.argwhere(bad)[0])
        value = array[where]
        cause = "NaN" if np.isnan(value) else f"negative ({value})" if value < 0 else f"{value}"
        rule = "A probability must lie between 0 and 1"
        if maximum != 1:
            rule = "Weights must be finite and at least 0"
        raise ValueError(f"{name}{list(where) or ''} is {cause}. {rule}.")
    return frozen(array)


def as_rates(values: Any, name: str) -> Floats:
    """One probability, or a list of them."""
    rates = as_weights(values, name, maximum=1)
    if rates.ndim > 1:
        raise ValueError(f"{name} has shape {rates.shape}. Give one number, or a flat list.")
    return rates


def one_each(rates: Floats, count: int, name: str, owner: str = "qubit") -> Floats:
    if rates.ndim and len(rates) != count:
        raise ValueError(
            f"{name} has {len(rates)} rates, but there are {count} {owner}s. "
            f"Give one number, or one per {owner}."
        )
    return np.broadcast_to(rates, count)


def label(name: str, *rates: Floats) -> str:
    """The call that made a model, for its repr."""
    return f"{name}({', '.join('[...]' if rate.ndim else str(rate) for rate in rates)})"
