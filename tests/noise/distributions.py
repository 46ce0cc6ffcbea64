"""Compare a noise model with a distribution written out error by error."""

import numpy as np
from scipy.stats import chisquare

import tnqec
from tests.enumeration import by_class, every_vector, measured


def flips_only(n, d):
    """Every error [x | 0]."""
    return np.pad(every_vector(n, d), ((0, 0), (0, n)))


def assert_sampled_from(problem, syndromes, log_z, shots=20_000):
    sampled, flips = problem.sample(shots, seed=0)
    row_of = {tuple(syndrome): row for row, syndrome in enumerate(syndromes.tolist())}
    counts = np.zeros(log_z.shape)
    columns = flips @ problem.dimension ** np.arange(flips.shape[1])
    np.add.at(counts, ([row_of[tuple(s)] for s in sampled.tolist()], columns), 1)
    expected = shots * np.exp(log_z) / np.exp(log_z).sum()
    assert not counts[expected == 0].any()
    common = expected > 10
    pooled = [np.append(a[common], a[~common].sum() + 1) for a in (counts, expected)]
    assert chisquare(*pooled).pvalue > 1e-4


def assert_noise_is(code, noise, errors, weights, flags=None):
    """Check decoding, the Hamiltonian, sampling and the marginals. `errors` may repeat."""
    n, d = code.n, code.dimension
    flags = errors[:, :0] if flags is None else flags
    errors, flags, weights = errors[weights > 0], flags[weights > 0], weights[weights > 0]
    outcomes = np.hstack([measured(code.stabilizers, errors, d), flags])
    flips = measured(code.logicals, errors, d)
    syndromes, log_z = by_class(outcomes, flips, weights, d)
    problem = tnqec.Problem(code, noise)
    result = tnqec.decode(problem, syndromes, method="exact")
    np.testing.assert_allclose(result.log_z, log_z, atol=1e-10)

    for row in (len(syndromes) // 2, -1):
        hamiltonian = problem.hamiltonian(result.correction[row])
        found = tnqec.log_partition(hamiltonian, method="exact") - hamiltonian.log_degeneracy
        np.testing.assert_allclose(found, log_z[row].max(), atol=1e-8)

    assert_sampled_from(problem, syndromes, log_z, shots=8_000)

    expected = np.zeros((n, d, d))
    for q in range(n):
        np.add.at(expected[q], (errors[:, q], errors[:, n + q]), weights / weights.sum())
    found = tnqec.noise.marginals(code, noise).probabilities
    np.testing.assert_allclose(found, expected, atol=1e-11)
