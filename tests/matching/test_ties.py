import pickle

import numpy as np
import pytest

import tnqec
from tnqec.matching import space_time_model


def test_a_tie_falls_either_way_equally_often():
    problem = tnqec.Problem(tnqec.codes.repetition(12), tnqec.noise.bit_flip(0.1))
    errors = np.zeros((924, 24), np.uint8)
    errors[:, :12] = [[i >> b & 1 for b in range(12)] for i in range(4096) if i.bit_count() == 6]
    syndromes = errors @ problem.checks.T % 2
    first, second = (tnqec.decode(problem, syndromes, method="matching", seed=s) for s in (1, 2))
    assert 0.4 < (first.prediction != second.prediction).any(axis=1).mean() < 0.6
    np.testing.assert_allclose(first.correction[:, :12].mean(axis=0), 0.5, atol=0.1)


def test_random_ties_keep_the_weight_and_ignore_batching():
    problem = tnqec.Problem(tnqec.codes.toric(4), tnqec.noise.bit_flip(0.12))
    syndromes, _ = problem.sample(200, seed=1)
    decoder = tnqec.Decoder(problem, method="matching", seed=1)
    random, fixed = decoder.decode(syndromes), tnqec.decode(problem, syndromes, method="matching")
    assert (random.prediction != fixed.prediction).any()
    assert (random.correction.sum(axis=1) == fixed.correction.sum(axis=1)).all()
    assert (random.correction @ problem.observables.T % 2 == random.prediction).all()
    copy = pickle.loads(pickle.dumps(decoder))
    assert (copy.decode_batch(syndromes[50:]) == random.prediction[50:]).all()


@pytest.mark.parametrize(("time_weight", "flips"), [(1.9, False), (2.1, True)])
def test_weights_choose_between_a_misreading_and_two_flips(time_weight, flips):
    model = space_time_model(tnqec.codes.repetition(3), rounds=2, time_weight=time_weight)
    correction = tnqec.decode(model, [1, 0, 1, 0, 0, 0], method="matching").correction
    assert correction.sum() == 1 + flips
