import numpy as np
import pytest

import tnqec
from tests.enumeration import every_vector
from tests.noise.distributions import assert_noise_is, flips_only
from tnqec import codes, noise


def displacements(code):
    steps = code.coordinates[None] - code.coordinates[:, None]
    for axis, period in enumerate(code.periods or []):
        if period:
            steps[..., axis] -= period * np.round(steps[..., axis] / period)
    return steps


def pairs_at(code, distance):
    return np.argwhere(np.triu(np.isclose(np.linalg.norm(displacements(code), axis=2), distance)))


def chains(code):
    """Parallel edges side by side, in order, read from the coordinates."""
    # Qubit 0 of the torus lies along x, and that of the planar code along y.
    along_x = (code.coordinates[:, 0] % 1 == code.coordinates[0, 0] % 1) == bool(code.periods)
    found = {}
    for q, (x, y) in enumerate(code.coordinates):
        found.setdefault((along_x[q], x if along_x[q] else y), []).append(q)
    return list(found.values())


@pytest.mark.parametrize(
    ("code", "distance"),
    [
        (codes.rotated_surface(4, 3), 1),
        (codes.planar(3), 0.5**0.5),
        (codes.toric(3), 0.5**0.5),
        (codes.toric_3d(3), 0.5**0.5),
        (codes.repetition(1), 1),
        (tnqec.Code(["ZZZZ"], coordinates=[(-1, 0), (0, 0), (1, 0), (2, 0)], periods=[4, None]), 1),
    ],
)
def test_nearest_neighbors_follow_coordinates_and_periods(code, distance):
    np.testing.assert_array_equal(noise.nearest_neighbors(code), pairs_at(code, distance))


def test_nearest_neighbors_are_the_edges_of_a_lattice_even_if_their_lengths_differ():
    code = codes.toric_color_488(4)
    faces = code.stabilizers[:, : code.n]
    edges = np.argwhere(np.triu(faces.T @ faces == 2))
    np.testing.assert_array_equal(noise.nearest_neighbors(code), edges)


@pytest.mark.parametrize(
    ("code", "distance"),
    [
        (codes.rotated_surface(3), 1),
        (codes.toric(2), 0.5**0.5),
        (codes.planar(2, dimension=3), 0.5**0.5),
    ],
)
@pytest.mark.parametrize("coupling", [0.2, -0.3])
def test_ising_flips_have_boltzmann_probabilities(code, distance, coupling):
    errors, (a, b) = flips_only(code.n, code.dimension), pairs_at(code, distance).T
    x = np.where(errors[:, : code.n], -1, 1)
    weights = np.exp(0.6 * x.sum(axis=1) + coupling * (x[:, a] * x[:, b]).sum(axis=1))
    weights /= (code.dimension - 1.0) ** (x < 0).sum(axis=1)
    assert_noise_is(code, noise.ising(0.6, coupling), errors, weights / weights.sum())


def test_unnormalised_ising_flips_on_given_pairs_weigh_no_error_as_one():
    code, errors = codes.five_qubit(), flips_only(5, 2)
    pairs, h, j = np.array([(4, 0), (1, 2), (2, 1), (0, 3)]), np.arange(5) / 4, [0.3, -0.2, 0.5, 0]
    x = 1 - 2 * errors[:, :5]
    weights = np.exp(x @ h + x[:, pairs].prod(axis=2) @ j)
    model = noise.ising(h, j, pairs=pairs, normalize=False)
    assert_noise_is(code, model, errors, weights / weights[0])


def test_ising_flips_too_wide_to_normalise_say_so():
    with pytest.warns(UserWarning, match="too wide to normalise"):
        tnqec.Problem(codes.rotated_surface(21), noise.ising(0.6, 0.1))


@pytest.mark.parametrize(
    "code", [codes.planar(3), codes.planar(4, 2), codes.toric(2), codes.planar(2, dimension=3)]
)
@pytest.mark.parametrize(("p", "eta"), [(0.2, 2), (0.6, 0.4), (0.3, 0), (0.3, np.inf), (0.2, 1)])
def test_across_plaquette_flips_are_markov_chains(code, p, eta):
    errors = flips_only(code.n, code.dimension)
    flipped = np.minimum(errors, 1)
    after = [0, 1] if eta == np.inf else np.array([1, eta]) * p / (1 - p + eta * p)
    step = np.array([[1 - after[0], after[0]], [1 - after[1], after[1]]])
    weights = (code.dimension - 1.0) ** -flipped.sum(axis=1)
    for chain in chains(code):
        x = flipped[:, chain]
        weights *= step[x[:, :-1], x[:, 1:]].prod(axis=1)
        weights *= step[x[:, -1], x[:, 0]] if code.periods else np.where(x[:, 0], p, 1 - p)
    assert_noise_is(code, noise.across_plaquette(p, eta), errors, weights / weights.sum())


def test_across_plaquette_has_the_hamiltonian_of_the_paper():
    code, p = codes.toric(4), 0.1
    x = np.random.default_rng(0).integers(2, size=code.n)
    hamiltonian = tnqec.Problem(code, noise.across_plaquette(p, 2)).hamiltonian(np.r_[x, 0 * x])
    beta, j4 = -np.log(4 * p**2) / 4, np.log((1 - p) / 2) / np.log(4 * p**2)
    ends = [np.flatnonzero(column).tolist() for column in code.stabilizers[:, : code.n].T]
    sign = 1 - 2 * x
    expected = [(ends[e], beta * sign[e]) for e in range(code.n)]
    for chain in chains(code):
        for a, b in zip(chain, np.roll(chain, 1), strict=True):
            expected.append((sorted(ends[a] + ends[b]), beta * j4 * sign[a] * sign[b]))
    assert hamiltonian.num_spins == 16
    assert not hamiltonian.constraints
    assert sorted((list(s), round(j, 10)) for s, j in hamiltonian.terms) == sorted(
        (s, round(j, 10)) for s, j in expected
    )


@pytest.mark.parametrize("code", [codes.planar(6, 4), codes.rotated_surface(5, 6), codes.toric(3)])
def test_the_flip_rate_is_p_on_open_chains_and_nearly_so_on_rings(code):
    p, eta = 0.1, 5
    ring = ((eta - 1) * p / (1 - p + eta * p)) ** 3 if code.periods else 0
    found = noise.marginals(code, noise.across_plaquette(p, eta)).probabilities[:, 1, 0]
    np.testing.assert_allclose(found, (p + (1 - p) * ring) / (1 + ring), rtol=1e-12)


@pytest.mark.parametrize("code", [codes.rotated_surface(4), codes.toric(3)])
def test_across_plaquette_is_normalised(code):
    problem = tnqec.Problem(code, noise.across_plaquette(0.2, 4))
    z_checks = code.stabilizers[:, code.n :].any(axis=1)
    syndromes = np.zeros((2 ** z_checks.sum(), len(z_checks)), int)
    syndromes[:, z_checks] = every_vector(z_checks.sum(), 2)
    if code.periods:
        syndromes = syndromes[syndromes.sum(axis=1) % 2 == 0]
    log_z = tnqec.decode(problem, syndromes, method="exact").log_z
    assert np.exp(log_z).sum() == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize(
    ("code", "build", "message"),
    [
        (codes.toric(3), lambda: noise.across_plaquette(0.1, -1), "eta is -1"),
        (codes.toric(3), lambda: noise.across_plaquette(0.1, np.nan), "eta is nan"),
        (codes.toric(3), lambda: noise.across_plaquette([0.1], 2), "single numbers"),
        (codes.toric(3), lambda: noise.across_plaquette(0.8, 0.5), "at least 0.75"),
        (codes.toric(3), lambda: noise.across_plaquette(0.5, 0), "odd length"),
        (codes.xzzx(3), lambda: noise.across_plaquette(0.1, 2), "both X and Z"),
        (codes.color(3), lambda: noise.across_plaquette(0.1, 2), "not a square"),
        (codes.toric_triangular(3), lambda: noise.across_plaquette(0.1, 2), "not a square"),
        (codes.toric_3d(3), lambda: noise.across_plaquette(0.1, 2), "more than two"),
        (tnqec.Code(["ZZ"]), lambda: noise.ising(1, 1), "no coordinates"),
        (codes.toric(3), lambda: noise.ising(np.inf, 1), "finite"),
        (codes.toric(3), lambda: noise.ising(1, [1, 2]), "36 pairs"),
        (codes.toric(3), lambda: noise.ising(1, 1, pairs=[(0, 18)]), "names qubit 18"),
        (codes.toric(3), lambda: noise.ising(1, 1, pairs=[(2, 2)]), "two different"),
        (codes.toric(3), lambda: noise.ising(1, 1, pairs=[0, 1]), "list of pairs"),
    ],
)
def test_bad_input_names_the_cause(code, build, message):
    with pytest.raises(ValueError, match=message):
        tnqec.Problem(code, build())
