"""Class weights by brute force, straight from the definitions and sharing no code with tnqec."""

import itertools

import numpy as np

from tests.random_models import commutators


def every_vector(length, d):
    return np.array(list(itertools.product(range(d), repeat=length)), int).reshape(
        d**length, length
    )


def pauli_weights(errors, regions):
    """Π table[x, z, ...] for each row [x | z]. Qubits in no region are noiseless."""
    n = errors.shape[1] // 2
    weights = np.ones(len(errors))
    for qubits, table in regions:
        weights *= np.asarray(table)[tuple(errors[:, v] for q in qubits for v in (q, n + q))]
    for q in set(range(n)) - {q for qubits, _ in regions for q in qubits}:
        weights *= (errors[:, q] == 0) & (errors[:, n + q] == 0)
    return weights


def by_class(syndromes, flips, weights, d, beta=1.0):
    """Every syndrome that occurs, and log Z for it in the columns Σ lᵢ dⁱ."""
    distinct, row = np.unique(syndromes, axis=0, return_inverse=True)
    column = flips @ d ** np.arange(flips.shape[1])
    log_z = np.full((len(distinct), d ** flips.shape[1]), -np.inf)
    possible = weights > 0
    logs = np.log(weights[possible]) * (1 if beta == np.inf else beta)
    combine = np.maximum if beta == np.inf else np.logaddexp
    combine.at(log_z, (row.ravel()[possible], column[possible]), logs)
    return distinct, log_z


def measured(operators, errors, d):
    return commutators(operators, errors, d).T


def enumerate_classes(code, regions, beta=1.0):
    d = code.dimension
    errors = every_vector(2 * code.n, d)
    syndromes, flips = measured(code.stabilizers, errors, d), measured(code.logicals, errors, d)
    return by_class(syndromes, flips, pauli_weights(errors, regions), d, beta)


def enumerate_bits(checks, observables, priors, beta=1.0):
    errors = every_vector(len(priors), 2)
    weights = np.where(errors, priors, 1 - np.asarray(priors)).prod(axis=1)
    return by_class(errors @ checks.T % 2, errors @ observables.T % 2, weights, 2, beta)
