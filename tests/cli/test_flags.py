import math
import re
from pathlib import Path

import pytest

import tnqec


def test_flags_and_commands_take_hyphens_but_values_keep_theirs(cli):
    Path("a-b").write_text("10100\n")
    line = "count-mistakes --dem model.dem --in=a-b --in-format=01 --enable-correlations"
    assert cli(line, "--in-includes_appended-observables") == (0, b"0 / 1\n", "")


def test_version_and_help(cli):
    assert cli("--version") == (0, f"tnqec {tnqec.__version__}\n".encode(), "")
    assert b"count_mistakes" in cli("--help").out
    assert b"--gap_out" in cli("predict --help").out
    assert b"--obs_in_format" in cli("count_mistakes --help").out


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("", {}),
        ("--seed 0 --beta inf", {"seed": 0, "beta": math.inf}),
        ("--max_memory 4GiB --threads 2", {"max_memory": 4 << 30, "threads": 2}),
        ("--max_memory 1000 --max_states 9", {"max_memory": 1000, "max_states": 9}),
        ("--method mps --max-bond 8 --cutoff 0", {"method": "mps", "max_bond": 8, "cutoff": 0}),
    ],
)
def test_only_the_options_given_reach_the_decoder(cli, monkeypatch, flags, options):
    received = []

    def decoder(problem, **options):
        received.append(options)
        raise TypeError("not today")

    monkeypatch.setattr(tnqec, "Decoder", decoder)
    assert "not today" in cli(f"predict --dem model.dem {flags}").err
    assert received == [options | {"progress": False}]  # The command draws its own bar.


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "name a command: predict, count_mistakes"),
        ("decode", "invalid choice: 'decode'"),
        ("predict", "--dem FILE or --circuit FILE"),
        ("predict --dem model.dem --circuit c", "not allowed with"),
        ("predict --dem model.dem --in-form 01", r"unknown flag --in-form \(did you mean --in_f"),
        ("predict --dem model.dem shots.b8", "'shots.b8' does not follow a flag"),
        ("predict --dem model.dem --in_format csv", "invalid choice: 'csv'.*ptb64"),
        ("predict --dem model.dem --max_memory lots", "'lots' is not a size"),
        ("predict --dem model.dem --method guess", "guess"),
        ("predict --dem model.dem --beta nan", "beta"),
        ("predict --dem model.dem --threads 0", "threads"),
        ("predict --dem model.dem --json", "Give --out a file"),
        ("predict --dem absent.dem", "absent.dem: No such file"),
        ("predict --dem model.dem --in .", r"\.: Is a directory"),
        ("predict --circuit model.dem", "model.dem, line 1 .*is a detector error model"),
    ],
)
def test_bad_usage_is_explained(refusal, line, message):
    assert re.search(message, refusal(line))
