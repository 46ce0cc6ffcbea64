import numpy as np
import pytest
import scipy.sparse as sp

from tests.codes.distances import css_distances, qudit_distances, weights
from tnqec import codes

HAMMING = [[1, 0, 1, 0, 1, 0, 1], [0, 1, 1, 0, 0, 1, 1], [0, 0, 0, 1, 1, 1, 1]]


def ring(length, dimension):
    return (np.eye(length) - np.roll(np.eye(length), 1, axis=1)) % dimension


def test_hypergraph_product_of_two_different_codes():
    code = codes.hypergraph_product(HAMMING, sp.csr_array(ring(5, 2)[:-1]))
    assert (code.n, code.k, css_distances(code)) == (7 * 5 + 3 * 4, 4, (5, 3))


@pytest.mark.parametrize("dimension", [2, 3, 4])
def test_hypergraph_product_of_rings_is_a_toric_code(dimension):
    code = codes.hypergraph_product(ring(3, dimension), dimension=dimension)
    assert (code.n, code.k, qudit_distances(code)) == (18, 2, (3, 3))


@pytest.mark.parametrize(("n", "k", "d"), [(72, 12, 6), (90, 8, 10), (108, 8, 10), (144, 12, 12)])
def test_bivariate_bicycle_codes_have_the_published_parameters(n, k, d):
    code = codes.bivariate_bicycle(n)
    # Translations take every qubit to the first of its block.
    starts = [0, int(code.periods[0])]
    assert (code.n, code.k, css_distances(code, starts)) == (n, k, (d, d))


def test_the_largest_bivariate_bicycle_code():
    code = codes.bivariate_bicycle(288)
    assert (code.n, code.k, set(weights(code.stabilizers))) == (288, 12, {6})


def test_polynomials_give_the_documented_matrices():
    x = np.kron(np.eye(3), np.roll(np.eye(4), 1, axis=1))
    y = np.kron(np.roll(np.eye(3), 1, axis=1), np.eye(4))
    a, b = x + y @ y + x @ x @ y, np.eye(12) + x.T
    # The repeated term of B cancels.
    code = codes.bicycle_from_polynomials(
        (4, 3), [(1, 0), (0, 2), (2, 1)], [(0, 0), (-1, 0), (1, 1), (1, 1)]
    )
    blocks = np.argsort(code.coordinates[:, 1] % 1, kind="stable")
    np.testing.assert_array_equal(code.stabilizers[:12, blocks], np.hstack([a, b]))
    np.testing.assert_array_equal(code.stabilizers[12:, 24 + blocks], np.hstack([b.T, a.T]))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: codes.hypergraph_product([]), "first is empty"),
        (lambda: codes.hypergraph_product(HAMMING, [[2]]), r"second\[0, 0\] is 2"),
        (lambda: codes.bicycle_from_polynomials(6, [(0, 0)], [(0, 0)]), "as a pair"),
        (lambda: codes.bicycle_from_polynomials((6, 0), [(0, 0)], [(0, 0)]), "at least 1"),
        (lambda: codes.bicycle_from_polynomials((6, 6), "x + y", [(0, 0)]), r"a is 'x \+ y'"),
        (lambda: codes.bicycle_from_polynomials((6, 6), [(0, 0)], [(0.5, 0)]), "whole exponents"),
    ],
)
def test_bad_input_names_the_cause(build, message):
    with pytest.raises(ValueError, match=message):
        build()
