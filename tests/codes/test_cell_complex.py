import numpy as np
import pytest

from tests.codes.distances import css_distances, qudit_distances
from tnqec import codes
from tnqec.codes import surface_from_faces


def squares(columns, rows, vertex):
    corners = [(0, 0), (1, 0), (1, 1), (0, 1)]
    return [[vertex(x + i, y + j) for i, j in corners] for y in range(rows) for x in range(columns)]


def by_position(code):
    """The stabilizers' supports, whatever the order of qubits and checks."""
    points = [tuple(point) for point in code.coordinates - code.coordinates.min(axis=0)]
    return {
        frozenset((column // code.n, points[column % code.n]) for column in np.flatnonzero(row))
        for row in code.stabilizers
    }


def test_a_periodic_grid_gives_the_toric_code():
    code = surface_from_faces(
        np.array(squares(3, 3, lambda x, y: x % 3 + 3 * (y % 3))),
        coordinates=[(v % 3, v // 3) for v in range(9)],
        periods=(3, 3),
    )
    assert by_position(code) == by_position(codes.toric(3))
    assert code.periods == (3, 3)


def test_a_grid_with_rough_ends_gives_the_planar_code():
    code = surface_from_faces(
        squares(2, 4, lambda x, y: x + 3 * y),
        rough=[(0, 1), (2, 1), (12, 13), (13, 14)],
        coordinates=[(v % 3, v // 3) for v in range(15)],
    )
    assert by_position(code) == by_position(codes.planar(3, 4))


def test_a_hole_holds_a_qubit():
    faces = squares(3, 3, lambda x, y: x + 4 * y)
    assert surface_from_faces(faces).k == 0
    code = surface_from_faces(faces[:4] + faces[5:])
    assert (code.k, css_distances(code)) == (1, (2, 4))


@pytest.mark.parametrize(("dimension", "k"), [(2, 2), (3, 1)])
def test_a_klein_bottle_holds_two_qubits_but_one_qutrit(dimension, k):
    faces = squares(3, 3, lambda x, y: x % 3 + 3 * y if y < 3 else -x % 3)
    assert surface_from_faces(faces, dimension=dimension).k == k


def test_faces_may_wind_either_way_on_qudits():
    faces = squares(3, 3, lambda x, y: x % 3 + 3 * (y % 3))
    code = surface_from_faces([f[:: (-1) ** i] for i, f in enumerate(faces)], dimension=6)
    assert (code.k, qudit_distances(code)) == (2, (3, 3))


def test_listed_edges_may_be_loops_or_parallel_and_keep_their_order():
    assert surface_from_faces([[0, 1, 0, 1]], edges=[(0, 0), (0, 0)]).k == 2
    code = surface_from_faces(
        [[0, 1]], edges=[(0, 1), (0, 1), (2, 1), (2, 3)], rough=[3], dimension=3
    )
    assert code.stabilizers.tolist() == [[1, 1, 0, 0, 0, 0], [2, 2, 2, 0, 0, 0], [0, 0, 0, 1, 2, 0]]


TRIANGLE = [(0, 1), (1, 2), (2, 0)]


@pytest.mark.parametrize(
    ("faces", "options", "error", "message"),
    [
        ([[0, 1]], {}, ValueError, "three or more vertices"),
        ([[0, 1, 2, 0]], {}, ValueError, "without repeating the first"),
        ([[0, 1, -2]], {}, ValueError, r"faces\[0\]\[2\] must be at least 0"),
        ([[0, 1, 2.5]], {}, TypeError, "whole number"),
        ([0, 1, 2], {}, TypeError, r"faces\[0\] must be a list"),
        ([], {}, ValueError, "No edge carries a qubit"),
        ([[0, 1, 2]], {"rough": [(0, 3)]}, ValueError, "side of no face"),
        ([[0, 1, 2]], {"rough": [(0, 1, 2)]}, ValueError, "pair of vertices"),
        ([[0, 1, 2]], {"coordinates": [(0, 0)]}, ValueError, "each of the 3"),
        ([[0, 1, 2]], {"periods": (1, 1)}, ValueError, "periods needs coordinates"),
        ([[0, 1]], {"edges": TRIANGLE}, ValueError, r"faces\[0\] do not form a closed path"),
        ([[0, 1, 3]], {"edges": TRIANGLE}, ValueError, "faces names edge 3"),
        ([[0, 1, 2]], {"edges": TRIANGLE, "rough": [5]}, ValueError, "rough names edge 5"),
        ([[0]], {"edges": [(0, 0)], "dimension": 3}, ValueError, "has a loop"),
    ],
)
def test_bad_input_names_the_cause(faces, options, error, message):
    with pytest.raises(error, match=message):
        surface_from_faces(faces, **options)
