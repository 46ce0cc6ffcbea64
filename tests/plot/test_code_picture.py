import numpy as np
import pytest

import tnqec
from tnqec import codes, noise, plot


def test_error_syndrome_and_correction_stand_where_they_belong(ax, places):
    assert plot.code(codes.rotated_surface(3), "____X____", correction="Z________", ax=ax) is ax
    assert places("error") == [[1, 1]]
    assert places("correction") == [[0, 0]]
    assert places("syndrome") == [[0.5, 1.5], [1.5, 0.5]]


def test_a_syndrome_wraps_round_the_torus(ax, places, drawn):
    plot.code(codes.toric(4), "X" + "_" * 31, ax=ax)
    assert places("error") == [[0.5, 0]]
    assert places("syndrome") == [[0.5, 0.5], [0.5, 3.5]]
    assert max(np.ptp(face, axis=0).max() for face in drawn("X faces")) == pytest.approx(1)


def test_flags_and_corrections_of_noise_with_its_own_variables(ax, places):
    code, model = codes.rotated_surface(3), noise.erasure(0.1, noise.ising(1, 0.1))
    vector = np.zeros(tnqec.Problem(code, model).num_variables, int)
    vector[[4, 18 + 4, 18 + 2, 36 + 2, 36 + 4]] = 1  # The two X errors on qubit 4 cancel.
    plot.code(code, vector, noise=model, ax=ax)
    assert places("error") == [[2, 0]]
    assert places("flags") == [[1, 1], [2, 0]]


@pytest.mark.parametrize(
    "code",
    [
        codes.color(5),
        codes.xzzx(3),
        codes.planar(3, dimension=5),
        codes.bacon_shor(3),
        codes.repetition(4),
        codes.repetition(1),
        codes.toric_3d(2),
        codes.gauge_color(3),
        tnqec.Code(["XZZXI", "IXZZX", "XIXZZ", "ZXIXZ"]),
        tnqec.Code(["ZZII", "IIII", "IIIZ"]),
        tnqec.Code(["ZZII", "IIII", "IIIZ"], coordinates=[0, 0, 1, 2]),
    ],
)
def test_every_qubit_and_lit_check_has_its_own_mark(code, ax, places):
    error = np.random.default_rng(0).integers(code.dimension, size=2 * code.n)
    plot.code(code, error, ax=ax)
    lit = tnqec.Problem(code, noise.depolarizing(0.1)).checks @ error % code.dimension
    assert len({*map(tuple, places("qubits"))}) == code.n
    assert len(places("error")) == error.reshape(2, -1).any(axis=0).sum()
    assert len({*map(tuple, places("syndrome"))}) == np.count_nonzero(lit)


def test_bad_input_names_the_cause():
    with pytest.raises(TypeError, match=r"must be a tnqec\.Code"):
        plot.code("XZZX")
    with pytest.raises(ValueError, match="one operator on 7 qubits"):
        plot.code(codes.steane(), "XX")
    with pytest.raises(ValueError, match="each of the 6 stabilizers"):
        plot.code(codes.steane(), syndrome=np.zeros((2, 6)))
