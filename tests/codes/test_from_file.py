from pathlib import Path

import numpy as np
import pytest
import stim

import tnqec
from tests.saved_files import BINARY_WRITERS, PAULI_WRITERS, TEXT_WRITERS
from tnqec import Code, Problem

MATRIX_WRITERS = TEXT_WRITERS | BINARY_WRITERS


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    texts = {"four": "1111", "three": "1 1 0\n0 1 1", "paulis": "XXXX\nZZZZ", "pair": "1100"}
    for name, text in (texts | {"from_one": "X1 X2\nZ1 Z2", "odd": "1000"}).items():
        Path(name).write_text(text)


def random_stabilizers(rng):
    n = int(rng.integers(2, 8))
    circuit = stim.Circuit(f"I {n - 1}")
    for _ in range(6 * n):
        circuit.append(str(rng.choice(["H", "S", "CX"])), rng.choice(n, 2, replace=False))
    *_, x, z, _, _ = circuit.to_tableau().to_numpy()
    return np.hstack([x, z])[: rng.integers(1, n)].astype(np.int64)


def test_random_codes_come_back_through_every_format():
    rng = np.random.default_rng(3)
    for name, write in [*MATRIX_WRITERS.items(), *PAULI_WRITERS.items()]:
        code = Code(random_stabilizers(rng))
        if name != "named.npz":
            Path(name).write_bytes(write(code.stabilizers))
            Path(f"l{name}").write_bytes(write(code.logicals[::-1]))
            loaded = Code.from_file(stabilizers=name, logicals=f"l{name}")
            np.testing.assert_array_equal(loaded.stabilizers, code.stabilizers)
            np.testing.assert_array_equal(loaded.logicals, code.logicals[::-1])


def test_css_halves_from_one_archive():
    code = tnqec.codes.rotated_surface(3, 5)
    (sx, sz), (lx, lz) = np.hsplit(code.stabilizers, 2), np.hsplit(code.logicals, 2)
    np.savez("c", hx=sx[sx.any(axis=1)], hz=sz[sz.any(axis=1)], lx=lx[:1], lz=lz[1:])
    loaded = Code.from_file(hx="c.npz", hz="c.npz", lx="c.npz", lz="c.npz")
    np.testing.assert_array_equal(loaded.stabilizers, code.stabilizers)
    np.testing.assert_array_equal(loaded.logicals, code.logicals)


def test_sparse_lists_take_their_length_from_each_other():
    Path("gauge").write_text("X0 X1\nX2 X3\nZ0 Z2\nZ1 Z3")
    Path("logicals").write_text("Z0 Z1")
    code = Code.from_file(gauge="gauge", logicals="logicals")
    assert (code.n, code.k, code.logicals.tolist()) == (4, 1, [[0, 0, 0, 0, 1, 1, 0, 0]])
    assert Code.from_file("paulis").k == 2


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"path": "four"}, "holds a matrix.*hx or hz.*stabilizers.*checks"),
        ({}, "in one way"),
        ({"path": "paulis", "hx": "four"}, "in one way"),
        ({"hx": "four"}, "hx alone"),
        ({"hx": "paulis", "hz": "four"}, "holds Pauli operators"),
        ({"hx": "four", "hz": "three"}, r"hx \(four\) has 4, hz \(three\) has 3"),
        ({"hx": "four", "hz": "odd"}, "four, odd: .*do not commute"),
        ({"hx": "four", "hz": "four", "logicals": "pair"}, "differ in their number of qubits"),
        ({"stabilizers": "three"}, "3 columns"),
        ({"path": "from_one"}, "counted from 0"),
    ],
)
def test_nothing_is_guessed(files, message):
    with pytest.raises(ValueError, match=message):
        Code.from_file(**files)


def test_a_classical_code_has_a_class_for_each_error():
    Path("priors").write_text("0.1\n0.2\n0.3")
    problem = Problem.from_file(checks="three", priors="priors")
    assert problem.observables.toarray().tolist() == [[0, 0, 1]]
    weights = np.exp(tnqec.decode(problem, [1, 0], method="exact").log_z)
    np.testing.assert_allclose(weights, [0.1 * 0.8 * 0.7, 0.9 * 0.2 * 0.3])
    given = Problem.from_file(checks="four", observables="pair", priors=0.1)
    assert given.observables.toarray().tolist() == [[1, 1, 0, 0]]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"path": "three"}, "checks="),
        ({"path": "three", "priors": 0.1}, "by name"),
        ({"checks": "three"}, "needs priors"),
        ({"checks": "three", "priors": "three"}, "one row or one column"),
    ],
)
def test_a_problem_must_be_told_what_a_matrix_is(arguments, message):
    with pytest.raises(ValueError, match=message):
        Problem.from_file(**arguments)


def test_real_codes_have_their_published_sizes(data):
    folder = data / "matrices"
    steane = Code.from_file(hx=folder / "steane.mtx", hz=folder / "steane.mtx")
    bicycle = Code.from_file(hx=folder / "GB_10_w6_X.mtx", hz=folder / "GB_10_w6_Z.mtx")
    half = Code.from_file(hx=folder / "hx_surface_5.npz", lx=folder / "lx_surface_5.npz")
    assert [(steane.n, steane.k), (bicycle.n, bicycle.k), half.n] == [(7, 1), (10, 2), 41]
    assert Problem.from_file(checks=folder / "mkmn_16_4_6.txt", priors=0.1).num_observables == 4


def test_noise_that_no_logical_sees_is_not_taken_for_a_perfect_code():
    code = tnqec.Code(["XXI", "IXX"], logicals=["XII"])
    with pytest.warns(UserWarning, match="no shot can fail"):
        tnqec.Problem(code, tnqec.noise.bit_flip(0.1)).sample(10)
    assert tnqec.Problem(code, tnqec.noise.phase_flip(0.5)).sample(50, seed=1)[1].any()
