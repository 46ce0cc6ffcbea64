"""stim's circuits and detector error models, read with errors that name the line."""

import os
import re
from pathlib import Path
from typing import Literal

import stim

from tnqec._io.text import read_text

Kind = Literal["dem", "circuit"]

_SUFFIXES: dict[str, Kind] = {".dem": "dem", ".stim": "circuit"}
_PARSERS = {"dem": stim.DetectorErrorModel, "circuit": stim.Circuit}
_NOUNS = {"dem": "detector error model", "circuit": "circuit"}

_TAG_OR_COMMENT = re.compile(r"\[[^\]]*\]|#.*")
# Text pasted from a web page or a PDF has no-break and thin spaces.
_UNICODE_SPACE = re.compile(r"[^\S\x00-\x7f]")


def read_stim_file(
    path: str | os.PathLike[str], kind: Kind | None = None
) -> stim.DetectorErrorModel | stim.Circuit:
    """Read a detector error model or a circuit. Without `kind`, the suffix says which."""
    name = os.fspath(path)
    kind = kind or _SUFFIXES.get(Path(name).suffix.lower())
    if kind is None:
        raise ValueError(
            f"Cannot tell from its name what {name} holds. "
            "End the name in .dem for a detector error model, or .stim for a circuit."
        )
    text = read_text(path)
    if not text.isascii():
        text = _UNICODE_SPACE.sub(" ", text)
    try:
        return _PARSERS[kind](text)
    except (ValueError, IndexError) as error:
        raise ValueError(_explain(name, text, kind, error)) from None


def _explain(name: str, text: str, kind: Kind, error: Exception) -> str:
    other: Kind = "circuit" if kind == "dem" else "dem"
    lines = text.split("\n")
    located = _first_bad_line(lines, kind)
    if located is None:
        return f"{name} is not a stim {_NOUNS[kind]}: {_cause(error)}"
    index, cause = located
    quoted = lines[index].strip()
    quoted = quoted if len(quoted) <= 60 else quoted[:57] + "..."
    if _objection(text, other) is None:
        remedy = f"The file is a {_NOUNS[other]}, not a {_NOUNS[kind]}: load it as one."
    else:
        remedy = f"Correct the line to stim's {_NOUNS[kind]} syntax."
    return f"{name}, line {index + 1} ({quoted!r}): {cause} {remedy}"


def _first_bad_line(lines: list[str], kind: Kind) -> tuple[int, str] | None:
    """stim gives no line numbers, so show it each line alone, with the braces balanced."""
    open_blocks: list[int] = []
    for index, line in enumerate(lines):
        opened = closed = 0
        for brace in re.findall("[{}]", _TAG_OR_COMMENT.sub("", line)):
            if brace == "{":
                open_blocks.append(index)
                opened += 1
            elif open_blocks:
                open_blocks.pop()
                closed += 1
        cause = _objection("repeat 1 {\n" * closed + line + "\n" + "}\n" * opened, kind)
        if cause is not None:
            return index, cause
    return (open_blocks[-1], "This block has no closing '}'.") if open_blocks else None


def _objection(text: str, kind: Kind) -> str | None:
    try:
        _PARSERS[kind](text)
    except (ValueError, IndexError) as error:
        return _cause(error)
    return None


def _cause(error: Exception) -> str:
    if isinstance(error, UnicodeDecodeError):  # stim quoted half of a multi-byte character.
        return "Only comments and tags may hold characters outside ASCII."
    return " ".join(str(error).split()).rstrip(".:") + "."
