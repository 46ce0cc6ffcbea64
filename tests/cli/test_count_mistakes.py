import json
import re
from pathlib import Path

import pytest

COUNT = "count_mistakes --dem model.dem "
# The second shot is wrong in all three observables, and counts once.
ACTUAL = "000\n011\n001\n010\n"


def test_the_defaults_are_01_from_stdin_and_a_count_on_stdout(cli):
    Path("obs").write_text(ACTUAL)
    assert cli(COUNT + "--obs_in obs", stdin=b"00\n10\n01\n11\n") == (0, b"1 / 4\n", "")


def test_progress_counts_the_shots_on_stderr(cli):
    Path("obs").write_text(ACTUAL)
    status, out, err = cli(COUNT + "--obs_in obs --progress", stdin=b"00\n10\n01\n11\n")
    assert (status, out) == (0, b"1 / 4\n") and " shots [" in err


def test_observables_may_be_appended_or_piped(cli):
    appended = cli(COUNT + "--in_includes_appended_observables", stdin=b"10011\n01001\n")
    piped = cli(COUNT + "--in shots.01 --obs_in - --obs_in_format hits", stdin=b"\n1,2\n2\n1\n")
    assert (appended.out, piped.out) == (b"1 / 2\n", b"1 / 4\n")


def test_the_two_files_stay_in_step_over_many_batches(cli):
    # Comments make the reads of the two files end at different shots.
    Path("obs").write_text(("000 # " + "." * 40 + "\n011\n001\n") * 30_000)
    out = cli(COUNT + "--in_format b8 --obs_in obs", stdin=bytes([0, 1, 2]) * 30_000).out
    assert out == b"30000 / 90000\n"


def test_json_time_and_out(cli):
    Path("obs").write_text(ACTUAL)
    line = COUNT + "--in shots.01 --obs_in obs --json --time"
    _, out, err = cli(line)
    assert json.loads(out).items() >= {"shots": 4, "mistakes": 1, "error_rate": 0.25}.items()
    assert re.fullmatch(r"Total decoding time: \d+us\nDecoding time per shot: [\d.]+us\n", err)
    assert json.loads(cli(line, "--out", "count").out)["mistakes"] == 1
    assert Path("count").read_text() == "1 / 4\n"


def test_no_shots_have_no_error_rate(cli):
    status, out, _ = cli(COUNT + "--in_includes_appended_observables --json --time")
    assert (status, json.loads(out)["error_rate"]) == (0, None)


def test_no_observables_take_no_bytes_in_b8(cli):
    Path("model.dem").write_text("error(0.1) D0")
    Path("obs").touch()
    assert cli(COUNT + "--obs_in obs --obs_in_format b8", stdin=b"0\n1\n").out == b"0 / 2\n"


@pytest.mark.parametrize(
    ("actual", "message"),
    [
        ("000\n" * 3, "obs ends after 3 shots, but shots.01 has more"),
        ("000\n" * 5, "shots.01 ends after 4 shots, but obs has more"),
        ("0\n" * 4, "obs, line 1: expected 3 bits but found 1.*--obs_in_format"),
    ],
)
def test_observables_that_do_not_match_the_shots_are_refused(refusal, actual, message):
    Path("obs").write_text(actual)
    assert re.search(message, refusal(COUNT + "--in shots.01 --obs_in obs"))


def test_the_observables_must_come_from_somewhere(refusal):
    assert "--obs_in FILE, or --in_includes" in refusal(COUNT + "--in shots.01")
    assert "both read standard input" in refusal(COUNT + "--obs_in -")
