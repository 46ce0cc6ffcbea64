import os
import stat
from pathlib import Path

import pytest

PREDICT = "predict --dem model.dem --in shots.b8 "
PREDICTIONS = b"000\n100\n001\n010\n"


def test_a_run_that_fails_late_leaves_the_folder_as_it_was(refusal, folder):
    Path("out").write_text("earlier work")
    Path("shots.b8").write_bytes(bytes(40_000) + b"\xff")
    before = set(folder.iterdir())
    assert "shots.b8, shot 40000:" in refusal(PREDICT + "--out out --gap_out gaps")
    assert Path("out").read_text() == "earlier work"
    assert set(folder.iterdir()) == before


def test_replacing_a_file_keeps_its_permissions_and_links_to_it(cli):
    Path("real").write_text("earlier work, and longer than what replaces it")
    Path("real").chmod(0o640)
    Path("link").symlink_to("real")
    cli(PREDICT + "--out link")
    assert Path("link").is_symlink()
    assert Path("real").read_bytes() == PREDICTIONS
    assert stat.S_IMODE(Path("real").stat().st_mode) == 0o640


def test_a_named_pipe_is_written_to_and_not_replaced(cli):
    os.mkfifo("pipe")
    with open(os.open("pipe", os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        assert cli(PREDICT + "--out pipe").status == 0
        assert reader.read() == PREDICTIONS


def test_an_open_descriptor_is_appended_to(cli):
    with open("log", "ab", buffering=0) as log:
        log.write(b"earlier\n")
        cli(PREDICT + f"--out /dev/fd/{log.fileno()}")
    assert Path("log").read_bytes() == b"earlier\n" + PREDICTIONS


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--out ./shots.b8", "--out would overwrite the file of --in"),
        ("--out hard_link", "--out would overwrite the file of --in"),
        ("--gap_out model.dem", "--gap_out would overwrite the file of --dem"),
        ("--out new --gap_out ./new", "--out would overwrite the file of --gap_out"),
        ("--gap_out -", "both write to standard output"),
        ("--out absent/out", "absent/out: No such file"),
        ("--out absent/", "no file name"),
        ("--out .", "Is a directory"),
    ],
)
def test_bad_output_paths_are_refused(refusal, flags, message):
    os.link("shots.b8", "hard_link")
    assert message in refusal(PREDICT + flags)
