import json
from pathlib import Path

import numpy as np
import pytest

import tnqec

STEANE = "--hx h.txt --hz h.txt --noise depolarizing --p 0.05"
STUDY = "threshold --p 0.3 --shots 500 --seed 1 --workers 1 --method exact --json"


@pytest.fixture(autouse=True)
def _codes(folder):
    Path("h.txt").write_text("1010101\n0110011\n0001111\n")
    for size in (3, 11):
        Path(f"z{size}.txt").write_text("".join(f"Z{i} Z{i + 1}\n" for i in range(size - 1)))
        np.save(f"h{size}", np.eye(size - 1, size) + np.eye(size - 1, size, 1))


def test_a_hamming_syndrome_spells_the_place_of_its_error(cli):
    line = "predict --in_format 01 --out_format hits --out predicted --correction_out -"
    assert cli(f"{line} --checks h.txt --p 0.05", stdin=b"101\n000\n010\n").out == b"4\n\n1\n"
    # The X checks come first, and they see Z errors, which follow the 7 bits of X errors.
    assert cli(f"{line} {STEANE}", stdin=b"101000\n000010\n").out == b"11\n1\n"


def test_files_and_the_catalogue_give_the_same_counts(cli):
    def mistakes(model):
        out = cli(f"compare {model} --p 0.3 --shots 500 --seed 1 --methods tnqec-fast --json").out
        return json.loads(out)["decoders"][0]["mistakes"]

    noisy = "--noise bit_flip --rounds 2 --measurement_error 0.5p"
    problem = tnqec.Problem(
        tnqec.codes.repetition(3), tnqec.noise.bit_flip(0.3), rounds=2, measurement_error=0.15
    )
    expected = tnqec.compare(problem, methods="auto", shots=500, seed=1).decoders["auto"].mistakes
    assert mistakes(f"--code z3.txt {noisy}") == expected
    assert mistakes(f"--code repetition --size 3 {noisy}") == expected


def test_priors_decide_between_errors(cli):
    Path("priors").write_text("0.01\n0.4\n0.4\n")
    Path("flips").write_text("1\n")
    line = "count_mistakes --checks h3.npy --obs_in flips"
    assert cli(f"{line} --priors priors", stdin=b"10").out == b"0 / 1\n"
    assert cli(f"{line} --p 0.1", stdin=b"10").out == b"1 / 1\n"


@pytest.mark.parametrize(
    "model",
    [
        "--code z{size}.txt --noise bit_flip --sizes 3,11",
        "--stabilizers z11.txt z3.txt --noise bit_flip --sizes 11,3",
        "--checks h{size}.npy --sizes 3,11",
        "--checks h3.npy",
    ],
)
def test_a_study_from_files_finds_the_majority_vote_and_resumes(cli, model):
    first, again = (json.loads(cli(f"{STUDY} {model} --out s.csv").out) for _ in range(2))
    assert [p["errors"] for p in first["points"]] == [p["errors"] for p in again["points"]]
    for point in first["points"]:
        rate = {3: 0.216, 11: 0.0782}[point["size"]]
        assert point["errors"] == pytest.approx(500 * rate, abs=4 * (500 * rate) ** 0.5)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("predict --code h.txt --noise bit_flip --p 0.1", "holds a matrix"),
        ("predict --hx h.txt --hz h.txt", "--noise depolarizing --p"),
        ("predict --code toric --noise bit_flip --p 0.1", "--size"),
        ("predict --code steane --noise biased:bias=x --p 0.1", "bias"),
        (f"predict {STEANE} --dem model.dem", "not allowed with"),
        (f"predict {STEANE} --out h.txt", "overwrite"),
        (f"predict {STEANE} --size 3", "--size"),
        ("predict --dem model.dem --p 0.1", "its own noise"),
        ("predict --checks h.txt", "--p RATE or --priors"),
        ("predict --checks h.txt --p 0.1 --noise depolarizing", "bit flips"),
        ("predict --code repetition:dimension=3 --size 3 --noise bit_flip --p 0.1", "hold bits"),
        (f"{STUDY} --checks h11.npy h3.npy --sizes 3,11", "should grow"),
        (f"{STUDY} --checks h3.npy --sizes 3,11", "1 file, but --sizes has 2"),
        (f"{STUDY} --checks h{{size}}.npy --sizes 3,11 --out h11.npy", "overwrite"),
    ],
)
def test_bad_usage_is_explained(refusal, line, message):
    assert message in refusal(line)
