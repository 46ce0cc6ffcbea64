"""stim's models, including the cases that are easy to get wrong."""

import numpy as np
import pytest
import stim

import tnqec
from tests.enumeration import enumerate_bits


def weights(text, syndrome, **options):
    return np.exp(tnqec.decode(stim.DetectorErrorModel(text), syndrome, **options).log_z)


def enumerate_lines(dem):
    """Each error line is its own variable, read through stim's instruction objects."""
    lines = [line for line in dem.flattened() if line.type == "error"]
    checks = np.zeros((dem.num_detectors, len(lines)), int)
    observables = np.zeros((dem.num_observables, len(lines)), int)
    for column, line in enumerate(lines):
        for target in line.targets_copy():
            if not target.is_separator():
                (checks if target.is_relative_detector_id() else observables)[
                    target.val, column
                ] ^= 1
    return enumerate_bits(checks, observables, [line.args_copy()[0] for line in lines])


@pytest.mark.parametrize(
    ("text", "syndrome", "expected"),
    [
        ("error(0.1) D0 D1 ^ D1 D2 L0", [1, 0, 1], [0, 0.1]),
        ("error(0.1) D0 D0 L0", [0], [0.9, 0.1]),
        ("error(0.1) D0 L0 ^ D1 L0", [1, 1], [0.1, 0]),
        ("error(0.1) D0\nerror(0.2) D0 L0", [1], [0.08, 0.18]),
        ("error(0.3) L0\nerror(0.4)", [], [0.7, 0.3]),
        ("error(0) D0 L0\nerror(0.5) D0", [1], [0.5, 0]),
        ("error(1) D0 L0\nerror(0.75) D0", [0], [0, 0.75]),
        ("error(1) D0 L0\nerror(1) D0 L0", [0], [1, 0]),
        ("", [], [1]),
        ("error(0.25) D0", [1], [0.25]),
        ("detector D1\nlogical_observable L1\nerror(0.25) D0 L0", [1, 0], [0, 0.25, 0, 0]),
        ("repeat 2 {\nerror[a)b ^ D9](0.25) D0 L0\nshift_detectors(1) 1\n}", [0, 1], [0, 3 / 16]),
    ],
)
def test_known_traps(text, syndrome, expected):
    np.testing.assert_allclose(weights(text, syndrome), expected, rtol=1e-12)


def test_lines_with_the_same_effect_merge_and_can_be_traced():
    text = "error(0.1) D0 L0\nerror(0.15) D0\nerror(0.1) L0 ^ D0"
    assert tnqec.Problem.from_dem(stim.DetectorErrorModel(text)).lines == ((0, 2), (1,))
    np.testing.assert_allclose(weights(text, [1], beta=np.inf), [0.15 * 0.82, 0.85 * 0.18])


def test_probabilities_keep_every_digit():
    p = 1 / 3 * 1e-7
    np.testing.assert_allclose(weights(f"error({p!r}) D0", [1]), [p], rtol=1e-14)


def test_seventy_independent_observables():
    p = np.linspace(0.01, 0.4, 70)
    text = "\n".join(f"error({p[i]}) D{i} L{i}\nerror(0.2) D{i}" for i in range(70))
    result = tnqec.decode(stim.DetectorErrorModel(text), np.ones(70, int))
    flipped, kept = 0.8 * p, 0.2 * (1 - p)
    costs = np.sort(np.abs(np.log(flipped / kept)))
    best = np.log(np.maximum(flipped, kept)).sum()
    subsets = np.sort((np.arange(256)[:, None] >> np.arange(8) & 1) @ costs[:8])[:8]
    np.testing.assert_array_equal(result.prediction, flipped > kept)
    np.testing.assert_allclose(result.log_z, best - subsets)
    np.testing.assert_allclose(result.log_z, np.log(np.where(result.classes, flipped, kept)).sum(1))
    np.testing.assert_allclose(result.marginals, flipped / (flipped + kept))
    np.testing.assert_allclose(result.posterior, np.exp(result.log_z) / np.prod(flipped + kept))
    assert result.gap == pytest.approx(costs[0])


def test_a_chain_with_an_observable_on_each_of_a_hundred_errors():
    checks = np.eye(99, 100) + np.eye(99, 100, 1)
    error = np.arange(100) % 7 == 0
    result = tnqec.decode(
        tnqec.Problem.from_check_matrix(checks, np.eye(100), 0.1), checks @ error % 2
    )
    np.testing.assert_array_equal(result.classes[:2], [error, ~error])
    assert np.isneginf(result.log_z[2:]).all()
    assert result.gap == pytest.approx(70 * np.log(9))


@pytest.mark.parametrize(
    "name",
    [
        "cod4.dem",
        "negative_weight_circuit.dem",
        "negative_weight_circuit.stim",
        "tagged_circuit.stim",
        "tagged_dem.dem",
        "three_errors.dem",
    ],
)
def test_other_peoples_models_match_enumeration(data, name):
    path = data / "stim-formats" / name
    if name.endswith(".stim"):
        dem = stim.Circuit.from_file(path).detector_error_model()
    else:
        dem = stim.DetectorErrorModel.from_file(path)
    syndromes, expected = enumerate_lines(dem)
    np.testing.assert_allclose(tnqec.decode(path, syndromes).log_z, expected, atol=1e-12)


def test_a_wide_model_loads_and_is_refused(data):
    problem = tnqec.Problem.from_file(
        data / "stim-formats/toric_code_unrotated_memory_x_5_0.005.dem"
    )
    with pytest.raises(ValueError, match=r"frontier of \d+ bits.*max_memory is 2 GiB"):
        tnqec.Decoder(problem, method="exact")


@pytest.mark.parametrize("experiment", ["d3_r01", "d3_r03", "d3_r05", "d3_r09"])
def test_sycamore_predictions_match_the_published_tensor_network(data, experiment):
    folder = data / "sycamore" / experiment
    published = np.loadtxt(folder / "obs_flips_predicted_by_tensor_network_contraction.01")
    packed = np.fromfile(folder / "detection_events.b8", np.uint8).reshape(len(published), -1)
    differences = 0
    for parity, model in enumerate(["pij_from_odd_for_even.dem", "pij_from_even_for_odd.dem"]):
        decoder = tnqec.Decoder(folder / model)
        prediction = decoder.decode_batch(packed[parity::2], bit_packed_shots=True)
        differences += (prediction[:, 0] != published[parity::2]).sum()
    assert differences <= 50
