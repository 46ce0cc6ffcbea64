"""The linear equations that the zeros of tables impose on their variables."""

from functools import lru_cache

import numpy as np
import scipy.sparse as sp

from tnqec._algebra.arrays import Indices, from_rows
from tnqec._algebra.elimination import eliminate
from tnqec._factors.factors import Factors


def hard_constraints(factors: Factors) -> tuple[sp.csr_array, Indices]:
    """A and b such that A x = b wherever every factor is non-zero.

    Pure Y noise, for one, gives x = z on each qubit. Zeros that no equation explains stay in
    their tables.
    """
    zeros = np.flatnonzero(factors.log_tables == -np.inf)
    with_zeros = np.unique(np.searchsorted(factors.table_starts, zeros, side="right") - 1)
    rows, targets = [], []
    for variables, table in factors.select(with_zeros):
        for row, target in _equations((table > -np.inf).tobytes(), table.shape, factors.dimension):
            rows.append(dict(zip(variables, row, strict=True)))
            targets.append(target)
    return from_rows(rows, factors.num_variables, factors.dimension), np.array(targets, np.int64)


@lru_cache(maxsize=256)
def _equations(support: bytes, shape: tuple[int, ...], d: int) -> list[tuple[list[int], int]]:
    points = np.argwhere(np.frombuffer(support, np.bool_).reshape(shape))
    if len(points) == 0:
        return [([0] * len(shape), 1)]
    rows = eliminate(sp.csr_array((points - points[0]) % d), d).kernel.toarray()
    return list(zip(rows.tolist(), (rows @ points[0] % d).tolist(), strict=True))
