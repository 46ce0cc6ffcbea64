"""Pictures, drawn with matplotlib. Each function takes an optional `ax`, and returns it."""

from tnqec.plot._code import code
from tnqec.plot._comparison import comparison
from tnqec.plot._hamiltonian import hamiltonian
from tnqec.plot._network import network
from tnqec.plot._thresholds import collapse, free_energy_cost, threshold

__all__ = [
    "code",
    "collapse",
    "comparison",
    "free_energy_cost",
    "hamiltonian",
    "network",
    "threshold",
]
