"""Commutation of Pauli operators written as rows [X | Z] over Z_d."""

from math import gcd

import numpy as np
import scipy.sparse as sp

from tnqec._algebra.arrays import Flags, Indices, reduced
from tnqec._algebra.elimination import eliminate


def measuring(operators: sp.csr_array, dimension: int) -> sp.csr_array:
    """The matrix that takes an error (x|z) to the outcomes a·z − b·x of the operators (a|b)."""
    n = operators.shape[1] // 2
    return reduced(sp.hstack([-operators[:, n:], operators[:, :n]]), dimension)


def commutators(first: sp.csr_array, second: sp.csr_array, dimension: int) -> sp.csr_array:
    """Entry (i, j) is `first[i]` measured on `second[j]`."""
    return reduced(measuring(first, dimension) @ second.T, dimension)


def centre(generators: sp.csr_array, dimension: int) -> sp.csr_array:
    """Generators of the products of `generators` that commute with all of them."""
    products = eliminate(commutators(generators, generators, dimension), dimension).kernel
    central = reduced(products @ generators, dimension)
    return central[outside_span(central, central[:0], dimension)]


def outside_span(candidates: sp.csr_array, given: sp.csr_array, dimension: int) -> Flags:
    """Which candidates are needed, besides the rows given and the candidates before them."""
    relations = eliminate(sp.vstack([given, candidates]).T, dimension).kernel
    last = relations.indptr[1:] - 1
    solvable = np.gcd(relations.data[last], dimension) == 1
    needed = np.ones(relations.shape[1], np.bool_)
    needed[relations.indices[last][solvable]] = False
    return needed[given.shape[0] :]


def logical_pairs(group: sp.csr_array, dimension: int) -> sp.csr_array:
    """X̄₁…X̄ₖ, Z̄₁…Z̄ₖ: a symplectic basis of what commutes with the group, modulo the group.

    X̄ᵢ measures Z̄ᵢ as 1, or, where a composite d leaves a smaller logical qudit of dimension
    d / g, as g. A CSS code gets pure X and pure Z operators.
    """
    d = dimension
    centraliser = eliminate(measuring(group, d), d).kernel
    centraliser = centraliser[outside_span(centraliser, group, d)]
    operators = centraliser.toarray()
    gram = commutators(centraliser, centraliser, d).toarray()

    def add(targets: Indices, multiples: Indices, source: int) -> None:
        operators[targets] = (operators[targets] + multiples[:, None] * operators[source]) % d
        gram[targets] = (gram[targets] + multiples[:, None] * gram[source]) % d
        gram[:, targets] = (gram[:, targets] + multiples * gram[:, [source]]) % d

    xs, zs = [], []
    while gram.any():
        # Smith's reduction. It ends, because each repeat lowers the least divisor in the matrix.
        divisors = np.gcd(np.arange(d), d)[gram]
        x, z = (int(i) for i in np.unravel_index(divisors.argmin(), gram.shape))
        g = int(divisors[x, z])
        unit = next(u for u in range(1, d) if u * gram[x, z] % d == g and gcd(u, d) == 1)
        add(np.array([z]), np.array([unit - 1]), z)
        others = np.setdiff1d(np.flatnonzero(gram[x] | gram[z]), [x, z])
        add(others, -(gram[x, others] // g), z)
        add(others, -(gram[others, z] // g), x)
        if gram[x, others].any() or gram[others, z].any():
            continue
        awkward = np.flatnonzero((gram % g).any(axis=1)) if g > 1 else others[:0]
        if len(awkward):
            add(np.array([x]), np.array([1]), int(awkward[0]))
            other = int(np.flatnonzero(gram[x] % g)[0])
            add(np.array([other]), -(gram[x, [other]] // g), z)
            continue
        xs.append(operators[x].copy())
        zs.append(operators[z].copy())
        gram[[x, z]] = 0
        gram[:, [x, z]] = 0
    return sp.csr_array(np.array(xs + zs, np.int64).reshape(2 * len(xs), group.shape[1]))
