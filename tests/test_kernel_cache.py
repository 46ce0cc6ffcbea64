"""Kernels are cached on disk, but never outlive the source that they were compiled from."""

import subprocess
import sys

KERNEL = """
from tnqec._jit import kernel
from tnqec.added.middle import scaled

@kernel
def run(x):
    return scaled(x)
"""
MIDDLE = """
from tnqec._jit import subkernel
from tnqec.added import constants

@subkernel
def scaled(x):
    return constants.SCALE * x
"""
SCRIPT = """
import tnqec
tnqec.__path__.append(".")
from tnqec.added.outer import run
print(run(1), sum(run.stats.cache_hits.values()))
"""


def test_a_kernel_is_compiled_again_only_when_something_that_it_imports_changes(tmp_path):
    added = tmp_path / "added"
    added.mkdir()
    (added / "outer.py").write_text(KERNEL)
    (added / "middle.py").write_text(MIDDLE)

    def answer_and_cache_hits(scale):
        (added / "constants.py").write_text(f"SCALE = {scale}")
        output = subprocess.check_output([sys.executable, "-B", "-c", SCRIPT], cwd=tmp_path)
        return tuple(map(int, output.split()))

    assert [answer_and_cache_hits(scale) for scale in (2, 2, 3)] == [(2, 0), (2, 1), (3, 0)]
