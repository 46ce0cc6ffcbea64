"""With its defaults the pruned sweep is close to exact, and says how close."""

import pickle
import tracemalloc
from dataclasses import replace

import numpy as np
import pymatching
import pytest
import scipy.sparse as sp
import stim

import tnqec
from tnqec._engines.engine import GAVE_UP, OK, Plan, Scores, Settings
from tnqec._engines.pruned.engine import PrunedEngine

SETTINGS = Settings(
    beta=1.0,
    max_bond=None,
    cutoff=None,
    max_states=None,
    max_classes=8,
    threads=1,
    max_memory=2**30,
)
RUNNING = np.zeros(1, np.bool_)


def memory_model(distance, rounds, p):
    return stim.Circuit.generated(
        "surface_code:rotated_memory_z",
        distance=distance,
        rounds=rounds,
        after_clifford_depolarization=p,
        before_measure_flip_probability=p,
    ).detector_error_model(decompose_errors=True)


def pruned(problem, syndromes, **options):
    return tnqec.decode(problem, syndromes, method="pruned", **{"threads": 1, **options})


@pytest.fixture(scope="module")
def circuit():
    problem = tnqec.Problem.from_dem(memory_model(5, 3, 0.012))
    return problem, *problem.sample(300, seed=1)


@pytest.mark.parametrize(("size", "d"), [(7, 2), (5, 3)])
@pytest.mark.parametrize("cutoff", [1e-3, 1e-5])
def test_error_estimate_covers_the_distance_from_the_exact_posterior(size, d, cutoff):
    code = tnqec.codes.rotated_surface(size, dimension=d)
    problem = tnqec.Problem(code, tnqec.noise.depolarizing(0.14))
    syndromes, _ = problem.sample(300, seed=0)
    exact = tnqec.decode(problem, syndromes, method="exact", threads=1)
    result = pruned(problem, syndromes, cutoff=cutoff)
    distance = np.abs(result.posterior - exact.posterior).sum(axis=1) / 2
    assert 0 < distance.mean() < result.error_estimate.mean() < 3 * cutoff**0.45
    assert (distance > result.error_estimate).mean() < 0.1
    assert np.isfinite(result.log_z).all()
    if cutoff == 1e-5:
        doubts = [(1 - r.posterior.max(axis=1)).sum() for r in (result, exact)]
        assert doubts[0] == pytest.approx(doubts[1], rel=0.02)
        np.testing.assert_allclose(result.gap[exact.gap < 5], exact.gap[exact.gap < 5], atol=0.7)


def test_results_do_not_depend_on_threads_batches_or_pickling(circuit):
    problem, syndromes, _ = circuit
    decoder = tnqec.Decoder(problem, method="pruned", threads=3)
    together = decoder.decode(syndromes)
    copy = pickle.loads(pickle.dumps(decoder))
    apart = [copy.decode(piece) for piece in np.split(syndromes[:40], [0, 1, 4, 13])]
    for field in ("log_z", "error_estimate"):
        pieces = np.concatenate([getattr(result, field) for result in apart])
        np.testing.assert_array_equal(pieces, getattr(together, field)[:40])


def test_a_long_run_does_not_underflow():
    n = 3000
    checks = sp.eye_array(n - 1, n, dtype=int) + sp.eye_array(n - 1, n, k=1, dtype=int)
    problem = tnqec.Problem.from_check_matrix(checks, np.eye(1, n), 0.3)
    error = np.arange(n) % 3 == 1
    expected = [k * np.log(0.3) + (n - k) * np.log(0.7) for k in (n // 3, n - n // 3)]
    np.testing.assert_allclose(pruned(problem, checks @ error % 2, cutoff=0).log_z, expected)
    result = pruned(problem, checks @ error % 2)
    assert result.log_z[0] == pytest.approx(expected[0])
    assert result.gap == pytest.approx(expected[0] - expected[1])


@pytest.mark.parametrize("observables", [70, 200])
def test_more_observables_than_a_word_holds(observables):
    rng = np.random.default_rng(observables)
    checks, flips = rng.random((5, 9)) < 0.5, rng.random((observables, 9)) < 0.5
    problem = tnqec.Problem.from_check_matrix(checks, flips, rng.uniform(0.1, 0.4, 9))
    syndromes, _ = problem.sample(6, seed=0)
    exact = tnqec.decode(problem, syndromes, method="exact", threads=1)
    for cutoff in (0, 1e-12):
        result = pruned(problem, syndromes, cutoff=cutoff)
        np.testing.assert_array_equal(result.classes, exact.classes)
        np.testing.assert_allclose(result.log_z, exact.log_z, atol=1e-9)
        np.testing.assert_allclose(result.marginals, exact.marginals, atol=1e-9)


def test_more_open_checks_than_a_word_holds():
    rng = np.random.default_rng(0)
    checks, flips = rng.random((100, 12)) < 0.5, rng.random((2, 12)) < 0.5
    priors = rng.uniform(0.05, 0.3, 12)
    errors = rng.random((20, 12)) < priors
    decoder = tnqec.Decoder(tnqec.Problem.from_check_matrix(checks, flips, priors), method="pruned")
    result = decoder.decode(errors @ checks.T.astype(int) % 2)
    assert decoder.plan.width > 64
    # The checks fix the error, so no other class is possible.
    expected = np.log(np.where(errors, priors, 1 - priors)).sum(axis=1)
    np.testing.assert_allclose(result.log_z.max(axis=1), expected)
    np.testing.assert_array_equal(result.prediction, errors @ flips.T.astype(int) % 2)
    assert (result.gap == np.inf).all()


def test_an_empty_frontier_is_retried_and_never_called_impossible():
    rng = np.random.default_rng(3)
    problem = tnqec.Problem.from_check_matrix(rng.random((12, 18)) < 0.5, np.eye(1, 18), 0.02)
    syndromes = (rng.random((30, 18)) < 0.4) @ problem.checks.T % 2
    with pytest.warns(UserWarning, match="did not converge") as caught:
        starved = pruned(problem, syndromes, max_states=1)
    assert "impossible" not in str(caught[0].message)
    assert (starved.error_estimate[~starved.ok] == 1).all()
    with pytest.warns(UserWarning, match="though they have a posterior"):
        assert pruned(problem, syndromes, cutoff=0.1).ok.all()


def test_memory_stays_within_the_limit(circuit):
    problem, syndromes, _ = circuit
    decoder = tnqec.Decoder(problem, method="pruned", cutoff=1e-9, max_memory=2e6, threads=2)
    decoder.decode(syndromes[:1])
    tracemalloc.start()
    decoder.decode(syndromes[:20])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak <= decoder.plan.memory <= 2e6
    with pytest.raises(ValueError, match="lower max_states"):
        tnqec.Decoder(problem, method="pruned", max_states=10**5, max_memory=2e6)


def test_a_cancelled_call_does_no_sweeps(circuit):
    problem, syndromes, _ = circuit
    scores = PrunedEngine(problem._definition, SETTINGS).score(syndromes, ~RUNNING)
    assert (scores.status == GAVE_UP).all()


class Oracle:
    """An engine that takes the place of the matching, and makes the predictions it is given."""

    plan, is_large = Plan("oracle", "", 0, 0, 1, 0.0), False

    def __init__(self, guesses):
        self.guesses = guesses

    def score(self, syndromes, cancelled):
        shots = len(syndromes)
        return Scores(None, np.full(shots, OK), np.ones(shots), np.resize(self.guesses, (shots, 1)))


def test_the_matching_prediction_decides_only_where_the_sweeps_do_not_converge(circuit):
    problem, syndromes, flips = circuit
    starved = replace(SETTINGS, max_states=2)
    alone = PrunedEngine(problem._definition, starved).score(syndromes, RUNNING)
    helped = PrunedEngine(problem._definition, starved, Oracle(flips)).score(syndromes, RUNNING)
    assert (alone.guess != flips).sum() > 5
    np.testing.assert_array_equal(helped.guess, flips)
    overruled = helped.status == GAVE_UP
    assert overruled.any() and (helped.error_estimate[overruled] == 1).all()

    own = PrunedEngine(problem._definition, SETTINGS).score(syndromes[:5], RUNNING)
    contrary = PrunedEngine(problem._definition, SETTINGS, Oracle(1 - own.guess))
    scores = contrary.score(syndromes[:5], RUNNING)
    np.testing.assert_array_equal(scores.guess, own.guess)
    assert (scores.status == OK).all()


def test_circuit_shots_are_calibrated_and_beat_matching():
    model = memory_model(5, 3, 0.012)
    syndromes, flips = tnqec.Problem.from_dem(model).sample(2500, seed=2)
    result = pruned(model, syndromes, cutoff=1e-4)
    wrong, doubt = (result.prediction != flips)[:, 0], 1 - result.posterior.max(axis=1)
    assert abs(wrong.sum() - doubt.sum()) < 3 * np.sqrt((doubt * (1 - doubt)).sum())
    assert wrong[result.gap > np.median(result.gap)].sum() <= 2
    matched = pymatching.Matching.from_detector_error_model(model).decode_batch(syndromes)
    assert wrong.sum() < 0.8 * (matched != flips).sum()
