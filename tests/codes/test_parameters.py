"""[[n, k, d]] of each family against its closed form."""

from itertools import product

import numpy as np
import pytest

from tests.codes.distances import css_distances, distance, qudit_distances, weights
from tnqec import codes

PATCHES = {
    codes.bacon_shor: lambda x, z: x * z,
    codes.rotated_surface: lambda x, z: x * z,
    codes.planar: lambda x, z: x * z + (x - 1) * (z - 1),
    codes.triangular_surface: lambda x, z: x * z + (x - 1) * (z - 1) // 2,
    codes.hexagonal_surface: lambda x, z: x * z + (x - 1) * (z - 1) // 2,
    codes.subsystem_surface: lambda x, z: 3 * x * z - x - z,
}
QUDIT_PATCHES = [family for family in PATCHES if family is not codes.subsystem_surface]
# The sizes to try, and (n, k, X distance, Z distance) at size s.
FAMILIES = {
    codes.repetition: ([1, 2, 7], lambda s: (s, 1, s, 1)),
    codes.toric: ([2, 3, 4, 7], lambda s: (2 * s**2, 2, s, s)),
    codes.toric_3d: ([2, 3], lambda s: (3 * s**3, 3, s**2, s)),
    codes.toric_triangular: ([2, 3, 4, 5], lambda s: (3 * s**2, 2, 2 * s, s)),
    codes.toric_hexagonal: ([2, 3, 4, 5], lambda s: (3 * s**2, 2, s, 2 * s)),
    codes.color: ([1, 3, 5, 7, 9], lambda s: ((3 * s**2 + 1) // 4, 1, s, s)),
    codes.color_488: ([1, 3, 5, 7, 9], lambda s: ((s**2 - 1) // 2 + s, 1, s, s)),
    codes.toric_color: ([3, 6], lambda s: (2 * s**2, 4, 4 * s // 3, 4 * s // 3)),
    codes.toric_color_488: ([2, 4], lambda s: (4 * s**2, 4, 2 * s, 2 * s)),
    codes.color_3d: ([1, 3, 5], lambda s: ((s**3 + s) // 2, 1, (3 * s**2 + 1) // 4, s)),
    codes.gauge_color: ([1, 3, 5], lambda s: ((s**3 + s) // 2, 1, s, s)),
    codes.toric_color_3d: ([2], lambda s: (12 * s**3, 9, 4 * s**2, 2 * s)),
}


@pytest.mark.parametrize(
    ("family", "x", "z"),
    [(f, x, z) for f in PATCHES for x, z in [*product([2, 3, 4], repeat=2), (5, 6), (7, 7)]]
    + [(f, x, z) for f in QUDIT_PATCHES for x, z in [(1, 1), (1, 4), (3, 1)]],
)
def test_patches_have_the_two_distances_asked_for(family, x, z):
    code = family(x, z)
    assert (code.n, code.k, css_distances(code)) == (PATCHES[family](x, z), 1, (x, z))
    bare = family is codes.subsystem_surface
    assert weights(code.logicals) == ([2 * x - 1, 2 * z - 1] if bare else [x, z])


@pytest.mark.parametrize("family", [*PATCHES, codes.xzzx])
def test_one_size_makes_both_distances_equal(family):
    np.testing.assert_array_equal(family(4).stabilizers, family(4, 4).stabilizers)


@pytest.mark.parametrize(("family", "size"), [(f, s) for f in FAMILIES for s in FAMILIES[f][0]])
def test_families_match_their_closed_forms(family, size):
    code = family(size)
    n, k, *distances = FAMILIES[family][1](size)
    assert (code.n, code.k, *css_distances(code)) == (n, k, *distances)
    if family is not codes.gauge_color:
        assert min(weights(code.logicals[:k])) == distances[0]
        assert set(weights(code.logicals[k:])) == {distances[1]}


@pytest.mark.parametrize(
    ("family", "size"),
    [
        (codes.color, 21),
        (codes.color_488, 19),
        (codes.color_488, 21),
        (codes.toric_color, 9),
        (codes.toric_color_488, 6),
        (codes.color_3d, 9),
        (codes.toric_color_3d, 4),
    ],
)
def test_closed_forms_hold_beyond_the_reach_of_the_search(family, size):
    code = family(size)
    n, k, x, z = FAMILIES[family][1](size)
    found = weights(code.logicals)
    assert (code.n, code.k, min(found[:k]), max(found[k:])) == (n, k, x, z)


@pytest.mark.parametrize("dimension", [3, 4, 6])
@pytest.mark.parametrize(
    ("family", "sizes"),
    [(family, (3, 4)) for family in QUDIT_PATCHES]
    + [(codes.repetition, (4,)), (codes.toric, (3,)), (codes.toric_3d, (2,))]
    + [(codes.toric_triangular, (2,)), (codes.toric_hexagonal, (2,))],
)
def test_qudit_codes_have_the_parameters_of_qubit_ones(family, sizes, dimension):
    qubits, qudits = family(*sizes), family(*sizes, dimension=dimension)
    assert (qudits.n, qudits.k, qudits.dimension) == (qubits.n, qubits.k, dimension)
    assert qudit_distances(qudits) == css_distances(qubits)


@pytest.mark.parametrize(("code", "n"), [(codes.five_qubit(), 5), (codes.steane(), 7)])
def test_small_codes_have_distance_three(code, n):
    assert (code.n, code.k, distance(code), weights(code.logicals)) == (n, 1, 3, [3, 3])


@pytest.mark.parametrize(("x", "z"), [(2, 2), (3, 3), (3, 4), (5, 4), (5, 5)])
def test_xzzx_parameters(x, z):
    code = codes.xzzx(x, z)
    assert (code.n, code.k, distance(code)) == (x * z, 1, min(x, z))
    assert weights(code.logicals) == [x, z]


@pytest.mark.parametrize(
    ("family", "size", "allowed"),
    [
        (codes.color, 4, "1, 3, 5"),
        (codes.color_488, -1, "1, 3, 5"),
        (codes.color_3d, 2, "1, 3, 5"),
        (codes.gauge_color, 0, "1, 3, 5"),
        (codes.toric_color, 4, "3, 6, 9"),
        (codes.toric_color_488, 3, "2, 4, 6"),
        (codes.toric_color_3d, 3, "2, 4, 6"),
        (codes.toric, 1, "2, 3, 4"),
        (codes.toric_hexagonal, 1, "2, 3, 4"),
        (codes.subsystem_surface, 1, "2, 3, 4"),
        (codes.planar, 0, "1, 2, 3"),
        (codes.bivariate_bicycle, 6, "72, 90, 108, 144, 288"),
    ],
)
def test_a_size_that_does_not_exist_names_those_that_do(family, size, allowed):
    with pytest.raises(ValueError, match=f"one of {allowed}"):
        family(size)


@pytest.mark.parametrize("size", [3.0, "3", True])
def test_sizes_are_whole_numbers(size):
    with pytest.raises(TypeError, match="z_distance must be a whole number"):
        codes.planar(3, size)
