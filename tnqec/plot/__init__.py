"""Pictures, drawn with matplotlib. Each function takes an optional `ax`, and returns it."""

from tnqec.plot._code import code
from tnqec.plot._comparison import comparison
from tnqec.plot._hamiltonian import hamiltonian
from tnqec.plot._network import network

__all__ = ["code", "comparison", "hamiltonian", "network"]
