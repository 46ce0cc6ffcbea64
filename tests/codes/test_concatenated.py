import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist

from tests.codes.distances import css_distances, distance, qudit_distances
from tnqec import codes
from tnqec.codes import Code, concatenated


def test_repetition_codes_make_shors_code():
    code = concatenated(Code(["XXI", "IXX"], logicals=["XII", "ZZZ"]), codes.repetition(3))
    bonds = [("I" * i + "ZZ").ljust(9, "I") for i in (0, 1, 3, 4, 6, 7)]
    shor = Code(["XXXXXXIII", "IIIXXXXXX", *bonds], logicals=["XXXIIIIII", "ZIIZIIZII"])
    np.testing.assert_array_equal(code.stabilizers, shor.stabilizers)
    np.testing.assert_array_equal(code.logicals, shor.logicals)
    assert code.coordinates is None


@pytest.mark.parametrize(
    ("outer", "inner", "k", "expected"),
    [
        (codes.steane(), codes.steane(), 1, (9, 9)),
        (codes.toric(2), codes.planar(2, 3), 2, (4, 6)),
        (codes.bacon_shor(2, 3), codes.bacon_shor(3, 2), 1, (6, 6)),
        (codes.repetition(2), Code(["ZZI", "IZZ"], logicals=["ZII"]), 1, (6, 1)),
    ],
)
def test_distances_multiply(outer, inner, k, expected):
    code = concatenated(outer, inner)
    assert (code.n, code.k, css_distances(code)) == (outer.n * inner.n, k, expected)


def test_codes_that_are_not_css():
    code = concatenated(Code(["XX", "ZZ"]), codes.five_qubit())
    assert (code.n, code.k, len(code.stabilizers)) == (10, 0, 10)
    assert distance(concatenated(codes.xzzx(2), codes.five_qubit())) == 6


def test_qudits():
    code = concatenated(codes.rotated_surface(2, dimension=4), codes.repetition(2, dimension=4))
    assert (code.n, code.k, qudit_distances(code)) == (8, 1, (4, 2))


def test_blocks_lie_apart_at_the_outer_qubits():
    outer = codes.toric_3d(2)
    code = concatenated(outer, codes.steane())
    nearest = cdist(code.coordinates, outer.coordinates).argmin(axis=1)
    np.testing.assert_array_equal(nearest, np.arange(code.n) // 7)
    assert pdist(code.coordinates).min() > 0.05
    assert code.periods == (2, 2, 2)


@pytest.mark.parametrize(
    ("inner", "error", "message"),
    [
        (codes.toric(2, dimension=4), ValueError, "inner encodes 2 qubits"),
        (codes.steane(), ValueError, "outer has dimension 4 and inner has 2"),
        (Code([[0, 2]], dimension=4), ValueError, "fewer than 4 levels"),
        (codes.steane, TypeError, "inner must be a Code"),
    ],
)
def test_bad_input_names_the_cause(inner, error, message):
    with pytest.raises(error, match=message):
        concatenated(codes.repetition(2, dimension=4), inner)
