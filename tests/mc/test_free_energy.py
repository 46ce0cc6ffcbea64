"""The chain of single bonds against exact decoding."""

import numpy as np
import pytest

import tnqec
from tnqec import codes, noise

HERE = {"seed": 1, "workers": 1, "rungs": 2, "sweeps": 1024}


def exact_costs(problem, costs, beta=1.0):
    d = problem.dimension
    errors = costs.errors.astype(int)
    log_z = tnqec.decode(problem, errors @ problem.checks.T % d, method="exact", beta=beta).log_z
    own, digits = errors @ problem.observables.T % d, d ** np.arange(problem.num_observables)
    columns = np.c_[own @ digits, (own[:, None] + costs.classes) % d @ digits]
    picked = np.take_along_axis(log_z, columns, axis=1)
    return (picked[:, :1] - picked[:, 1:]) / beta


@pytest.mark.parametrize(
    ("problem", "kernel", "temperature", "classes"),
    [
        (tnqec.Problem(codes.toric(4), noise.bit_flip(0.12)), "multispin", 1.0, 3),
        (tnqec.Problem(codes.toric(3), noise.bit_flip(0.12)), "general", 1.3, 3),
        (tnqec.Problem(codes.planar(3), noise.pauli(0, 0.15, 0)), "auto", 1.0, 1),
        (tnqec.Problem(codes.planar(3, dimension=3), noise.bit_flip(0.2)), "auto", 1.0, 2),
    ],
)
def test_costs_match_exact_contraction_within_their_errors(problem, kernel, temperature, classes):
    costs = tnqec.mc.free_energy_cost(
        problem, temperature=temperature, samples=64, kernel=kernel, **HERE
    )
    exact = exact_costs(problem, costs, 1 / temperature)
    assert costs.cost.shape[1] == classes and costs.complete and costs.equilibrated
    scores = (costs.cost - exact) / costs.cost_error
    assert 0.5 < scores.std() < 1.4 and abs(scores.mean()) < 0.4
    assert np.median(costs.cost_error) < 0.3
    assert (costs.posterior_failure is None) == (temperature != 1)
    assert abs(costs.failure.value - np.mean(exact.min(axis=1) < 0)) < 0.08


def test_a_named_model_fails_as_often_as_the_exact_decoder():
    costs = tnqec.mc.free_energy_cost("rbim", size=5, p=0.1, samples=512, **HERE)
    problem = tnqec.Problem(codes.toric(5), noise.bit_flip(0.1))
    expected = (
        1 - tnqec.decode(problem, problem.sample(20_000, seed=1)[0]).posterior.max(axis=1).mean()
    )
    for value, error in (costs.failure, costs.posterior_failure):
        assert abs(value - expected) < 3.5 * error < 0.07
    assert costs.logicals.sum(axis=1).tolist() == [5, 5, 10]
    exact = exact_costs(problem, costs).mean(axis=0) * costs.temperature
    np.testing.assert_allclose([mean.value for mean in costs.mean], exact, atol=0.05)


def test_a_bare_hamiltonian_has_no_logicals():
    with pytest.raises(ValueError, match="Give a Problem"):
        tnqec.mc.free_energy_cost(tnqec.Hamiltonian.from_terms([((0, 1), 1.0)]), temperature=1)
