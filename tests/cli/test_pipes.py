import select
import signal
import subprocess
import sys
from pathlib import Path

import pytest

PREDICT = [sys.executable, "-m", "tnqec", "predict", "--dem", "model.dem"]


@pytest.fixture
def start():
    def run(*flags):
        pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
        # A shell starts background jobs with SIGINT ignored, and their children inherit that.
        previous = signal.signal(signal.SIGINT, signal.default_int_handler)
        started.append(subprocess.Popen([*PREDICT, *flags], bufsize=0, **pipes))
        signal.signal(signal.SIGINT, previous)
        return started[-1]

    started = []
    yield run
    for process in started:
        with process:
            process.kill()


def ask(process, shot):
    process.stdin.write(shot)
    assert select.select([process.stdout], [], [], 120)[0], "no answer while the pipe is open"
    return process.stdout.readline()


def test_each_shot_is_answered_at_once_until_the_reader_leaves(start):
    process = start("--in_format", "01")
    assert ask(process, b"10\n") == b"100\n"
    assert ask(process, b"11\n0") == b"010\n"
    assert ask(process, b"1\n") == b"001\n"
    process.stdout.close()
    process.stdin.write(b"00\n")
    assert process.wait(30) == 141
    assert process.stderr.read() == b""


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_run_is_quiet_and_leaves_no_files(start, folder, stop):
    before = set(folder.iterdir())
    process = start("--gap_out", "gaps")
    assert ask(process, b"\x01") == b"100\n"
    process.send_signal(stop)
    assert process.wait(30) == 128 + stop
    assert process.stderr.read() == b""
    assert set(folder.iterdir()) == before


def test_the_file_behind_stdin_is_not_overwritten():
    with open("shots.b8", "rb") as shots:
        run = subprocess.run([*PREDICT, "--out", "shots.b8"], stdin=shots, capture_output=True)
    assert run.returncode == 2
    assert Path("shots.b8").read_bytes() == bytes([0, 1, 2, 3])
