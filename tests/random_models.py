"""Seeded random codes and noise."""

import numpy as np

from tnqec.codes import Code


def commutators(first, second, d):
    n = first.shape[1] // 2
    return (first[:, :n] @ second[:, n:].T - first[:, n:] @ second[:, :n].T) % d


def random_code(rng, n, d):
    """Scrambled single-qudit operators: some gauge, some redundant, some of low order."""
    basis = np.eye(2 * n, dtype=int)
    for _ in range(3 * n):
        v = rng.integers(d, size=(1, 2 * n))
        basis = (basis + commutators(basis, v, d) * v) % d
    checks = rng.integers(1, n)
    stabilizers = basis[n : n + checks] * rng.integers(1, d, size=(checks, 1)) % d
    if rng.random() < 0.5:
        stabilizers = np.vstack([stabilizers, rng.integers(d, size=checks) @ stabilizers % d])
    if checks + 1 < n and rng.random() < 0.5:
        gauge = basis[[checks, n + checks]]
        if rng.random() < 0.5:
            return Code(gauge=np.vstack([gauge, (stabilizers + gauge[0]) % d]), dimension=d)
        return Code(stabilizers, gauge=gauge, dimension=d)
    if rng.random() < 0.25:
        return Code(stabilizers, logicals=basis[[n - 1]], dimension=d)
    return Code(stabilizers, dimension=d)


def random_regions(rng, n, d, zeros=0.0):
    """Unnormalised tables on overlapping regions, with two axes per qudit."""
    regions = [[q] for q in range(n) if rng.random() < 0.7]
    regions += [rng.permutation(n)[:2].tolist() for _ in range(rng.integers(1, n + 1))]
    tables = [3 * rng.random((d, d) * len(region)) ** 3 for region in regions]
    for table in tables:
        table[rng.random(table.shape) < zeros] = 0
        table.flat[0] += 0.5
    return list(zip(regions, tables, strict=True))
