"""Draw errors from a product of factors: exactly if possible, and else by a Markov chain."""

import warnings
from collections.abc import Iterator

import numpy as np

from tnqec._algebra.arrays import Digits
from tnqec._factors.ancestral import conditionals
from tnqec._factors.buckets import simplified
from tnqec._factors.factors import Factors
from tnqec._factors.markov_chain import MarkovChain


class ErrorSampler:
    def __init__(self, factors: Factors) -> None:
        self._factors, self._pinned, _ = simplified(factors)
        self._fixed = np.setdiff1d(np.arange(factors.num_variables), self._factors.variables)
        self._exact, self._wide = conditionals(self._factors)

    @property
    def is_exact(self) -> bool:
        return not len(self._wide)

    def blocks(self, shots: int, rng: np.random.Generator) -> Iterator[Digits]:
        """Arrays (variables, some of the shots), each small enough to stay in the cache."""
        chain = self._chain(rng) if shots and not self.is_exact else None
        block = int(np.clip(2**22 // max(len(self._pinned), 1), 256, 2048))
        for first in range(0, shots, block):
            errors = np.empty((len(self._pinned), min(block, shots - first)), np.uint8)
            if chain is not None:
                chain.draw(errors, rng)
            self._exact.draw(errors, rng)
            errors[self._fixed] = self._pinned[self._fixed, None]
            yield errors

    def _chain(self, rng: np.random.Generator) -> MarkovChain:
        chain = MarkovChain(self._wide, rng)
        warnings.warn(
            "This noise graph is too wide to sample exactly, so the shots come from a Markov "
            f"chain, {chain.sweeps_per_shot} sweeps apart (six autocorrelation times). They are "
            "approximate, and consecutive shots are slightly correlated.",
            stacklevel=5,
        )
        return chain
