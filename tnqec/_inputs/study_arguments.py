"""Read a study's arguments, which may be short texts both in Python and on the command line.

"5,7,9"  "0.1:0.2:3"        sizes, rates or temperatures
"biased:bias=10"            a function from a catalogue, with settings
"file.py:f"  "module:f"     a user's own function
"0.5p"                      a rate that follows the error rate p
"""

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

from tnqec._inputs.names import did_you_mean
from tnqec._inputs.values import as_count

MAX_STEPS = 10_000
"""A range with more values than this is taken for a typo, before any memory is spent on it."""
_OWN_FUNCTION = re.compile(r"([^=]+):(\w+)")
_NUMERIC_PARAMETERS = ("distance", "size", "n", "p", "px", "field")
"""These are the catalogues' names for a first argument that is a size or a rate."""


def as_sizes(sizes: Any) -> list[int]:
    """Read a list of positive whole numbers, in any form that `as_values` takes."""
    given = as_values(sizes, "sizes")
    return [as_count(int(s) if s.is_integer() else s, "sizes", minimum=1) for s in given]


def as_values(values: Any, name: str) -> list[float]:
    """Read numbers, or a text of them, into a sorted list without repeats.

    >>> as_values("0.1:0.2:3,0.05", "p")
    [0.05, 0.1, 0.15, 0.2]
    """
    numbers: list[float] = []
    try:
        for item in values.split(",") if isinstance(values, str) else np.ravel(values):
            if isinstance(item, str) and item.count(":") == 2:
                first, last, count = item.split(":")
                if int(count) > MAX_STEPS:
                    raise ValueError
                numbers += np.linspace(float(first), float(last), int(count)).tolist()
            else:
                numbers.append(float(item))
    except (ValueError, TypeError):
        numbers = []
    if not numbers or not all(0 <= number < np.inf for number in numbers):
        raise ValueError(
            f"Cannot read {name}={values!r}. Give non-negative numbers, as a list, as 'a,b,c', or "
            f"as 'a:b:n' for n evenly spaced values, up to {MAX_STEPS:,}."
        )
    # Rounding makes a value of a range equal to the same value typed out, so that runs resume.
    return sorted({float(f"{number:.12g}") for number in numbers})


def as_values_or_range(values: Any, name: str) -> list[float]:
    """Read as `as_values` does, but let "a:b" stand for the two ends of a range."""
    if isinstance(values, str) and values.count(":") == 1 and "," not in values:
        values = values.replace(":", ",")
    return as_values(values, name)


def as_rate_rule(given: Any, name: str) -> tuple[Callable[[float], Any], Any]:
    """Make a function of p and its label, from itself, a number, "p" or a multiple: "0.5p"."""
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


def as_function(
    given: Any, name: str, catalogue: ModuleType | None = None, numbers: int | tuple[int, ...] = 1
) -> tuple[Callable[..., Any], str]:
    """Find a function and its label, from itself, "biased:bias=10", "module:f" or "file.py:f".

    It will be called with `numbers` arguments, such as a size and a rate. A tuple lists several
    counts, of which the function must accept one. Studies store the label, so a catalogue
    function's settings are written in a fixed order.
    """
    counts = numbers if isinstance(numbers, tuple) else (numbers,)
    if callable(given):
        return given, getattr(given, "__name__", type(given).__name__)
    if not isinstance(given, str):
        raise TypeError(
            f"{name} is a {type(given).__name__}, but a study varies it. Give a name or a function."
        )
    if found := _OWN_FUNCTION.fullmatch(given):
        function = _imported(*found.groups())
        _require_arguments(function, given, counts)
        return function, found[2]
    known = _functions(catalogue)
    if given.partition(":")[0] not in known:
        names = f"one of {', '.join(known)}; or " if known else ""
        raise ValueError(
            f"Unknown {name} {given!r}.{_hint(given, catalogue)} Use {names}your own, as "
            "'file.py:function'."
        )
    chosen, options = name_and_settings(given)
    function = getattr(catalogue, chosen)
    try:
        inspect.signature(function).bind(*[0] * counts[0], **options)
    except TypeError as error:
        if not numbers:
            raise ValueError(f"Cannot make {name} {given!r}: {error}. Add --size.") from None
        raise ValueError(
            f"{name} {given!r} cannot be made from one number: {error}. Add settings after "
            "colons, as in 'biased:bias=10', or give your own function."
        ) from None
    first = next(iter(inspect.signature(function).parameters), "size")
    if first not in _NUMERIC_PARAMETERS:
        raise ValueError(
            f"{name} {chosen!r} takes {first}, and not a number. Call it from a function of your "
            "own, and give that as 'file.py:function'."
        )
    settings = "".join(f":{key}={value}" for key, value in sorted(options.items()))
    return partial(function, **options), function.__name__ + settings


def positional_parameter(function: Callable[..., Any], place: int) -> inspect.Parameter | None:
    """Find the parameter that would take a function's argument at this place, counted from 0."""
    parameters = inspect.signature(function).parameters.values()
    positional = [each for each in parameters if each.kind <= each.POSITIONAL_OR_KEYWORD]
    return positional[place] if place < len(positional) else None


def with_settings(text: str, name: str, catalogue: ModuleType) -> Callable[..., Any]:
    """Find a function as `as_function` does, for a caller that will name its other arguments."""
    if found := _OWN_FUNCTION.fullmatch(text):
        return _imported(*found.groups())
    chosen, options = name_and_settings(text)
    if chosen not in (known := _functions(catalogue)):
        raise ValueError(
            f"Unknown {name} {text!r}.{_hint(text, catalogue)} Use one of {', '.join(known)}; or "
            "your own, as 'file.py:function'."
        )
    function = getattr(catalogue, chosen)
    if unknown := options.keys() - inspect.signature(function).parameters.keys():
        raise ValueError(f"{name} {chosen!r} has no setting {min(unknown)}. Leave it out.")
    return partial(function, **options)


def is_function_name(text: str, catalogue: ModuleType) -> bool:
    """Say whether a text names a function, of the catalogue or of the user, and so is no path."""
    return bool(_OWN_FUNCTION.fullmatch(text)) or text.partition(":")[0] in _functions(catalogue)


def name_and_settings(text: str) -> tuple[str, dict[str, Any]]:
    """Split a text into a name and the settings that follow it after colons.

    >>> name_and_settings("mps:max-bond=8:cutoff=1e-3")
    ('mps', {'max_bond': 8, 'cutoff': 0.001})
    """
    # A colon that no `key=` follows stays in its value, as in a Windows path.
    name, *terms = re.split(r":(?=[\w-]+=)", text.strip())
    if ":" in name or "=" in name:
        raise ValueError(f"Cannot read {text!r}. Write settings as in 'mps:max_bond=8:cutoff=0'.")
    settings = {}
    for key, _, value in (term.partition("=") for term in terms):
        settings[key.replace("-", "_")] = (
            value if key in ("name", "model") else _setting_value(value)
        )
    return name, settings


def _setting_value(text: str) -> Any:
    """Read a setting as an int, a float or a bool if it is one, and otherwise keep the text."""
    for kind in (int, float):
        with contextlib.suppress(ValueError):
            return kind(text)
    return {"true": True, "false": False}.get(text.lower(), text)


def _functions(catalogue: ModuleType | None) -> list[str]:
    """List a catalogue's public functions, leaving out its classes."""
    return [name for name in getattr(catalogue, "__all__", []) if name.islower()]


def _hint(text: str, catalogue: ModuleType | None) -> str:
    synonyms = getattr(catalogue, "_SYNONYMS", None)
    return did_you_mean(text.partition(":")[0], _functions(catalogue), synonyms)


def _imported(source: str, function: str) -> Callable[..., Any]:
    """Run a file, or import a module, and return one of its functions."""
    try:
        is_file = source.endswith(".py") or os.sep in source
        names = runpy.run_path(source) if is_file else vars(importlib.import_module(source))
    except ModuleNotFoundError as error:
        raise ValueError(f"Cannot import {source}: {error}. For a file, write 'x.py:f'.") from error
    if not callable(names.get(function)):
        raise ValueError(f"{source} has no function {function!r}. Check its spelling.")
    return names[function]


def _require_arguments(function: Callable[..., Any], given: str, counts: tuple[int, ...]) -> None:
    """Refuse a user's function that cannot be called with that many numbers."""
    signature = inspect.signature(function)
    for count in counts:
        with contextlib.suppress(TypeError):
            signature.bind(*[0] * count)
            return
    arguments = {0: "no argument", 1: "one number", 2: "a size and a rate"}
    arguments[3] = "a size, a rate and a number of rounds"
    raise ValueError(
        f"{given} takes {signature}, but it will be called with "
        f"{' or '.join(arguments[count] for count in counts)}. Change its parameters."
    )
