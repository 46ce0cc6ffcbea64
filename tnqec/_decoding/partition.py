"""Partition functions, computed as the one class weight of a problem with no observables."""

import numpy as np
import scipy.sparse as sp

from tnqec._algebra.arrays import from_rows
from tnqec._decoding.decoder import Decoder
from tnqec._decoding.options import DEFAULT_MAX_MEMORY
from tnqec._factors.factors import Factor, Factors
from tnqec._problem.definition import Definition
from tnqec._problem.problem import Problem
from tnqec._spins.hamiltonian import Hamiltonian

MAX_DIRECT_ENTRIES = 64


def log_partition(
    hamiltonian: Hamiltonian,
    *,
    beta: float = 1.0,
    method: str = "auto",
    max_bond: int | None = None,
    max_memory: float = DEFAULT_MAX_MEMORY,
) -> float:
    """log Σ exp(−βH) over all spin states that the constraints allow.

    For a Problem's Hamiltonian at β = 1, this is the `log_z` of the error's class plus
    `hamiltonian.log_degeneracy`. At β = inf it is minus the ground-state energy. The options are
    those of `Decoder`.

    >>> pair = Hamiltonian.from_terms([((0, 1), 1.0)])
    >>> bool(np.isclose(log_partition(pair), np.log(4 * np.cosh(1))))
    True
    """
    if not isinstance(hamiltonian, Hamiltonian):
        raise TypeError(
            f"log_partition takes a Hamiltonian, but got a {type(hamiltonian).__name__}. Use "
            "problem.hamiltonian() or Hamiltonian.from_terms."
        )
    problem = Problem._of(_as_definition(hamiltonian))
    decoder = Decoder(problem, beta=beta, method=method, max_bond=max_bond, max_memory=max_memory)
    return float(decoder._decode(np.zeros(problem.num_checks, np.uint8)).log_z[0])


def _as_definition(hamiltonian: Hamiltonian) -> Definition:
    """The variables are the spins. A factor on many spins keeps its own, tied to them by checks."""
    d, count = hamiltonian.dimension, hamiltonian.num_spins
    factors = [Factor((spin,), np.zeros(d)) for spin in range(count)]
    sums: list[dict[int, int]] = []
    for interaction in hamiltonian._interactions():
        if interaction.size <= max(MAX_DIRECT_ENTRIES, interaction.log_table.size):
            factors.append(Factor(interaction.spins, interaction.on_spins()))
            continue
        first = count + len(sums)
        sums += [
            dict(zip(interaction.spins, row, strict=True)) for row in interaction.matrix.tolist()
        ]
        factors.append(Factor(tuple(range(first, count + len(sums))), interaction.log_table))
    # Each variable as a combination of the spins.
    spins = sp.vstack(
        [sp.eye_array(count, dtype=np.int64), from_rows(sums, count, d)], format="csr"
    )
    variables = count + len(sums)
    return Definition(
        from_rows((row | {count + i: -1} for i, row in enumerate(sums)), variables, d),
        sp.csr_array((0, variables), dtype=np.int64),
        Factors.of(factors, variables, d),
        generators=spins.T.tocsr(),
        layout=hamiltonian._layout and hamiltonian._layout.centres(spins),
    )
