from pathlib import Path

import numpy as np
import pytest


def test_sycamore_predictions_match_the_published_tensor_network(cli, data):
    folder = data / "sycamore" / "d3_r03"
    shots = np.fromfile(folder / "detection_events.b8", np.uint8).reshape(-1, 3)
    published = (folder / "obs_flips_predicted_by_tensor_network_contraction.01").read_text()
    Path("published").write_text("\n".join(published.split()[1::2]))
    line = "count_mistakes --in_format b8 --obs_in published --dem"
    out = cli(line, folder / "pij_from_even_for_odd.dem", stdin=shots[1::2].tobytes()).out
    differences, total = map(int, out.split(b"/"))
    assert total == 25_000
    assert differences <= 25


@pytest.mark.parametrize("format", ["b8", "dets"])
def test_three_observables(cli, data, format):
    stem = data / "stim-formats" / "three_errors"
    out = cli(f"predict --in_format {format} --dem", f"{stem}.dem", "--in", f"{stem}.{format}").out
    assert out == b"000\n100\n001\n010\n"


@pytest.mark.parametrize(
    ("flag", "name", "shots", "predictions"),
    [
        ("--dem", "negative_weight_circuit.dem", b"00\n10\n01\n11\n", b"0\n1\n1\n0\n"),
        ("--circuit", "negative_weight_circuit.stim", b"00\n10\n01\n11\n", b"0\n1\n1\n0\n"),
        ("--dem", "tagged_dem.dem", b"0\n1\n", b"\n\n"),
        ("--circuit", "tagged_circuit.stim", b"0\n1\n", b"\n\n"),
        ("--dem", "cod4.dem", b"0\n1\n", b"0\n0\n"),
    ],
)
def test_small_models(cli, data, flag, name, shots, predictions):
    model = data / "stim-formats" / name
    assert cli("predict --in_format 01", flag, model, stdin=shots) == (0, predictions, "")


def test_the_toric_model_is_too_wide_to_decode_exactly(refusal, data):
    stem = data / "stim-formats" / "toric_code_unrotated_memory_x_5_0.005"
    line = "count_mistakes --method exact --in_format b8 --in_includes_appended_observables"
    assert "max_memory" in refusal(line, "--dem", f"{stem}.dem", "--in", f"{stem}_1000.b8")
