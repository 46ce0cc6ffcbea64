"""Shots that are not in doubt are predicted without the full sweeps, and as they would be with."""

import itertools
import pickle

import numpy as np
import pytest
import stim

import tnqec
from tnqec import codes, noise
from tnqec._engines import matching
from tnqec._engines.pruned.engine import CLEAR_ERROR
from tnqec._engines.pruned.screening import LEAST_GAP, Screen, narrow_sweeps
from tnqec._runtime.threads import RUNNING
from tnqec._studies import convergence


def memory(distance, p):
    rates = {"after_clifford_depolarization": p, "before_measure_flip_probability": p}
    task = "surface_code:rotated_memory_z"
    return stim.Circuit.generated(task, distance=distance, rounds=distance, **rates)


def screened(problem, syndromes):
    """Run the screen alone, even on a problem that "auto" would decode exactly."""
    (search,) = tnqec.Decoder(problem, method="pruned")._engine._searches
    shots = search.shots_of(syndromes, None)
    clear, classes, _ = Screen(search.sweeper).run(shots.residuals, RUNNING)
    return clear & shots.possible, classes ^ shots.origins


def noisier(problem, shots, factor, seed):
    rng = np.random.default_rng(seed)
    errors = rng.random((shots, problem.num_variables)) < factor * problem.priors
    return (errors @ problem.checks.T % 2).astype(np.uint8)


@pytest.fixture(scope="module")
def decoder():
    return tnqec.Decoder(memory(5, 0.002), threads=1)


@pytest.mark.parametrize("p", [1e-7, 0.001, 0.03])
@pytest.mark.parametrize(
    "code", [codes.rotated_surface(7), codes.color(7), codes.toric(4)], ids=str
)
def test_a_clear_shot_has_the_exact_engines_prediction(code, p):
    problem = tnqec.Problem(code, noise.depolarizing(p))
    # These shots are far noisier than the model, so that many are close calls.
    syndromes, _ = tnqec.Problem(code, noise.depolarizing(0.06)).sample(1000, seed=0)
    exact = tnqec.decode(problem, syndromes, method="exact")
    clear, classes = screened(problem, syndromes)
    assert clear.sum() > 100 and (exact.gap < 2).sum() > 5
    assert (exact.gap[clear] > 0.1).mean() > 0.995
    differs = clear & (classes != exact.prediction).any(axis=1)
    assert not (differs & (exact.gap > 0.1)).any()


def test_errors_of_less_than_half_the_distance_are_never_mistaken():
    code = codes.color(7)
    problem = tnqec.Problem(code, noise.depolarizing(1e-6))
    errors = np.zeros((5000, 2, code.n), np.uint8)
    rng = np.random.default_rng(0)
    qubits = rng.permuted(np.tile(np.arange(code.n), (5000, 1)), axis=1)[:, :3]
    paulis = rng.integers(1, 4, qubits.shape)
    for part in range(2):
        np.put_along_axis(errors[:, part], qubits, paulis >> part & 1, axis=1)
    errors = errors.reshape(5000, -1)
    clear, classes = screened(problem, (errors @ problem.checks.T % 2).astype(np.uint8))
    assert clear.mean() > 0.5
    np.testing.assert_array_equal(classes[clear], (errors @ problem.observables.T % 2)[clear])


def test_every_syndrome_of_a_repetition_code_with_errors_likelier_than_not():
    rates = np.r_[0.999, 0.002, 0.001, 0.997, 0.001, 0.003, 0.001, 0.002, 0.001]
    checks = np.eye(8, 9, dtype=int) + np.eye(8, 9, 1, dtype=int)
    problem = tnqec.Problem.from_check_matrix(checks, np.eye(1, 9, dtype=int), rates)
    syndromes = np.array(list(itertools.product([0, 1], repeat=8)), np.uint8)
    clear, classes = screened(problem, syndromes)
    exact = tnqec.decode(problem, syndromes, method="exact")
    assert clear.sum() > 20 and not clear[exact.gap < 2].any()
    np.testing.assert_array_equal(classes[clear], exact.prediction[clear])


def test_an_impossible_syndrome_is_never_clear():
    problem = tnqec.Problem(codes.toric(6), noise.depolarizing(0.01))
    syndromes, _ = problem.sample(50, seed=0)
    syndromes[:, 3] ^= 1
    assert not screened(problem, syndromes)[0].any()


def test_most_shots_skip_the_sweeps_and_still_get_their_weights(decoder):
    syndromes, _ = decoder.problem.sample(300, seed=0)
    result = decoder.decode(syndromes)
    assert np.isinf(result._first.log_z).all(axis=1).mean() > 0.8
    swept = tnqec.decode(decoder.problem, syndromes, method="pruned")
    assert np.isfinite(swept._first.log_z).any(axis=1).all()
    np.testing.assert_array_equal(result.prediction, swept.prediction)
    np.testing.assert_allclose(result.log_z, swept.log_z, atol=0.05)
    assert result.ok.all() and np.isfinite(result.gap_error).all()


def test_predictions_do_not_depend_on_the_batch_the_threads_or_pickling(decoder):
    syndromes = noisier(decoder.problem, 200, 4, seed=1)
    together = decoder.decode(syndromes)
    skipped = np.isinf(together._first.log_z).all(axis=1)
    assert 20 < skipped.sum() < 180
    other = pickle.loads(pickle.dumps(tnqec.Decoder(decoder.problem, threads=2)))
    np.testing.assert_array_equal(other.decode_batch(syndromes[::-1])[::-1], together.prediction)
    alone = [decoder.decode_batch(shot) for shot in syndromes[:30]]
    np.testing.assert_array_equal(alone, together.prediction[:30])
    assert decoder.decode(syndromes[:0]).gap.shape == (0,)


@pytest.mark.parametrize("options", [{"cutoff": 1e-6}, {"max_states": 2**16}, {"beta": 2}])
def test_a_wide_beam_or_another_temperature_gets_the_sweeps(decoder, options):
    assert "screen" in decoder.plan.description
    assert "screen" not in tnqec.Decoder(decoder.problem, **options).plan.description


def test_many_observables():
    problem = tnqec.Problem(codes.bivariate_bicycle(144), noise.depolarizing(0.01))
    syndromes, flips = problem.sample(40, seed=0)
    result = tnqec.decode(problem, syndromes)
    assert np.isinf(result._first.log_z).all(axis=1).sum() > 20
    np.testing.assert_array_equal(result.prediction, flips)
    np.testing.assert_array_equal(result.classes[:, 0], flips)
    assert (result.posterior[:, 0] > 0.99).all()


def test_narrow_sweeps_settle_noisy_shots_without_more_mistakes():
    decoder = tnqec.Decoder(memory(5, 0.012), threads=1)
    syndromes, _ = decoder.problem.sample(150, seed=0)
    result = decoder.decode(syndromes)
    assert np.isinf(result._first.log_z).all(axis=1).mean() > 0.6
    swept = tnqec.decode(decoder.problem, syndromes, method="pruned")
    assert (result.prediction != swept.prediction).sum() <= 1


def test_a_long_count_weighs_a_sample_and_gives_the_same_sums(decoder, monkeypatch):
    syndromes = noisier(decoder.problem, 512, 2.5, seed=2)
    whole = convergence.WeighedShots.every_shot(decoder.decode(syndromes))
    monkeypatch.setattr(convergence, "WEIGHED_IN_FULL", 64)
    sample = convergence.WeighedShots.sample(decoder.decode(syndromes), first_shot=0)
    assert len(sample.shots) < 256 and abs(sample.counts.sum() - 512) < 40
    np.testing.assert_array_equal(sample.result.gap, whole.result.gap[sample.shots])
    risk, sampled = (w.counts @ convergence.measured_risk(w.result) for w in (whole, sample))
    assert risk > 0.3 and sampled == pytest.approx(risk, rel=0.05)
    later = convergence.WeighedShots.sample(decoder.decode(syndromes[300:]), first_shot=300)
    np.testing.assert_array_equal(later.shots + 300, sample.shots[sample.shots >= 300])


def test_close_calls_are_settled_at_almost_no_cost_in_mistakes():
    problem = tnqec.Problem(codes.rotated_surface(11), noise.depolarizing(0.13))
    syndromes, _ = problem.sample(400, seed=0)
    (search,) = tnqec.Decoder(problem, method="pruned")._engine._searches
    shots = search.shots_of(syndromes, None)
    settled, classes, _ = narrow_sweeps(search.sweeper, shots.residuals, RUNNING)
    exact = tnqec.decode(problem, syndromes, method="exact")
    assert settled[exact.gap < LEAST_GAP].mean() > 0.5
    chosen = (exact.classes == (classes ^ shots.origins)[:, None]).all(axis=2)
    lost = exact.posterior.max(axis=1) - exact.posterior[chosen]
    assert lost[settled].sum() < 0.01 * (1 - exact.posterior.max(axis=1)).sum()


def test_a_large_matching_graph_waits_for_a_shot_in_doubt(monkeypatch, decoder):
    monkeypatch.setattr(matching, "MANY_EDGES", 100)
    late = tnqec.Decoder(decoder.problem, threads=2)
    late.decode_batch(np.zeros((1, late.problem.num_checks), np.uint8))
    assert not late._engine._matching._matchers
    ordinary = decoder.problem.sample(8, seed=0)[0]
    assert (late._engine._swept(ordinary, RUNNING, None).error_estimate < CLEAR_ERROR).all()
    assert not late._engine._matching._matchers
    syndromes = noisier(decoder.problem, 200, 4, seed=1)
    np.testing.assert_array_equal(late.decode_batch(syndromes), decoder.decode_batch(syndromes))
    assert late._engine._matching._matchers
