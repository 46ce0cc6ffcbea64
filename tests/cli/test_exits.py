"""A refusal ends in one message and status 2, and a fault in a traceback and status 1."""

import pickle
from pathlib import Path

import numpy as np
import pytest

import tnqec
from tnqec._inputs.refusals import is_refusal, mark

FAULTS = {
    "numpy, compiled": lambda *_, **__: np.zeros(2) + np.zeros(3),
    "numpy, in Python": lambda *_, **__: np.stack([]),
    "a TypeError": lambda *_, **__: len(3),
    "an IndexError": lambda *_, **__: [][0],
    # A builtin has no frame, so its traceback ends in tnqec, though not at a raise statement.
    "a builtin": divmod,
}
# The last two are called where tnqec puts the file's path in front of any message.
PLACES = {
    "tnqec.Decoder": "--dem model.dem",
    "tnqec._problem.problem.from_error_model": "--dem model.dem",
    "tnqec.codes.Code.css": "--hx h.txt --hz h.txt --noise bit_flip --p 0.1",
}


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("place", PLACES)
def test_a_fault_is_not_blamed_on_the_user(cli, monkeypatch, place, fault):
    Path("h.txt").write_text("1111\n")
    monkeypatch.setattr(place, FAULTS[fault])
    status, _, err = cli(f"predict {PLACES[place]} --in shots.b8 --out predicted")
    assert status == 1
    assert err.startswith("Traceback")
    assert "probably a fault of tnqec" in err.splitlines()[-1]
    assert not Path("predicted").exists()


@pytest.mark.parametrize("noise", ["X_ERROR(0.1) 0", "HERALDED_ERASE(0.1) 0"])
@pytest.mark.parametrize(
    "circuit",
    [
        "M 0\nDETECTOR rec[-3]",
        "M 0\nOBSERVABLE_INCLUDE(0) rec[-3]",
        "H 0\nM 0\nOBSERVABLE_INCLUDE(0) rec[-1]",
        "M 0\nCX 0 rec[-1]\nM 0\nDETECTOR rec[-1]",
        "MPP X0*Z0\nDETECTOR rec[-1]",
    ],
)
def test_what_stim_objects_to_is_refused(refusal, noise, circuit):
    Path("bad.stim").write_text(f"{noise}\n{circuit}")
    assert refusal("predict --circuit bad.stim").startswith("tnqec: error: bad.stim: ")


@pytest.mark.parametrize(
    ("call", "verdict"),
    [
        (lambda: tnqec.noise.bit_flip(2), True),
        (lambda: tnqec.Code.from_file(hx=3, hz=3), True),
        (FAULTS["numpy, in Python"], False),
    ],
)
def test_the_verdict_survives_the_way_back_from_a_worker(cli, monkeypatch, call, verdict):
    with pytest.raises((ValueError, TypeError)) as caught:
        call()
    assert is_refusal(caught.value) == verdict
    mark(caught.value)

    def raise_in_the_parent(*_, **options):
        raise pickle.loads(pickle.dumps(caught.value))

    monkeypatch.setattr(tnqec, "Decoder", raise_in_the_parent)
    assert cli("predict --dem model.dem").status == (2 if verdict else 1)
