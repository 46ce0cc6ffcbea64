"""Bound, from both sides, the chance that a second sample of the posterior is in another class.

For a syndrome whose classes have the posterior π, that chance is P = 1 − Σ π². Each sampled error
gets two chains, and their classes are recorded at even intervals. Let

    a = how often the planted chain is in the same class at two distant times,
    b = the same for the *blind* chain, whose start knows only the syndrome,
    c = how often the two chains are in the same class.

The planted chain begins at the error, and so is always in equilibrium. What it remembers can only
raise a, so 1 − a is a lower bound on P. And 1 − 2c + b is at least the Brier score of the blind
chain as a forecast of the error's class. No forecast from the syndrome scores below π itself, whose
score is P, so that is an upper bound. Both hold on average over errors, at any length of run. Their
difference a + b − 2c vanishes only when the two chains visit the classes alike.

The blind chain starts at matching's correction, if the problem has one. Otherwise it starts at a
random error with the syndrome, and is cooled. That leaves long strings, which are slow to go.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from tnqec._decoding.decoder import Decoder
from tnqec._factors.factors import Factors
from tnqec._factors.sampler import ErrorSampler
from tnqec._monte_carlo.classes.bonds import Bonds
from tnqec._monte_carlo.classes.lanes import LANES, aligned, ramp
from tnqec._monte_carlo.classes.seam import Seams
from tnqec._monte_carlo.classes.worm import Worm
from tnqec._problem.definition import Definition
from tnqec._problem.problem import Problem
from tnqec._runtime.arrays import Digits, Floats, Indices

BATCH = LANES // 2
"""Samples run in batches of this many, whose two chains fill the lanes."""
RECORDS = 64
"""How often a chain's class is recorded. It is a judgement: more would hardly lower the noise."""
LAGS = (1 / 16, 1 / 8, 1 / 4, 1 / 2)
"""Two times count as distant if they are at least this share of a run apart. The last is used, and
the others show how the lower bound rose to it."""
ANNEALING = 1 / 8
"""Local sweeps first cool a random start, for this share of the run. It is a judgement."""


class ClassSampler:
    """The chains of one problem, with a worm if it allows one, and otherwise with seams."""

    def __init__(self, bonds: Bonds, noise: Factors, definition: Definition) -> None:
        # The study has already warned, once, if the noise needs a Markov chain.
        self._bonds, self._noise = bonds, ErrorSampler(noise, warn=False)
        self.moves = Worm.of(bonds) or Seams.of(bonds)
        self._matching: Decoder | None = None
        with suppress(ValueError):  # The problem is no graph.
            problem = Problem._of(definition)
            self._matching = Decoder(problem, method="correlated_matching", progress=False)

    def classes(
        self, errors: Digits, sweeps: int, rng: np.random.Generator, pause: Callable[[], None]
    ) -> Indices:
        """Run a batch of errors [variable, sample], and give the classes [start, sample, record].

        `pause` is called between kernels, and may raise an exception to abandon the batch.
        """
        bonds, moves = self._bonds, self.moves
        matched, errors = self._matched(errors), errors[bonds.free]
        cycles = bonds.random_cycles(BATCH, rng) if matched is None else errors ^ matched
        broken = aligned(bonds.broken(np.hstack([errors, errors ^ cycles])))
        if matched is None:
            planted, everywhere = broken[:, :BATCH].copy(), np.arange(len(broken))
            cooling = int(sweeps * ANNEALING) + 1
            ramp(bonds.lattice, broken, bonds.couplings, everywhere, (0.3, 1.0), cooling, rng)
            broken[:, :BATCH] = planted
        if isinstance(moves, Seams):
            found = moves.run(broken, sweeps, RECORDS, rng, pause).reshape(2, BATCH, RECORDS)
        else:
            steps, found = sweeps * moves.num_checks, np.empty((2, BATCH, RECORDS), np.int64)
            for i in range(BATCH):
                pause()
                found[:, i] = moves.run(broken[:, i], broken[:, BATCH + i], steps, RECORDS, rng)
        found[1] ^= bonds.classes(cycles)[:, None]
        return found

    def _matched(self, errors: Digits) -> Digits | None:
        """Give matching's correction of each error, over the free variables, if it finds them."""
        if self._matching is None:
            return None
        syndromes = (self._matching.problem.checks @ errors % 2).T
        try:
            return self._matching.decode(syndromes).correction.T[self._bonds.free]
        except ValueError:  # It matched an edge that is only ever a part of larger errors.
            return None

    def batch(self, sweeps: int, rng: np.random.Generator, pause: Callable[[], None]) -> Floats:
        """Draw a batch of errors, and give their `bounds`."""
        errors = np.hstack(list(self._noise.blocks(BATCH, rng)))
        return bounds(self.classes(errors, sweeps, rng, pause))


def bounds(classes: Indices) -> Floats:
    """Give [sample, bound] for classes [start, sample, record].

    The lower bound at each of the LAGS comes first, and the upper bound is last.
    """
    planted, blind = classes[..., None]
    times = np.arange(classes.shape[-1])
    apart = (times - times[:, None]) / len(times)
    a, b, c = (x == y.swapaxes(1, 2) for x, y in ((planted,) * 2, (blind,) * 2, (planted, blind)))
    lower = [1 - a[:, apart >= lag].mean(axis=1) for lag in LAGS]
    # The records count in c as much as they do in a and b, so that their noise cancels in the gap.
    distant = apart >= LAGS[-1]
    weights = (distant | distant.T).sum(axis=1) / (2 * distant.sum())
    return np.column_stack([*lower, 1 - 2 * c @ weights @ weights + b[:, distant].mean(axis=1)])
