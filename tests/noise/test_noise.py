import numpy as np
import pytest

import tnqec
from tests.enumeration import by_class, enumerate_classes, every_vector, measured
from tests.random_models import random_code, random_regions
from tnqec import noise

pytestmark = pytest.mark.filterwarnings("ignore:.*impossible under the model")


@pytest.mark.parametrize(
    ("model", "table"),
    [
        (noise.depolarizing(0.3), [[0.7, 0.1], [0.1, 0.1]]),
        (noise.depolarizing(1), [[0, 1 / 3], [1 / 3, 1 / 3]]),
        (noise.bit_flip(0.3), [[0.7, 0], [0.3, 0]]),
        (noise.phase_flip(0.3), [[0.7, 0.3], [0, 0]]),
        (noise.pauli(0.1, 0.2, 0.3), [[0.4, 0.3], [0.1, 0.2]]),
        (noise.pauli(0.7, 0.2, 0.1), [[0, 0.1], [0.7, 0.2]]),
        (noise.pauli(0, 0.2, 0), [[0.8, 0], [0, 0.2]]),
        (noise.biased(0.5, 4), [[0.5, 0.4], [0.05, 0.05]]),
        (noise.biased(0.5, np.inf), [[0.5, 0.5], [0, 0]]),
        (noise.factored([([q], [4, 1, 2, 3]) for q in range(4)]), [[4, 3], [1, 2]]),
        (noise.depolarizing(0.8), [[0.2, 0.1, 0.1], [0.1] * 3, [0.1] * 3]),
        (noise.bit_flip(0.2), [[0.8, 0, 0], [0.1, 0, 0], [0.1, 0, 0]]),
        (noise.pauli(0.2, 0.2, 0.4), [[0.2, 0.2, 0.2], [0.1, 0.05, 0.05], [0.1, 0.05, 0.05]]),
    ],
)
def test_named_noise_has_the_stated_table(model, table):
    n = 4 if len(table) == 2 else 3
    code = random_code(np.random.default_rng(1), n, len(table))
    syndromes, expected = enumerate_classes(code, [([q], table) for q in range(n)])
    result = tnqec.decode(tnqec.Problem(code, model), syndromes)
    np.testing.assert_allclose(result.log_z, expected, atol=1e-12)


def test_rates_may_differ_by_qubit_and_are_copied():
    code, rates = tnqec.codes.five_qubit(), np.array([0, 0.1, 0.2, 0.3, 1])
    regions = [([q], [[1 - p, 0.05 * (q < 4)], [p, 0]]) for q, p in enumerate(rates)]
    for _, table in regions:
        table[0][0] -= table[0][1]
    model = noise.pauli(rates, 0, [0.05] * 4 + [0])
    rates[:] = 0
    syndromes, expected = enumerate_classes(code, regions)
    np.testing.assert_allclose(tnqec.decode(tnqec.Problem(code, model), syndromes).log_z, expected)


def test_a_two_qubit_table_follows_the_order_of_its_qubits():
    table = np.zeros((4, 4))
    table[1, 3] = 1  # X on qubit 2 and Z on qubit 0.
    code = tnqec.codes.steane()
    syndromes, _ = tnqec.Problem(code, noise.factored([((2, 0), table)])).sample(1)
    error = tnqec.Code(["ZIXIIII"]).stabilizers
    np.testing.assert_array_equal(syndromes, measured(code.stabilizers, error, 2))


@pytest.mark.parametrize("d", [2, 3])
def test_overlapping_errors_multiply(d):
    rng = np.random.default_rng(d)
    code, regions = random_code(rng, 3, d), random_regions(rng, 3, d, zeros=0.2)
    weights = np.zeros((d,) * 6)
    weights.flat[0] = 1
    for qubits, table in regions:
        axes = [v for q in qubits for v in (q, 3 + q)]
        weights = sum(
            table[shift] * np.roll(weights, shift, axes) for shift in np.ndindex(table.shape)
        )
    errors = every_vector(6, d)
    outcomes = measured(code.stabilizers, errors, d), measured(code.logicals, errors, d)
    syndromes, expected = by_class(*outcomes, weights.ravel(), d)
    problem = tnqec.Problem(code, noise.overlapping(regions))
    np.testing.assert_allclose(tnqec.decode(problem, syndromes).log_z, expected, atol=1e-10)
    hamiltonian = problem.hamiltonian()
    assert tnqec.log_partition(hamiltonian) - hamiltonian.log_degeneracy == pytest.approx(
        expected[0, 0]
    )


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: noise.depolarizing(-0.1), "p is negative"),
        (lambda: noise.bit_flip([0.1, np.nan]), r"p\[1\] is NaN"),
        (lambda: noise.bit_flip(1.5), "between 0 and 1"),
        (lambda: noise.bit_flip([0.1] * 6), "6 rates, but there are 7 qubits"),
        (lambda: noise.pauli(0.5, 0.5, 0.1), "at most 1"),
        (lambda: noise.pauli([0.1] * 7, [0.1] * 6, 0), "differ in length"),
        (lambda: noise.biased(0.1, -1), "bias is -1"),
        (lambda: noise.factored([((0, 1), np.ones(4))]), r"needs shape \(4, 4\)"),
        (lambda: noise.factored([((0,), np.ones((3, 3)))]), "dimension 3, but the code's is 2"),
        (lambda: noise.factored([((0,), [1, -1, 0, 0])]), "negative"),
        (lambda: noise.factored([((0,), [0, 0, 0, 0])]), "all zeros"),
        (lambda: noise.factored([((7,), np.ones(4))]), "names qubit 7"),
        (lambda: noise.factored([((1, 1), np.ones((4, 4)))]), "each once"),
    ],
)
def test_bad_noise_names_the_cause(build, message):
    with pytest.raises(ValueError, match=message):
        tnqec.Problem(tnqec.codes.steane(), build())
