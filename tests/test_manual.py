"""The Python and shell blocks of the README and the manual run, in the order of their page.

A `text` block that directly follows another is what that block must print, apart from its times. A
block marked `py` is not run, since it needs a cluster or an optional package.

`python -m tests.test_manual [PAGE ...]` rewrites the tutorials' outputs, and redraws their figures.
"""

import contextlib
import io
import os
import re
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
import sinter
import stim

import tnqec
from tests.saved_files import alist
from tests.shell_blocks import run_block

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```\n(?:\n```text\n(.*?)^```\n)?", re.DOTALL | re.MULTILINE)
TIME = re.compile(r"\d[\d.,e+-]* (?:ns|us|µs|ms|s|min)\b")
NUMBER = re.compile(r"\d+(?:[.,]\d+)*(?:e[-+]?\d+)?")


def blocks(page):
    """Each block's language and code, and any output that is shown below it."""
    return BLOCK.findall(page.read_text(encoding="utf-8"))


def write_the_readers_own_files():
    """The files that the manual's commands name, but leave to the reader to bring."""
    circuit = stim.Circuit.generated(
        "surface_code:rotated_memory_z", distance=3, rounds=3, after_clifford_depolarization=0.01
    )
    circuit.to_file("circuit.stim")
    circuit.to_file("memory.stim")
    circuit.compile_detector_sampler(seed=1).sample_write(100, filepath="shots.b8", format="b8")

    hamming = np.arange(1, 8) >> np.arange(3)[:, None] & 1
    Path("h.alist").write_bytes(alist(hamming, padded=True))
    for name in ("hx.mtx", "hz.mtx"):
        scipy.io.mmwrite(name, sp.coo_array(hamming))
    Path("paulis.txt").write_text("XZZXI\nIXZZX\nXIXZZ\nZXIXZ\n")
    Path("syndromes.01").write_text("0000\n0110\n")
    for size in (5, 7, 9):
        halves = np.hsplit(tnqec.codes.rotated_surface(size).stabilizers, 2)
        for name, half in zip(("hx", "hz"), halves, strict=True):
            sp.save_npz(f"{name}_{size}.npz", sp.csr_array(half[half.any(axis=1)]))

    rows = [
        sinter.TaskStats(
            strong_id=f"{d}-{p}",
            decoder="pymatching",
            json_metadata={"d": d, "p": p, "basis": "X"},
            shots=100_000,
            errors=round(10_000 * (1 + 50 * (p - 0.01) * d**0.7)),
        ).to_csv_line()
        for d in (5, 7, 9)
        for p in (0.008, 0.009, 0.01, 0.011, 0.012)
    ]
    Path("collected.csv").write_text("\n".join([sinter.CSV_HEADER, *rows, ""]))


def run_python(code, place, names):
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        exec(compile(code, place, "exec"), names)
    return printed.getvalue()


def words_and_numbers(text):
    text = TIME.sub("", text)
    numbers = [float(number.replace(",", "")) for number in NUMBER.findall(text)]
    return NUMBER.sub("", text).split(), numbers


@pytest.mark.parametrize("page", list(filter(blocks, PAGES)), ids=lambda page: page.name)
def test_blocks_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # As on a machine with one core, a study then starts no workers.
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0}, raising=False)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    if any(language == "sh" for language, _, _ in blocks(page)):
        write_the_readers_own_files()
    names = {"__name__": "__main__"}
    for number, (language, code, shown) in enumerate(blocks(page), 1):
        place = f"{page.name}, block {number}"
        if language == "python":
            words, numbers = words_and_numbers(run_python(code, place, names))
            if shown:
                # Another processor rounds differently, which can change a close call.
                shown_words, shown_numbers = words_and_numbers(shown)
                assert words == shown_words, place
                assert numbers == pytest.approx(shown_numbers, rel=0.1), place
        elif language == "sh":
            printed = run_block(code)
            assert not shown or printed == shown, place
        else:
            assert language in ("py", "text"), f"{place} would never run. Mark it python or sh."


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#([^)]+)\)", page.read_text()):
        text = (page.parent / (name or page.name)).read_text(encoding="utf-8")
        headings = re.findall(r"^#+ (.*)", text.lower(), re.MULTILINE)
        assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings], name


def refresh(page):
    """Run a tutorial, and write what it prints and draws into the manual."""
    names = {"__name__": "__main__"}

    def with_output(block):
        printed = run_python(block[2], page.name, names)
        return f"```python\n{block[2]}```\n" + (f"\n```text\n{printed}```\n" if printed else "")

    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        page.write_text(BLOCK.sub(with_output, page.read_text(encoding="utf-8")), encoding="utf-8")
        for figure in Path().glob("*.png"):
            shutil.copy(figure, ROOT / "docs" / "figures")


if __name__ == "__main__":
    for page in sys.argv[1:] or sorted((ROOT / "docs" / "tutorials").glob("*.md")):
        refresh(Path(page).resolve())
