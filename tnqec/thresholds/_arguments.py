"""Read the short texts that name sizes, rates, codes and noise."""

import contextlib
import importlib
import inspect
import os
import re
import runpy
from collections.abc import Callable
from functools import partial
from numbers import Real
from types import ModuleType
from typing import Any

import numpy as np

from tnqec._algebra.arrays import as_count
from tnqec._studies.specifications import _parsed

_OWN_FUNCTION = re.compile(r"([^=]+):(\w+)")

MOST_STEPS = 10_000


def as_sizes(sizes: Any) -> list[int]:
    given = as_values(sizes, "sizes")
    return [as_count(int(s) if s.is_integer() else s, "sizes", minimum=1) for s in given]


def as_values(values: Any, name: str) -> list[float]:
    """Numbers, or a text of them, in order and without repeats.

    >>> as_values("0.1:0.2:3,0.05", "p")
    [0.05, 0.1, 0.15, 0.2]
    """
    numbers: list[float] = []
    try:
        for item in values.split(",") if isinstance(values, str) else np.ravel(values):
            if isinstance(item, str) and item.count(":") == 2:
                first, last, count = item.split(":")
                if int(count) > MOST_STEPS:
                    raise ValueError
                numbers += np.linspace(float(first), float(last), int(count)).tolist()
            else:
                numbers.append(float(item))
    except (ValueError, TypeError):
        numbers = []
    if not numbers or not all(0 <= number < np.inf for number in numbers):
        raise ValueError(
            f"Cannot read {name}={values!r}. Give non-negative numbers, as a list, as 'a,b,c', or "
            f"as 'a:b:n' for n evenly spaced values, up to {MOST_STEPS:,}."
        )
    return sorted({float(f"{number:.12g}") for number in numbers})


def as_rates(p: Any) -> tuple[list[float], bool]:
    """The rates, and whether they are the two ends of a range to search."""
    if isinstance(p, str) and p.count(":") == 1 and "," not in p:
        p = p.replace(":", ",")
    rates = as_values(p, "p")
    return rates, len(rates) == 2


def is_function_name(text: str, catalogue: ModuleType) -> bool:
    return bool(_OWN_FUNCTION.fullmatch(text)) or text.partition(":")[0] in _functions(catalogue)


def as_function(
    given: Any, name: str, catalogue: ModuleType | None = None, numbers: int = 1
) -> tuple[Callable[..., Any], str]:
    """A function and its label, from itself, "biased:bias=10", "module:f" or "file.py:f".

    It will be called with `numbers` arguments: a size or a rate, or none.
    """
    if callable(given):
        return given, getattr(given, "__name__", type(given).__name__)
    if not isinstance(given, str):
        raise TypeError(
            f"{name} is a {type(given).__name__}, but a study varies it. Give a name or a function."
        )
    if found := _OWN_FUNCTION.fullmatch(given):
        return _imported(*found.groups()), found[2]
    known = _functions(catalogue)
    if given.partition(":")[0] not in known:
        names = f"one of {', '.join(known)}; or " if known else ""
        raise ValueError(f"Unknown {name} {given!r}. Use {names}your own, as 'file.py:function'.")
    options = _parsed(given)
    function = getattr(catalogue, options.pop("method"))
    try:
        inspect.signature(function).bind(*[0] * numbers, **options)
    except TypeError as error:
        if not numbers:
            raise ValueError(f"Cannot make {name} {given!r}: {error}. Add --size.") from None
        raise ValueError(
            f"{name} {given!r} cannot be made from one number: {error}. Add settings after "
            "colons, as in 'biased:bias=10', or give your own function."
        ) from None
    settings = "".join(f":{key}={value}" for key, value in sorted(options.items()))
    return partial(function, **options), function.__name__ + settings


def as_rate_rule(given: Any, name: str) -> tuple[Callable[[float], Any], Any]:
    """A function of p and its label, from itself, a number, "p" or a multiple such as "0.5p"."""
    if callable(given):
        return as_function(given, name)
    with contextlib.suppress(ValueError):
        if isinstance(given, str) and given.endswith("p"):
            ratio = float(given[:-1].rstrip("* ") or 1)
            return (lambda p: ratio * p), f"{ratio}p"
        if isinstance(given, str | Real):
            fixed = float(given)
            return (lambda _: fixed), fixed
    raise ValueError(f"Cannot read {name}={given!r}. Give a number, 'p', '0.5p' or a function.")


def _functions(catalogue: ModuleType | None) -> list[str]:
    return [name for name in getattr(catalogue, "__all__", []) if name.islower()]


def _imported(source: str, function: str) -> Callable[..., Any]:
    try:
        is_file = source.endswith(".py") or os.sep in source
        names = runpy.run_path(source) if is_file else vars(importlib.import_module(source))
    except ModuleNotFoundError as error:
        raise ValueError(f"Cannot import {source}: {error}. For a file, write 'x.py:f'.") from error
    if not callable(names.get(function)):
        raise ValueError(f"{source} has no function {function!r}. Check its spelling.")
    return names[function]
