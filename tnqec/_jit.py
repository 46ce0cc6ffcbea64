"""How kernels are compiled.

numba's cache notices a change only to the file that a kernel is in. After editing a subkernel
that other files call, delete the `__pycache__` folders.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numba
from numba.extending import register_jitable

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Called from Python. It releases the GIL, and is cached on disk if any folder is writable."""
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
