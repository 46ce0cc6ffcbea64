"""How kernels are compiled and cached."""

import hashlib
import re
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.extending import register_jitable

F = TypeVar("F", bound=Callable[..., Any])

_IMPORT = re.compile(rb"^from (tnqec\.[\w.]+) import (\([^)]*\)|.*)", re.MULTILINE)


def kernel(function: F) -> F:
    """Called from Python. It releases the GIL, and is cached on disk if any folder is writable.

    numba notices a change only to the kernel's own file, so after an upgrade it could run the old
    subkernels and constants of other files. It names cache files by `__qualname__`, which here
    gains a hash of all that the kernel's module imports from tnqec.
    """
    function.__qualname__ += "_" + _fingerprint(function.__module__).hex()[:8]
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:
        return numba.njit(**options)(function)


def subkernel(function: F) -> F:
    """Called from kernels. It cannot allocate, and so spends no time counting references.

    Unlike a kernel, it is not compiled again for each literal argument that it is given.
    """
    return register_jitable(_nrt=False, error_model="numpy")(function)


def inlined(function: F) -> F:
    """A subkernel that is always inlined, so that constant arguments remove its branches."""
    return register_jitable(_nrt=False, error_model="numpy", forceinline=True)(function)


@cache
def _fingerprint(module: str) -> bytes:
    """A hash of a loaded module's source, and of those behind its top-level `from tnqec.` lines."""
    path = Path(getattr(sys.modules.get(module), "__file__", None) or "")
    if not path.is_file():  # Not a module, or inside an archive.
        return b""
    source = path.read_bytes()
    digest = hashlib.sha256(source)
    for parent, names in _IMPORT.findall(source):
        for name in [parent, *(parent + b"." + word for word in re.findall(rb"\w+", names))]:
            digest.update(_fingerprint(name.decode()))
    return digest.digest()
