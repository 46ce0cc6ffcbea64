import numpy as np
import pytest

import tnqec
from tests.enumeration import every_vector, pauli_weights
from tests.noise.distributions import assert_noise_is
from tests.random_models import random_code, random_regions
from tnqec import codes, noise

CALM = [0.7, 0.1, 0.1, 0.1]


@pytest.mark.parametrize(("d", "n"), [(2, 5), (3, 3), (4, 3)])
@pytest.mark.parametrize("zeros", [0, 0.4])
def test_a_markov_random_field_is_its_normalised_potentials(d, n, zeros):
    rng = np.random.default_rng(d)
    code, cliques = random_code(rng, n, d), random_regions(rng, n, d, zeros)
    errors = every_vector(2 * n, d)
    weights = pauli_weights(errors, cliques)
    assert_noise_is(code, noise.markov_random_field(cliques), errors, weights / weights.sum())


def test_marginals_keep_x_and_z_correlated_through_another_qubit():
    rng = np.random.default_rng(0)
    on_x = np.broadcast_to(rng.random((2, 1, 2, 2)), (2,) * 4)
    on_z = np.broadcast_to(rng.random((1, 2, 2, 2)), (2,) * 4)
    cliques, errors = [((0, 1), on_x), ((0, 1), on_z)], every_vector(4, 2)
    model = noise.markov_random_field(cliques, normalize=False)
    assert_noise_is(tnqec.Code(["ZZ"]), model, errors, pauli_weights(errors, cliques))


@pytest.mark.parametrize(("d", "n"), [(2, 5), (3, 3)])
@pytest.mark.parametrize("zeros", [0, 0.4])
def test_a_bayesian_network_is_the_product_of_its_conditionals(d, n, zeros):
    rng = np.random.default_rng(d)
    code, order, nodes = random_code(rng, n, d), rng.permutation(n), []
    for i, qubit in enumerate(order):
        parents = rng.permutation(order[:i])[:2].tolist()
        shape = (d, d) * (len(parents) + 1)
        table = rng.random(shape) * (rng.random(shape) >= zeros)
        table[..., 0, 0] += 0.5
        nodes.append((qubit, parents, table / table.sum(axis=(-2, -1), keepdims=True)))
    errors = every_vector(2 * n, d)
    weights = pauli_weights(errors, [([*parents, q], table) for q, parents, table in nodes])
    assert_noise_is(code, noise.bayesian_network(nodes[::-1]), errors, weights)


@pytest.mark.parametrize("d", [2, 3])
def test_neighbouring_pairs_depolarize_independently(d):
    code, rates = codes.repetition(3, dimension=d), [0.2, 0.4]
    draws = every_vector(8, d)
    errors, weights = np.zeros((len(draws), 6), int), np.ones(len(draws))
    for a, (draw, p) in enumerate(zip(np.hsplit(draws, 2), rates, strict=True)):
        errors[:, [a, a + 1, a + 3, a + 4]] += draw
        weights *= np.where(draw.any(axis=1), p / (d**4 - 1), 1 - p)
    assert_noise_is(code, noise.nearest_neighbor_depolarizing(rates), errors % d, weights)


@pytest.mark.parametrize(
    ("nodes", "message"),
    [
        ([(0, [1], [CALM] * 4), (1, [0], [CALM] * 4)], "form a cycle"),
        ([(0, [0], [CALM] * 4)], "each once"),
        ([(0, [1], [CALM] * 4)], "has no node"),
        ([(0, [], CALM), (0, [], CALM)], "two nodes"),
        ([(0, [], [0.5, 0.1, 0.1, 0.1])], "sums to 0.8"),
        ([(0, [], CALM), (1, [0], [CALM, [1] * 4, CALM, CALM])], r"sums to 4 .*\(1, 0\)"),
        ([(0, CALM)], "triple"),
        ([(7, [], CALM)], "names qubit 7"),
    ],
)
def test_a_bad_network_names_the_cause(nodes, message):
    with pytest.raises(ValueError, match=message):
        tnqec.Problem(codes.steane(), noise.bayesian_network(nodes))


def test_contradictory_potentials_cannot_be_normalised():
    differ = np.zeros((4, 4))
    differ[0, 1] = differ[1, 0] = 1
    model = noise.markov_random_field([(pair, differ) for pair in [(0, 1), (1, 2), (0, 2)]])
    with pytest.raises(ValueError, match="every error probability zero"):
        tnqec.Problem(codes.steane(), model)
