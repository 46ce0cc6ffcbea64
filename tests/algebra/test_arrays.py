"""Every public function takes an array in any of the forms that people hold it in."""

import numpy as np
import pytest
import scipy.sparse as sp

import tnqec

H = np.array([[1, 0, 1, 0, 1, 0, 1], [0, 1, 1, 0, 0, 1, 1], [0, 0, 0, 1, 1, 1, 1]])
ALL = np.ones((1, 7), int)
SHOTS = np.array([[1, 0, 1], [0, 0, 0], [1, 1, 0]])

FORMS = {
    **{str(t): lambda a, t=t: a.astype(t) for t in ("?", "i1", "u8", ">i2", "f2", "f8", "O")},
    "list": np.ndarray.tolist,
    "rows": tuple,
    "iterator": iter,
    "fortran": np.asfortranarray,
    "strided": lambda a: np.repeat(a[::-1], 2, axis=1)[::-1, ::2],
    "read-only": lambda a: np.broadcast_to(a, a.shape),
    "csr": sp.csr_matrix,
    "bool coo": lambda a: sp.coo_array(a > 0),
    "lil": sp.lil_array,
    "sparse rows": lambda a: list(sp.csr_matrix(a)),
}


def answers(form):
    code = tnqec.Code.css(form(H), form(H), logicals=form(np.kron(np.eye(2, dtype=int), ALL)))
    problem = tnqec.Problem.from_check_matrix(form(H), form(ALL), 0.1)
    decoder = tnqec.Decoder(problem, method="exact", threads=1)
    flips = form(np.array([[1], [1], [0]]))
    return [
        code.logicals,
        tnqec.Code(form(code.stabilizers)).stabilizers,
        tnqec.codes.hypergraph_product(form(H)).stabilizers,
        decoder.decode(form(SHOTS)).log_z,
        decoder.decode_batch(form(SHOTS)),
        tnqec.compare(problem, methods={"a": decoder}, syndromes=form(SHOTS), flips=flips)
        .decoders["a"]
        .mistakes,
    ]


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_answer(form):
    np.testing.assert_equal(answers(FORMS[form]), answers(np.array))


@pytest.mark.parametrize(
    ("checks", "message"),
    [
        (sp.csr_array(H * 1j), "real numbers"),
        (np.ma.masked_equal(H, 1), "masked"),
        (np.array([[1, 0], [1]], object), "differ in length"),
        (H / 2, "0.5, which is outside"),
    ],
)
def test_nothing_is_silently_cast(checks, message):
    with pytest.raises(ValueError, match=message):
        tnqec.Problem.from_check_matrix(checks, None, 0.1)
