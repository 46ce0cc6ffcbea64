"""Blocks of whole lines from a text shot file, as arrays that numpy can search."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from tnqec._io.shots.source import ShotSource
from tnqec._io.text import NotTextError, stream_text

_COMMENT = re.compile(r"#.*")
_SPACE = re.compile(r"[^\S\n]")


@dataclass(frozen=True)
class Lines:
    """Lines in UTF-8, with every kind of space made plain and every comment cut to a bare '#'.

    Row 0 is line `first` of the file.
    """

    text: bytes
    first: int

    @property
    def characters(self) -> NDArray[np.uint8]:
        return np.frombuffer(self.text, np.uint8)

    @cached_property
    def _ends(self) -> NDArray[np.intp]:
        return np.flatnonzero(self.characters == ord("\n"))

    def containing(self, offsets: NDArray[np.intp]) -> NDArray[np.intp]:
        """The row in which each offset lies."""
        return np.searchsorted(self._ends, offsets)

    def having(self, character: str) -> NDArray[np.bool_]:
        """For each row, whether the character is in it."""
        found = np.zeros(len(self._ends), bool)
        found[self.containing(np.flatnonzero(self.characters == ord(character)))] = True
        return found

    def integers(self) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """The offset and the value of each run of digits."""
        digits = self.characters - np.uint8(ord("0"))  # Unsigned, so all else wraps to over 9.
        edges = np.flatnonzero(np.diff(digits <= 9, prepend=False))
        starts, lasts = edges[::2], edges[1::2] - 1
        values = np.zeros(len(starts), np.intp)
        for power in range((lasts - starts).max(initial=-1) + 1):
            offsets = lasts - power
            values += digits.take(offsets, mode="clip") * (offsets >= starts) * np.intp(10**power)
        return starts, values

    def place(self, row: int) -> str:
        return f"line {self.first + row}"

    def quote(self, row: int) -> str:
        line = self.text.split(b"\n", row + 1)[row].decode().removesuffix("#").strip()
        return repr(line if len(line) <= 60 else line[:57] + "...")


def read_lines(source: ShotSource) -> Iterator[Lines]:
    """Yield the lines that have arrived in full."""
    longest = (1 << 20) + 32 * source.width
    first = 1
    pending = ""
    try:
        for piece in stream_text(source.stream, source.name):
            pending += piece
            if cut := pending.rfind("\n") + 1:
                text, pending = pending[:cut], pending[cut:]
                yield Lines(_tidy(text).encode(), first)
                first += text.count("\n")
            if len(pending) > longest:
                cause = f"the line is far too long for a shot of {source.width} bits"
                raise source.misfit(f"line {first}", cause)
    except NotTextError as error:
        raise ValueError(f"{error} Or is it not {source.format}? {source.remedy}") from None


def _tidy(text: str) -> str:
    if "#" in text:
        text = _COMMENT.sub("#", text)
    return text.replace("\t", " ") if text.isascii() else _SPACE.sub(" ", text)
