import pickle

import numpy as np
import pytest
from scipy.stats import chisquare

import tnqec
from tests.enumeration import enumerate_bits, enumerate_classes
from tests.random_models import random_code, random_regions
from tnqec._factors import ancestral


def assert_sampled_from(problem, syndromes, log_z, shots=40_000):
    sampled, flips = problem.sample(shots, seed=0)
    row_of = {tuple(syndrome): row for row, syndrome in enumerate(syndromes.tolist())}
    counts = np.zeros(log_z.shape)
    columns = flips @ problem.dimension ** np.arange(flips.shape[1])
    np.add.at(counts, ([row_of[tuple(s)] for s in sampled.tolist()], columns), 1)
    expected = shots * np.exp(log_z) / np.exp(log_z).sum()
    assert not counts[expected == 0].any()
    common = expected > 10
    pooled = [np.append(a[common], a[~common].sum() + 1) for a in (counts, expected)]
    assert chisquare(*pooled).pvalue > 1e-4


@pytest.mark.parametrize(("d", "n"), [(2, 5), (3, 4), (4, 3)])
def test_correlated_noise_is_sampled_exactly(d, n):
    rng = np.random.default_rng(d)
    for trial in range(6):
        code, regions = random_code(rng, n, d), random_regions(rng, n, d, zeros=0.3 * (trial % 2))
        problem = tnqec.Problem(code, tnqec.noise.factored(regions))
        assert_sampled_from(problem, *enumerate_classes(code, regions))


def test_rare_certain_and_likely_errors_are_sampled_exactly():
    checks, observables = np.eye(6, dtype=int), np.ones((1, 6), int)
    priors = [0, 1e-3, 0.2, 0.5, 0.9, 1]
    problem = tnqec.Problem.from_check_matrix(checks, observables, priors)
    assert_sampled_from(problem, *enumerate_bits(checks, observables, priors), shots=200_000)


@pytest.mark.parametrize(("d", "n"), [(2, 5), (3, 3)])
def test_a_wide_noise_graph_uses_a_markov_chain_and_says_so(d, n, monkeypatch):
    monkeypatch.setattr(ancestral, "MAX_ENTRIES", 1)
    rng = np.random.default_rng(d)
    code, regions = random_code(rng, n, d), random_regions(rng, n, d, zeros=0.1)
    problem = tnqec.Problem(code, tnqec.noise.factored(regions))
    with pytest.warns(UserWarning, match="Markov chain"):
        assert_sampled_from(problem, *enumerate_classes(code, regions), shots=20_000)


def test_a_chain_that_cannot_mix_is_refused(monkeypatch):
    monkeypatch.setattr(ancestral, "MAX_ENTRIES", 1)
    equal = np.diag([1.0, 1, 1, 1])
    pairs = [((a, b), equal) for a in range(7) for b in range(a)]
    problem = tnqec.Problem(tnqec.codes.steane(), tnqec.noise.factored(pairs))
    with pytest.raises(ValueError, match="did not equilibrate"):
        problem.sample(10, seed=2)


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
