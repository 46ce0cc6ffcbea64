"""Generators, logicals and coordinates of the lattice codes."""

from collections import Counter
from math import sqrt

import numpy as np
import pytest
from scipy.spatial.distance import pdist

from tests.codes.distances import weights
from tests.random_models import commutators
from tnqec import codes

# A code, how many X and Z stabilizers it has of each weight, and its widest local generator.
LATTICES = [
    (codes.repetition(5, dimension=3), {}, {2: 4}, 1),
    (codes.rotated_surface(5, dimension=6), {4: 8, 2: 4}, {4: 8, 2: 4}, sqrt(2)),
    (codes.bacon_shor(3, 4, dimension=4), {6: 3}, {8: 2}, 1),
    (codes.planar(4, dimension=6), {4: 6, 3: 6}, {4: 6, 3: 6}, 1),
    (codes.toric(4, dimension=6), {4: 16}, {4: 16}, 1),
    (codes.toric_3d(4, dimension=4), {6: 64}, {4: 192}, 1),
    (codes.triangular_surface(5, dimension=6), {6: 4, 5: 4, 3: 4}, {3: 16, 2: 4}, 1),
    (codes.hexagonal_surface(5, dimension=6), {3: 16, 2: 4}, {6: 4, 5: 4, 3: 4}, 1),
    (codes.toric_triangular(5, dimension=6), {6: 25}, {3: 50}, sqrt(2)),
    (codes.toric_hexagonal(5, dimension=6), {3: 50}, {6: 25}, sqrt(2)),
    (codes.subsystem_surface(4), {6: 9, 2: 6}, {6: 9, 2: 6}, sqrt(1 / 2)),
    (codes.color(7), {6: 9, 4: 9}, {6: 9, 4: 9}, 2),
    (codes.color_488(7), {8: 3, 4: 12}, {8: 3, 4: 12}, sqrt(10)),
    (codes.toric_color(6), {6: 36}, {6: 36}, sqrt(20) / 3),
    (codes.toric_color_488(4), {8: 16, 4: 16}, {8: 16, 4: 16}, sqrt(5) / 2),
    (codes.toric_color_3d(4), {24: 128}, {6: 512, 4: 384}, sqrt(5) / 2),
    (codes.color_3d(3), {8: 4}, {4: 18}, sqrt(18) / 4),
    (codes.gauge_color(5), {8: 8, 12: 4, 18: 4}, {8: 8, 12: 4, 18: 4}, sqrt(18) / 4),
]
CODES = [row[0] for row in LATTICES]


def diameter(code, operator):
    points = code.coordinates[np.flatnonzero(operator.reshape(2, -1).any(axis=0))]
    steps = np.abs(points[:, None] - points)
    if code.periods:
        steps = np.minimum(steps, code.periods - steps)
    return np.linalg.norm(steps, axis=2).max()


@pytest.mark.parametrize(("code", "x", "z"), [row[:3] for row in LATTICES], ids=repr)
def test_x_checks_come_first_and_have_the_lattices_weights(code, x, z):
    x_checks, z_checks = np.split(code.stabilizers, [sum(x.values())])
    assert not x_checks[:, code.n :].any() and not z_checks[:, : code.n].any()
    assert (Counter(weights(x_checks)), Counter(weights(z_checks))) == (x, z)


@pytest.mark.parametrize(("code", "widest"), [row[::3] for row in LATTICES], ids=repr)
def test_generators_are_local(code, widest):
    generators = code.gauge if len(code.gauge) else code.stabilizers
    assert max(diameter(code, operator) for operator in generators) == pytest.approx(widest)


@pytest.mark.parametrize("code", [*CODES, codes.xzzx(4, 3), codes.five_qubit()], ids=repr)
def test_logicals_are_conjugate_pairs(code):
    measured = commutators(code.logicals, code.logicals, code.dimension)
    expected = np.kron([[0, 1], [-1, 0]], np.eye(code.k)) % code.dimension
    np.testing.assert_array_equal(measured, expected)


@pytest.mark.parametrize("code", [*CODES, codes.bivariate_bicycle(72)], ids=repr)
def test_qubits_are_apart_and_numbered_row_by_row(code):
    assert pdist(code.coordinates).min() > 0.3
    np.testing.assert_array_equal(np.lexsort(code.coordinates.T), np.arange(code.n))
    assert (code.coordinates >= 0).all() and (code.coordinates < (code.periods or np.inf)).all()


@pytest.mark.parametrize(
    ("code", "expected"),
    [
        (codes.bacon_shor(4), {2}),
        (codes.subsystem_surface(4), {2, 3}),
        (codes.gauge_color(5), {4, 6}),
    ],
)
def test_gauge_generators_are_light_and_generate_the_stabilizers(code, expected):
    assert set(weights(code.gauge)) == expected
    alone = codes.Code(gauge=code.gauge)
    assert (alone.k, len(alone.stabilizers)) == (1, len(code.stabilizers))


def test_every_xzzx_face_is_the_same():
    code = codes.xzzx(4, 5)
    faces = code.stabilizers[np.equal(weights(code.stabilizers), 4)]
    assert len(faces) == 12
    for face in faces:
        np.testing.assert_array_equal(np.flatnonzero(face) - face.argmax(), [0, 5, 21, 24])


@pytest.mark.parametrize(
    ("family", "survives"), [(codes.toric_triangular, True), (codes.toric_hexagonal, False)]
)
def test_only_the_triangular_lattice_survives_eleven_percent_bit_flips(family, survives):
    pymatching = pytest.importorskip("pymatching")
    code = family(12)
    checks, logicals = code.stabilizers[:, code.n :], code.logicals[2:, code.n :]
    errors = np.random.default_rng(0).random((200, code.n)) < 0.11
    corrections = pymatching.Matching(checks).decode_batch(errors @ checks.T % 2)
    failed = ((corrections ^ errors) @ logicals.T % 2).any(axis=1).mean()
    assert failed < 0.1 if survives else failed > 0.5
