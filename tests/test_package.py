import subprocess
import sys

import pytest

import tnqec


@pytest.mark.parametrize("name", tnqec.__all__)
def test_every_public_name_loads_and_is_documented(name):
    assert getattr(tnqec, name).__doc__


def test_an_unknown_name_is_an_attribute_error():
    assert not hasattr(tnqec, "decoder")


def test_decoding_loads_no_slow_optional_library():
    script = """
import sys, tnqec
tnqec.decode(tnqec.Problem(tnqec.codes.steane(), tnqec.noise.bit_flip(0.1)), [0] * 6)
print(*{"matplotlib", "pymatching", "quimb", "sinter"} & set(sys.modules))
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == ""
