"""The ways to write down a list of decoders, such as "auto,mps:max_bond=8"."""

import contextlib
import inspect
import re
from collections.abc import Iterable, Mapping
from typing import Any

from tnqec._decoding.decoder import Decoder
from tnqec._studies.sinter_presets import presets

_OPTIONS = [*list(inspect.signature(Decoder).parameters)[1:], "model"]


def named_specifications(methods: str | Iterable[str] | Mapping[str, Any]) -> dict[str, Any]:
    """For each name, a dict of options, or a decoder that is already made.

    >>> named_specifications("auto, mps:max_bond=8:name=quick")
    {'auto': {'method': 'auto'}, 'quick': {'method': 'mps', 'max_bond': 8}}
    """
    named: dict[str, Any] = {}
    if isinstance(methods, Mapping):
        for name, given in methods.items():
            options = _parsed(given) if isinstance(given, str) else given
            named[str(name)] = _checked(name, options) if isinstance(options, Mapping) else options
    else:
        texts = methods.split(",") if isinstance(methods, str) else methods
        for text in texts if isinstance(texts, Iterable) else [texts]:
            if not isinstance(text, str):
                raise TypeError(
                    f"methods holds a {type(text).__name__}. List method names, or pass a dict "
                    "from names to options or decoders."
                )
            options = _parsed(text)
            name = options.pop("name", text.strip())
            if name in named:
                raise ValueError(f"methods has {name!r} twice. Drop one, or add ':name=other'.")
            named[name] = _checked(name, options)
    if not named:
        raise ValueError("methods is empty. Name at least one, such as 'auto'.")
    return named


def _parsed(text: str) -> dict[str, Any]:
    # A colon that no `key=` follows stays in its value, as in a Windows path.
    method, *settings = re.split(r":(?=[\w-]+=)", text.strip())
    if ":" in method or "=" in method:
        raise ValueError(f"Cannot read {text!r}. Write a method as in 'mps:max_bond=8:cutoff=0'.")
    options: dict[str, Any] = {"method": method}
    for key, _, value in (setting.partition("=") for setting in settings):
        options[key.replace("-", "_")] = value if key in ("name", "model") else _value(value)
    return options


def _value(text: str) -> Any:
    for kind in (int, float):
        with contextlib.suppress(ValueError):
            return kind(text)
    return {"true": True, "false": False}.get(text.lower(), text)


def _checked(name: str, options: Mapping[str, Any]) -> dict[str, Any]:
    for key in options:
        if key not in _OPTIONS:
            raise ValueError(f"{name} has the unknown option {key!r}. Use {', '.join(_OPTIONS)}.")
    method = options.get("method")
    if isinstance(method, str) and (preset := presets().get(method.replace("_", "-"))) is not None:
        return {**preset, **options, "method": "auto"}
    return dict(options)
