"""Every engine on the same seeded random models, through all that a Result promises."""

import numpy as np
import pytest
import stim

import tnqec
from tests.enumeration import by_class, enumerate_classes, every_vector
from tests.random_models import random_code, random_regions

pytestmark = pytest.mark.filterwarnings("ignore:.*impossible under the model")

UNTRUNCATED = {
    "auto": {},
    "exact": {},
    "pruned": {"cutoff": 0},
    "mps": {"max_bond": 64},
    "hotrg": {"max_bond": 64},
    "ctmrg": {"max_bond": 64},
}


def random_error_model(rng):
    """Repeated, cancelling and empty targets, odd probabilities, and patchy coordinates."""
    lines, effects, priors = [], np.zeros((9, 7), int), rng.choice([0, 0.01, 0.2, 0.5, 0.8, 1], 9)
    names = [*(f"D{i}" for i in range(5)), "L0", "L1"]
    for effect, p in zip(effects, priors, strict=True):
        parts = [rng.integers(7, size=rng.integers(1, 4)) for _ in range(rng.integers(3))]
        for part in parts:
            np.add.at(effect, part, 1)
        lines.append(f"error({p}) " + " ^ ".join(" ".join(names[t] for t in q) for q in parts))
    for i in range(5):
        position = ", ".join(map(str, rng.integers(3, size=rng.choice([0, 2, 3, 3]))))
        lines.append(f"detector({position}) D{i}" if position else f"detector D{i}")
    errors = every_vector(9, 2)
    outcomes, weights = errors @ effects % 2, np.where(errors, priors, 1 - priors).prod(axis=1)
    model = stim.DetectorErrorModel("\n".join([*lines, "logical_observable L1"]))
    return tnqec.Problem.from_dem(model), *by_class(outcomes[:, :5], outcomes[:, 5:], weights, 2)


def random_coded_model(rng):
    d, n = [(2, 4), (3, 3)][rng.integers(2)]
    code, regions = random_code(rng, n, d), random_regions(rng, n, d, zeros=0.2)
    return tnqec.Problem(code, tnqec.noise.factored(regions)), *enumerate_classes(code, regions)


@pytest.mark.parametrize("model", [random_error_model, random_coded_model])
@pytest.mark.parametrize("method", UNTRUNCATED)
def test_results_match_enumeration(method, model):
    for seed in range(5):
        rng = np.random.default_rng(seed)
        problem, syndromes, expected = model(rng)
        chosen = rng.permutation(len(syndromes))[:6]
        syndromes, expected, d = syndromes[chosen], expected[chosen], problem.dimension
        result = tnqec.decode(problem, syndromes, method=method, threads=1, **UNTRUNCATED[method])
        np.testing.assert_allclose(result.log_z, expected, atol=1e-7)
        ok = expected.max(axis=1) > -np.inf
        np.testing.assert_array_equal(result.ok, ok)
        errors, predicted = result.correction[ok], result.prediction[ok]
        np.testing.assert_array_equal(errors @ problem.checks.T % d, syndromes[ok])
        np.testing.assert_array_equal(errors @ problem.observables.T % d, predicted)
        columns = predicted @ d ** np.arange(problem.num_observables)
        np.testing.assert_allclose(expected[ok, columns], expected[ok].max(axis=1), atol=1e-7)
