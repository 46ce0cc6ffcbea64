import pytest

import tnqec


@pytest.mark.parametrize("code", ["toric:method=planar", "toric:method=nothing"])
def test_a_setting_cannot_replace_the_name_before_it(code):
    with pytest.raises(ValueError, match="unexpected keyword argument 'method'"):
        tnqec.threshold(code, "bit_flip", sizes=3, p=0.1, shots=1, workers=1)


def test_nor_can_it_slip_past_a_spin_model():
    with pytest.raises(ValueError, match="rbim has no setting 'method'"):
        tnqec.phase("rbim:method=rpgm", sizes=3, temperatures=2, workers=1)
