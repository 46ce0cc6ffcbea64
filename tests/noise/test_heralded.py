import numpy as np
import pytest

import tnqec
from tests.enumeration import every_vector, pauli_weights
from tests.noise.distributions import assert_noise_is
from tests.random_models import random_code, random_regions
from tnqec import codes, noise


def with_losses(background, n, d, p, missed=0, false_alarm=0, spread=0, pairs=()):
    """Errors, weights and flags: go through who leaks, who is scrambled, and who is flagged."""
    p, spread = np.broadcast_to(p, n), np.broadcast_to(spread, n)
    links = [*pairs, *((b, a) for a, b in pairs)]
    patterns = every_vector(n, 2)
    weights = np.zeros((len(patterns), d ** (2 * n)))
    for leaked in patterns:
        flagging = np.where(leaked, 1 - missed, false_alarm)
        flagged = np.where(patterns, flagging, 1 - flagging).prod(axis=1)
        paulis = background.reshape((d,) * (2 * n))
        hits = [(q, 1) for q in range(n) if leaked[q]]
        for q, chance in hits + [(b, spread[a]) for a, b in links if leaked[a]]:
            paulis = (1 - chance) * paulis + chance * paulis.mean((q, n + q), keepdims=True)
        weights += np.where(leaked, p, 1 - p).prod() * np.outer(flagged, paulis)
    errors = np.tile(every_vector(2 * n, d), (len(patterns), 1))
    return errors, weights.ravel(), np.repeat(patterns, d ** (2 * n), axis=0)


def backgrounds(kind, n, d):
    errors = every_vector(2 * n, d)
    if kind == "none":
        return None, pauli_weights(errors, [])
    if kind == "independent":
        table = np.zeros((d, d))
        table[:, 0] = [0.8] + [0.2 / (d - 1)] * (d - 1)
        return noise.bit_flip(0.2), pauli_weights(errors, [([q], table) for q in range(n)])
    regions = random_regions(np.random.default_rng(1), n, d)
    weights = pauli_weights(errors, regions)
    return noise.markov_random_field(regions), weights / weights.sum()


@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize("kind", ["none", "independent", "correlated"])
def test_erasure_flags_follow_the_stabilizers(d, kind):
    code, p = random_code(np.random.default_rng(d), 3, d), [0.1, 0.5, 0.3]
    background, weights = backgrounds(kind, 3, d)
    assert_noise_is(code, noise.erasure(p, background), *with_losses(weights, 3, d, p))


@pytest.mark.parametrize(("d", "kind"), [(2, "none"), (2, "correlated"), (3, "independent")])
@pytest.mark.parametrize(
    "options",
    [
        {"missed": 0.2, "false_alarm": 0.1},
        {"spread": 0.4},
        {"missed": 0.3, "false_alarm": 0.05, "spread": [0.2, 0, 1]},
    ],
)
def test_leakage_may_be_misreported_and_spread(d, kind, options):
    background, weights = backgrounds(kind, 3, d)
    expected = with_losses(weights, 3, d, 0.25, pairs=[(0, 1), (1, 2)], **options)
    model = noise.leakage(0.25, background, **options)
    assert_noise_is(codes.repetition(3, dimension=d), model, *expected)


def test_the_flags_of_a_background_come_first():
    errors, inner, flags = with_losses(backgrounds("none", 2, 2)[1], 2, 2, 0.3, missed=0.5)
    parts = [with_losses(given, 2, 2, 0.1) for given in inner.reshape(4, -1)]
    errors, weights, outer = map(np.concatenate, zip(*parts, strict=True))
    model = noise.erasure(0.1, noise.leakage(0.3, missed=0.5))
    flags = np.hstack([np.repeat(flags, 4, axis=0), outer])
    assert_noise_is(tnqec.Code(["ZZ"]), model, errors, weights, flags)


def test_fewer_erasures_than_the_distance_are_always_corrected():
    code = codes.rotated_surface(5)
    problem = tnqec.Problem(code, noise.erasure(0.2))
    syndromes, flips = problem.sample(500, seed=0)
    few = syndromes[:, -code.n :].sum(axis=1) < 5
    assert flips[few].any()
    prediction = tnqec.decode(problem, syndromes[few], method="exact").prediction
    np.testing.assert_array_equal(prediction, flips[few])


def test_bad_input_names_the_cause():
    with pytest.raises(TypeError, match="background must be a noise model"):
        noise.erasure(0.1, 0.01)
    with pytest.raises(ValueError, match="missed is 2"):
        noise.leakage(0.1, missed=2)
    with pytest.raises(ValueError, match="Give fewer pairs"):
        tnqec.Problem(codes.toric(3, dimension=7), noise.leakage(0.1, spread=0.1))
    with pytest.raises(ValueError, match="Call marginals with this code"):
        tnqec.Problem(codes.steane(), noise.marginals(codes.five_qubit(), noise.erasure(0.1)))
