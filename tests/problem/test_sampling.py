import pickle

import numpy as np
import pytest
from scipy.special import ellipk

import tnqec
from tests.enumeration import enumerate_bits, enumerate_classes
from tests.noise.distributions import assert_sampled_from
from tests.random_models import random_code, random_regions
from tnqec._factors import buckets, markov_chain


@pytest.fixture
def every_loop_is_wide(monkeypatch):
    monkeypatch.setattr(buckets, "MAX_ENTRIES", 1)
    monkeypatch.setattr(buckets, "SMALL_TABLE", 1)


@pytest.mark.parametrize(("d", "n"), [(2, 5), (3, 4), (4, 3)])
def test_correlated_noise_is_sampled_exactly(d, n):
    rng = np.random.default_rng(d)
    for trial in range(4):
        code, regions = random_code(rng, n, d), random_regions(rng, n, d, zeros=0.3 * (trial % 2))
        problem = tnqec.Problem(code, tnqec.noise.factored(regions))
        assert_sampled_from(problem, *enumerate_classes(code, regions))


def test_rare_certain_and_likely_errors_are_sampled_exactly():
    checks, observables = np.eye(6, dtype=int), np.ones((1, 6), int)
    priors = [0, 1e-3, 0.2, 0.5, 0.9, 1]
    problem = tnqec.Problem.from_check_matrix(checks, observables, priors)
    assert_sampled_from(problem, *enumerate_bits(checks, observables, priors), shots=200_000)


@pytest.mark.parametrize(("d", "n"), [(2, 4), (3, 3)])
@pytest.mark.parametrize("kind", ["mild", "strong", "zeros"])
def test_a_wide_noise_graph_uses_a_markov_chain_and_says_so(d, n, kind, every_loop_is_wide):
    rng = np.random.default_rng(d)
    tables = rng.random((n, d, d, d, d)) + (kind == "mild")
    tables[tables < 0.1 * (kind == "zeros")] = 0
    code, ring = random_code(rng, n, d), [((q, (q + 1) % n), tables[q]) for q in range(n)]
    problem = tnqec.Problem(code, tnqec.noise.factored(ring))
    with pytest.warns(UserWarning, match="Markov chain"):
        assert_sampled_from(problem, *enumerate_classes(code, ring), shots=5_000)


def test_only_the_wide_part_of_the_noise_comes_from_the_chain(every_loop_is_wide):
    rng = np.random.default_rng(0)
    pairs = [(0, 1), (1, 2), (2, 0), (2, 3)]
    regions = [(qubits, 0.2 + rng.random((2, 2) * len(qubits))) for qubits in [*pairs, (4,)]]
    code = tnqec.codes.five_qubit()
    with pytest.warns(UserWarning, match="Markov chain"):
        problem = tnqec.Problem(code, tnqec.noise.factored(regions))
        assert_sampled_from(problem, *enumerate_classes(code, regions), shots=5_000)


def bare(code):
    """A code on the same qubits whose syndrome is the X error itself."""
    z = np.eye(code.n, 2 * code.n, code.n, dtype=int)
    return tnqec.Code(z, coordinates=code.coordinates, periods=code.periods)


def test_the_chain_reproduces_onsagers_correlation_on_a_large_torus():
    code, j = bare(tnqec.codes.toric(10)), 0.3
    problem = tnqec.Problem(code, tnqec.noise.ising(0, j, normalize=False))
    with pytest.warns(UserWarning, match="Markov chain"):
        x = 1 - 2.0 * problem.sample(1000, seed=0)[0]
    bonds = x[:, tnqec.noise.nearest_neighbors(code)].prod(axis=2).mean(axis=1)
    k = 2 * np.sinh(2 * j) / np.cosh(2 * j) ** 2
    exact = (1 + 2 / np.pi * (2 * np.tanh(2 * j) ** 2 - 1) * ellipk(k**2)) / np.tanh(2 * j) / 2
    assert abs(bonds.mean() - exact) < 4 * bonds.std() / np.sqrt(len(bonds))
    assert abs(np.corrcoef(x[1:].sum(axis=1), x[:-1].sum(axis=1))[0, 1]) < 0.12


def test_wide_marginals_are_estimated_and_say_so(request):
    code, model = tnqec.codes.rotated_surface(4), tnqec.noise.ising(np.arange(16) / 16, 0.2)
    exact = tnqec.noise.marginals(code, model).probabilities
    request.getfixturevalue("every_loop_is_wide")
    with pytest.warns(UserWarning, match="Markov chain"), pytest.warns(match="estimated from"):
        estimate = tnqec.noise.marginals(code, model, shots=40_000, seed=0).probabilities
    np.testing.assert_allclose(estimate, exact, atol=0.01)


@pytest.mark.parametrize("family", [tnqec.codes.toric, tnqec.codes.planar])
def test_across_plaquette_noise_is_sampled_exactly_at_a_real_size(family):
    code, p, eta = family(24), 0.1, 3
    syndromes, _ = tnqec.Problem(code, tnqec.noise.across_plaquette(p, eta)).sample(1000, seed=0)
    squares = code.stabilizers[:, code.n :].sum(axis=1) == 4
    # A plaquette's parity is that of two independent pairs of opposite edges.
    odd_pair = 2 * (1 - p) * p / (1 - p + eta * p)
    assert syndromes[:, squares].mean() == pytest.approx(2 * odd_pair * (1 - odd_pair), abs=0.003)


def test_a_wide_bayesian_network_is_sampled_exactly():
    size, flip = 25, np.array([[0.05, 0.3], [0.2, 0.7]])
    table = np.zeros((4, 4, 4))
    table[:2, :2, 0], table[:2, :2, 1] = 1 - flip, flip
    table[2:], table[:, 2:] = 0.25, 0.25
    nodes = [
        (q, [q - 1, q - size], table) if q > size and q % size else (q, [], [0.8, 0.2, 0, 0])
        for q in range(size**2)
    ]
    code = bare(tnqec.codes.rotated_surface(size))
    x, _ = tnqec.Problem(code, tnqec.noise.bayesian_network(nodes)).sample(1000, seed=0)
    x = x.reshape(-1, size, size)
    for left, below in np.ndindex(2, 2):
        given = (x[:, 1:, :-1] == left) & (x[:, :-1, 1:] == below)
        assert x[:, 1:, 1:][given].mean() == pytest.approx(flip[left, below], abs=0.01)


def test_a_chain_that_cannot_mix_is_refused(every_loop_is_wide, monkeypatch):
    monkeypatch.setattr(markov_chain, "PILOT_SWEEPS", (512,))
    equal = np.diag([1.0, 1, 1, 1])
    pairs = [((a, b), equal) for a in range(7) for b in range(a)]
    problem = tnqec.Problem(tnqec.codes.steane(), tnqec.noise.factored(pairs))
    with pytest.raises(ValueError, match="did not equilibrate"):
        problem.sample(10, seed=2)


@pytest.mark.parametrize("seed", range(4))
def test_a_chain_stuck_in_one_of_two_ordered_phases_is_refused(
    seed, every_loop_is_wide, monkeypatch
):
    monkeypatch.setattr(markov_chain, "PILOT_SWEEPS", (512,))
    noise = tnqec.noise.ising(0, 0.9, normalize=False)
    with pytest.raises(ValueError, match="did not equilibrate"):
        tnqec.Problem(tnqec.codes.toric(4), noise).sample(10, seed=seed)


def test_seeds_repeat_also_after_pickling():
    problem = tnqec.Problem(tnqec.codes.steane(), tnqec.noise.depolarizing(0.3))
    syndromes, flips = problem.sample(100, seed=1)
    assert (syndromes.dtype, flips.dtype, flips.shape) == (np.uint8, np.uint8, (100, 2))
    np.testing.assert_array_equal(
        pickle.loads(pickle.dumps(problem)).sample(100, seed=1)[0], syndromes
    )
    assert (problem.sample(100, seed=2)[0] != syndromes).any()
    assert problem.sample(0)[0].shape == (0, 6)


def test_contradictory_tables_cannot_be_sampled():
    noise = tnqec.noise.factored([([0], [1, 0, 0, 0]), ([0], [0, 1, 0, 0])])
    with pytest.raises(ValueError, match="every error probability zero"):
        tnqec.Problem(tnqec.codes.steane(), noise).sample(1)
