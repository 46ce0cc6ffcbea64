import io
import sys
from pathlib import Path
from typing import NamedTuple

import pytest

from tnqec._cli import main


class Outcome(NamedTuple):
    status: int
    out: bytes
    err: str


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """Work beside a three-bit repetition code, with one observable for each bit."""
    monkeypatch.chdir(tmp_path)
    Path("model.dem").write_text("error(0.1) D0 L0\nerror(0.2) D0 D1 L1\nerror(0.25) D1 L2\n")
    Path("shots.b8").write_bytes(bytes([0, 1, 2, 3]))
    Path("shots.01").write_text("00\n10\n01\n11\n")
    return tmp_path


@pytest.fixture
def cli(capsysbinary, monkeypatch):
    """Run a command line in this process. Paths that may hold spaces go in `words`."""

    def run(line, *words, stdin=b""):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(stdin)))
        status = main([*line.split(), *map(str, words)])
        out, err = capsysbinary.readouterr()
        return Outcome(status, out, err.decode())

    return run


@pytest.fixture
def refusal(cli):
    """Run a command line that must fail as a user error, and return its message."""

    def run(*args, **settings):
        status, _, err = cli(*args, **settings)
        assert status == 2
        assert err.startswith("tnqec: error: ")
        assert err.count("tnqec: ") == 1
        return err

    return run
