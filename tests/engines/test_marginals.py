"""Error marginals, against enumeration and against the derivatives of log Z."""

import pickle

import numpy as np
import pytest
import stim

import tnqec
from tests.engines.test_exact import SIZES, route  # noqa: F401
from tests.enumeration import every_vector, measured, pauli_weights
from tests.random_models import random_code, random_regions
from tnqec._engines.exact import marginals as exact_marginals
from tnqec._engines.pruned import marginals as pruned_marginals


def enumerate_marginals(errors, weights, records):
    """The possible records, and each variable's chance of being non-zero given each."""
    errors, weights, records = errors[weights > 0], weights[weights > 0], records[weights > 0]
    distinct, row = np.unique(records, axis=0, return_inverse=True)
    sums = np.zeros((len(distinct), errors.shape[1]))
    np.add.at(sums, row.ravel(), weights[:, None] * (errors != 0))
    return distinct, sums / np.bincount(row.ravel(), weights)[:, None]


def check(decoder, errors, weights, syndromes, flips):
    records, expected = enumerate_marginals(errors, weights, syndromes)
    np.testing.assert_allclose(decoder.error_marginals(records), expected, atol=1e-9, rtol=0)
    records, expected = enumerate_marginals(errors, weights, np.hstack([syndromes, flips]))
    found = decoder.error_marginals(*np.hsplit(records, [syndromes.shape[1]]))
    np.testing.assert_allclose(found, expected, atol=1e-9, rtol=0)


def check_random_codes(d, beta, **options):
    rng = np.random.default_rng(d)
    for trial in range(5):
        code = random_code(rng, min(SIZES[d], 5), d)
        regions = random_regions(rng, code.n, d, zeros=[0, 0.3, 0.7][trial % 3])
        errors = every_vector(2 * code.n, d)
        decoder = tnqec.Decoder(
            tnqec.Problem(code, tnqec.noise.factored(regions)), beta=beta, **options
        )
        outcomes = (
            measured(operators, errors, d) for operators in (code.stabilizers, code.logicals)
        )
        check(decoder, errors, pauli_weights(errors, regions) ** beta, *outcomes)


def check_random_matrices(**options):
    rng = np.random.default_rng(0)
    for _ in range(20):
        rows, k, columns = rng.integers(0, 7), rng.integers(0, 4), rng.integers(0, 12)
        checks, observables = (rng.random((m, columns)) < 0.3 for m in (rows, k))
        priors = rng.choice([0, 1e-9, 0.01, 0.3, 0.5, 0.9, 1], columns)
        priors[:1] = 1e-200
        errors = every_vector(columns, 2)
        weights = np.where(errors, priors, 1 - priors).prod(axis=1)
        problem = tnqec.Problem.from_check_matrix(checks, observables, priors)
        outcomes = errors @ checks.T % 2, errors @ observables.T % 2
        check(tnqec.Decoder(problem, **options), errors, weights, *outcomes)


@pytest.mark.parametrize(("d", "beta"), [(2, 1), (3, 1), (4, 2.5)])
def test_exact_marginals_of_codes_match_enumeration(d, beta, route):  # noqa: F811
    check_random_codes(d, beta, method="exact")


def test_exact_marginals_of_matrices_match_enumeration(route, monkeypatch):  # noqa: F811
    monkeypatch.setattr(exact_marginals, "CACHED_BYTES", 0)  # Even short sweeps get segments.
    check_random_matrices(method="exact")


@pytest.mark.parametrize(("d", "beta"), [(2, 1), (3, 1), (4, 2.5)])
def test_uncut_pruned_marginals_of_codes_match_enumeration(d, beta):
    check_random_codes(d, beta, method="pruned", cutoff=0)


def test_uncut_pruned_marginals_of_matrices_match_enumeration():
    check_random_matrices(method="pruned", cutoff=0)


@pytest.fixture(scope="module")
def memory():
    circuit = stim.Circuit.generated(
        "surface_code:rotated_memory_z",
        distance=3,
        rounds=4,
        after_clifford_depolarization=0.01,
        before_measure_flip_probability=0.02,
    )
    problem = tnqec.Problem.from_circuit(circuit)
    return problem, *problem.sample(100, seed=0)


def test_marginals_are_the_derivatives_of_log_z(memory):
    problem, syndromes, flips = memory
    decoder, p, step = tnqec.Decoder(problem, method="exact"), problem.priors, 1e-5
    shot = int(np.argmax(syndromes.sum(axis=1)))
    rows = np.tile(syndromes[shot], (len(p), 1))
    # Each row moves one variable's log odds, in which the derivative is the marginal less p.
    odds = (p / (1 - p) * np.exp(sign * step * np.eye(len(p))) for sign in (1, -1))
    up, down = (decoder.decode(rows, priors=o / (1 + o)).log_z for o in odds)
    known = (up - down)[:, flips[shot, 0]] / (2 * step)
    unknown = (np.logaddexp(*up.T) - np.logaddexp(*down.T)) / (2 * step)
    np.testing.assert_allclose(decoder.error_marginals(rows[0], flips[shot]), known + p, atol=1e-8)
    np.testing.assert_allclose(decoder.error_marginals(rows[0]), unknown + p, atol=1e-8)


def test_a_pruned_sweep_comes_close_to_the_exact_marginals(memory):
    problem, syndromes, flips = memory
    exact = tnqec.Decoder(problem, method="exact").error_marginals(syndromes, flips)
    pruned = tnqec.Decoder(problem, method="pruned", cutoff=1e-5).error_marginals(syndromes, flips)
    assert 0 < np.abs(pruned - exact).max(axis=1).mean() < 0.01
    assert pruned.sum() == pytest.approx(exact.sum(), rel=0.01)


def test_a_shot_that_overflows_the_tape_is_swept_with_fewer_states(memory, monkeypatch):
    problem, syndromes, _ = memory
    roomy = tnqec.Decoder(problem, method="pruned", cutoff=0).error_marginals(syndromes)
    monkeypatch.setattr(pruned_marginals, "EDGE_BYTES", pruned_marginals.TAPE_BYTES // 20_000)
    cramped = tnqec.Decoder(problem, method="pruned", cutoff=0).error_marginals(syndromes[:10])
    assert 1e-6 < np.abs(cramped - roomy[:10]).max() < 0.3


@pytest.mark.parametrize("p", [0.01, 1e-9])
def test_a_long_chain_is_rescaled_without_loss(p):
    n = 2001
    checks = np.eye(n - 1, n, dtype=np.uint8) + np.eye(n - 1, n, 1, dtype=np.uint8)
    errors = np.arange(n) % np.array([[2], [5]]) == 0
    errors = np.vstack([errors, np.arange(n) < n // 2]).astype(np.uint8)
    # Only the error and its complement have its syndrome.
    log_odds = (n - 2 * errors.sum(axis=1, dtype=int)[:, None]) * np.log(p / (1 - p))
    complement = np.exp(log_odds - np.logaddexp(0, log_odds))
    decoder = tnqec.Decoder(tnqec.Problem.from_check_matrix(checks, None, p), method="exact")
    found = decoder.error_marginals(errors[:, 1:] ^ errors[:, :-1])
    np.testing.assert_allclose(found, np.where(errors, 1 - complement, complement), atol=1e-9)


def test_shapes_repeats_threads_and_pickling(memory):
    problem, syndromes, flips = memory
    decoder = tnqec.Decoder(problem, threads=1)
    whole = decoder.error_marginals(syndromes, flips)
    assert decoder.error_marginals(syndromes[:0]).shape == (0, problem.num_variables)
    np.testing.assert_array_equal(decoder.error_marginals(syndromes[3], flips[3]), whole[3])
    again = pickle.loads(pickle.dumps(decoder))
    rows = [5, 1, 5, 7]
    np.testing.assert_array_equal(
        again.error_marginals(syndromes[rows], flips[rows, 0]), whole[rows]
    )


def test_auto_gives_marginals_where_it_decodes_with_another_method():
    problem = tnqec.Problem(tnqec.codes.rotated_surface(17), tnqec.noise.depolarizing(0.002))
    error = np.eye(1, problem.num_variables, 144, int)[0]
    decoder = tnqec.Decoder(problem, max_bond=8)
    assert decoder.plan.method not in ("exact", "pruned")
    np.testing.assert_allclose(
        decoder.error_marginals(problem.checks @ error % 2), error, atol=0.01
    )


def test_marginals_beside_the_pfaffian_are_exact_or_say_that_they_are_not():
    small, large = (
        tnqec.Problem(tnqec.codes.toric(size), tnqec.noise.bit_flip(0.1)) for size in (9, 16)
    )
    syndromes, decoder = small.sample(2, seed=1)[0], tnqec.Decoder(small)
    assert decoder.plan.method == "pfaffian"
    exact = tnqec.Decoder(small, method="exact").error_marginals(syndromes)
    np.testing.assert_array_equal(decoder.error_marginals(syndromes), exact)
    with pytest.warns(UserWarning, match="method='pruned', and are approximate"):
        tnqec.Decoder(large).error_marginals(np.zeros((0, large.num_checks)))


@pytest.mark.parametrize("method", ["exact", "pruned"])
def test_an_impossible_shot_is_refused(method):
    problem = tnqec.Problem.from_check_matrix([[1, 0], [1, 0]], [[1, 0]], 0.1)
    decoder = tnqec.Decoder(problem, method=method)
    with pytest.raises(ValueError, match=r"1 of 2 shots \(the first is shot 1\) are impossible"):
        decoder.error_marginals([[1, 1], [1, 0]])
    with pytest.raises(ValueError, match="has their syndrome and flips"):
        decoder.error_marginals([1, 1], [0])


@pytest.mark.parametrize(
    ("options", "arguments", "message"),
    [
        ({}, ([0, 0, 0],), "problem has 2 checks"),
        ({}, ([[0, 0]], [[0, 0, 0]]), r"these syndromes need \(1, 2\)"),
        ({}, ([0, 0], [0, 2]), "flips"),
        ({"beta": np.inf}, ([0, 0],), "no marginals"),
        ({"method": "matching"}, ([0, 0],), "no backward pass"),
    ],
)
def test_bad_requests_are_refused(options, arguments, message):
    problem = tnqec.Problem(tnqec.codes.repetition(3), tnqec.noise.bit_flip(0.1))
    with pytest.raises(ValueError, match=message):
        tnqec.Decoder(problem, **options).error_marginals(*arguments)
