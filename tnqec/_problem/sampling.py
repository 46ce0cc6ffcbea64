"""Draw errors from a product of factors, and measure them."""

import warnings

import numpy as np
import scipy.sparse as sp

from tnqec._algebra.arrays import Digits, Indices
from tnqec._algebra.elimination import compressed
from tnqec._factors.ancestral import NO_ERROR_POSSIBLE, conditionals
from tnqec._factors.factors import Factors
from tnqec._factors.markov_chain import MarkovChain
from tnqec._factors.simplify import simplify
from tnqec._jit import kernel


class Sampler:
    def __init__(self, factors: Factors) -> None:
        self._factors, self._pinned, log_constant = simplify(factors)
        peaks = np.maximum.reduceat(self._factors.log_tables, self._factors.table_starts[:-1])
        if log_constant + peaks.sum() == -np.inf:
            raise ValueError(NO_ERROR_POSSIBLE)
        self._fixed = np.setdiff1d(np.arange(factors.num_variables), self._factors.variables)
        self._exact = conditionals(self._factors)

    def sample(
        self, shots: int, rng: np.random.Generator, *matrices: sp.csr_array
    ) -> tuple[Digits, ...]:
        """Each matrix applied to the same `shots` errors."""
        source = self._exact or self._chain(rng)
        outcomes = tuple(np.empty((shots, matrix.shape[0]), np.uint8) for matrix in matrices)
        arrays = [compressed(matrix) for matrix in matrices]
        block = int(np.clip(2**22 // max(len(self._pinned), 1), 256, 2048))
        for first in range(0, shots, block):
            errors = np.empty((len(self._pinned), min(block, shots - first)), np.uint8)
            source.draw(errors, rng)
            errors[self._fixed] = self._pinned[self._fixed, None]
            for matrix, outcome in zip(arrays, outcomes, strict=True):
                _measure(*matrix, self._factors.dimension, errors, outcome[first : first + block])
        return outcomes

    def _chain(self, rng: np.random.Generator) -> MarkovChain:
        chain = MarkovChain(self._factors, rng)
        warnings.warn(
            "This noise graph is too wide to sample exactly, so the shots come from a Markov "
            f"chain, {chain.sweeps_per_shot} sweeps apart (six autocorrelation times). They are "
            "approximate, and consecutive shots are slightly correlated.",
            stacklevel=4,
        )
        return chain


@kernel
def _measure(
    starts: Indices, columns: Indices, values: Indices, d: int, errors: Digits, outcomes: Digits
) -> None:
    """outcomes = (matrix @ errors).T mod d, with the shots innermost."""
    totals = np.empty(errors.shape[1], np.uint64)
    for row in range(len(starts) - 1):
        totals[:] = 0
        for i in range(starts[row], starts[row + 1]):
            error, value = errors[columns[i]], np.uint32(values[i])
            for shot in range(len(totals)):
                totals[shot] += value * error[shot]
        for shot in range(len(totals)):
            total = totals[shot]
            outcomes[shot, row] = total & np.uint64(1) if d == 2 else total % np.uint64(d)
