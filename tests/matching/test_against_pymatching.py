import numpy as np
import pymatching
import pytest
import stim

import tnqec

METHODS = ["matching", "correlated_matching"]


def surface_circuit(distance, p=0.01):
    return stim.Circuit.generated(
        "surface_code:rotated_memory_x",
        distance=distance,
        rounds=4,
        after_clifford_depolarization=p,
        before_measure_flip_probability=p,
    )


def pymatching_predictions(dem, shots, method):
    correlated = method == "correlated_matching"
    peer = pymatching.Matching.from_detector_error_model(dem, enable_correlations=correlated)
    return peer.decode_batch(shots, enable_correlations=correlated)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("distance", [3, 4, 5])
def test_a_decomposed_model_gives_pymatchings_predictions(method, distance):
    dem = surface_circuit(distance).detector_error_model(decompose_errors=True)
    shots = dem.compile_sampler(seed=1).sample(2000)[0]
    result = tnqec.decode(dem, shots, method=method)
    np.testing.assert_array_equal(result.prediction, pymatching_predictions(dem, shots, method))
    assert result.method == method and result.ok.all() and (result.error_estimate == 1).all()


@pytest.mark.parametrize(
    ("path", "method"),
    [
        ("sycamore/d5_r03/pij_from_even_for_odd.dem", "matching"),
        ("sycamore/d5_r03/pij_from_even_for_odd.dem", "correlated_matching"),
        ("stim-formats/negative_weight_circuit.dem", "matching"),
        ("stim-formats/tagged_dem.dem", "correlated_matching"),
    ],
)
def test_real_models_give_pymatchings_predictions(data, path, method):
    dem = stim.DetectorErrorModel.from_file(data / path)
    shots = dem.compile_sampler(seed=1).sample(2000)[0]
    ours = tnqec.decode(dem, shots, method=method).prediction
    np.testing.assert_array_equal(ours, pymatching_predictions(dem, shots, method))


@pytest.mark.parametrize("method", METHODS)
def test_our_own_decomposition_is_as_good_as_stims(method):
    circuit = surface_circuit(5)
    shots, flips = circuit.compile_detector_sampler(seed=1).sample(4000, separate_observables=True)
    theirs = pymatching_predictions(
        circuit.detector_error_model(decompose_errors=True), shots, method
    )
    for source in (circuit.detector_error_model(), circuit):
        ours = tnqec.decode(source, shots, method=method).prediction
        assert (ours != flips).sum() <= (theirs != flips).sum() + 3 * (ours != theirs).sum() ** 0.5


@pytest.mark.parametrize("method", METHODS)
def test_corrections_of_a_circuit_have_the_syndrome_and_class_and_are_light(method):
    problem = tnqec.Problem.from_dem(surface_circuit(4).detector_error_model(decompose_errors=True))
    shots, _ = problem.sample(200, seed=2)
    result = tnqec.decode(problem, shots, method=method)
    np.testing.assert_array_equal(result.correction @ problem.checks.T % 2, shots)
    np.testing.assert_array_equal(result.correction @ problem.observables.T % 2, result.prediction)
    assert result.correction.sum() < shots.sum()
