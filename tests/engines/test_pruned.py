"""With nothing cut, the pruned sweep is exact."""

import numpy as np
import pytest
import stim

import tnqec
from tests.enumeration import enumerate_bits, enumerate_classes, every_vector
from tests.random_models import random_code, random_regions


def uncut(problem, syndromes, **options):
    return tnqec.decode(problem, syndromes, method="pruned", cutoff=0, threads=1, **options)


@pytest.mark.parametrize("beta", [1, 0, 0.4, 300, np.inf])
@pytest.mark.parametrize(("n", "d"), [(5, 2), (3, 3), (3, 4), (2, 6)])
def test_overlapping_factors_with_zeros_match_enumeration(n, d, beta):
    for seed in range(4):
        rng = np.random.default_rng(seed)
        code, regions = random_code(rng, n, d), random_regions(rng, n, d, zeros=0.3 * (seed % 2))
        if d ** len(code.logicals) > 256:
            continue
        syndromes, expected = enumerate_classes(code, regions, beta)
        kept = expected.max(axis=1) > -np.inf
        problem = tnqec.Problem(code, tnqec.noise.factored(regions))
        result = uncut(problem, syndromes[kept], beta=beta)
        np.testing.assert_allclose(result.log_z, expected[kept], atol=1e-9)
        assert not result.error_estimate.any()


@pytest.mark.filterwarnings("ignore:.*impossible under the model")
@pytest.mark.parametrize("seed", range(12))
def test_any_priors_match_enumeration_and_impossible_shots_are_told_apart(seed):
    rng = np.random.default_rng(seed)
    checks, observables = rng.random((6, 11)) < 0.25, rng.random((seed % 5, 11)) < 0.4
    priors = rng.choice([0, 1e-200, 0.01, 0.2, 0.5, 0.9, 1], 11)
    problem = tnqec.Problem.from_check_matrix(checks, observables if seed % 5 else None, priors)
    syndromes = every_vector(6, 2)
    exact = tnqec.decode(problem, syndromes, method="exact")
    np.testing.assert_allclose(uncut(problem, syndromes).log_z, exact.log_z, atol=1e-9)
    default = tnqec.decode(problem, syndromes, method="pruned")
    np.testing.assert_array_equal(default.ok, exact.ok)
    np.testing.assert_array_equal(default.log_z == -np.inf, exact.log_z == -np.inf)

    priors[priors == 1e-200] = 1e-3
    problem = tnqec.Problem.from_check_matrix(checks, observables if seed % 5 else None, priors)
    syndromes, expected = enumerate_bits(checks.astype(int), observables.astype(int), priors)
    np.testing.assert_allclose(uncut(problem, syndromes).log_z, expected, atol=1e-9)


def test_a_circuit_with_heralds_and_exclusive_outcomes_matches_the_exact_engine():
    circuit = stim.Circuit("""
        R 0 1 2 3 4
        REPEAT 3 {
            HERALDED_ERASE(0.1) 0 2 4
            DETECTOR rec[-1]
            DETECTOR rec[-2]
            DETECTOR rec[-3]
            CX 0 1 2 3 2 1 4 3
            PAULI_CHANNEL_2(0.1, 0, 0, 0.2, 0, 0.01, 0, 0, 0, 0, 0, 0, 0, 0, 0) 2 1 4 3
            MR 1 3
            DETECTOR rec[-1]
            DETECTOR rec[-2]
        }
        M 0
        OBSERVABLE_INCLUDE(0) rec[-1]
    """)
    syndromes = circuit.compile_detector_sampler(seed=0).sample(50)
    exact = tnqec.decode(circuit, syndromes, method="exact")
    np.testing.assert_allclose(uncut(circuit, syndromes).log_z, exact.log_z, atol=1e-9)
    default = tnqec.decode(circuit, syndromes, method="pruned")
    np.testing.assert_allclose(default.posterior, exact.posterior, atol=1e-5)


@pytest.mark.parametrize(
    ("model", "syndrome", "expected"),
    [
        ("", [], [0.0]),
        ("detector D0\nlogical_observable L0", [0], [0.0, -np.inf]),
        ("error(0.25) L0", [], np.log([0.75, 0.25])),
        ("error(1) D0 L0", [1], [-np.inf, 0.0]),
    ],
)
def test_degenerate_models(model, syndrome, expected):
    result = tnqec.decode(stim.DetectorErrorModel(model), syndrome, method="pruned")
    np.testing.assert_allclose(result.log_z, expected, atol=1e-12)
