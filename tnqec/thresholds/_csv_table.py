"""sinter's rows in CSV text, as sinter writes it or as a spreadsheet saves it again."""

import csv
import io
import json
import math
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, TypeAlias

from tnqec._io.lines import COMMENT, Line

Row: TypeAlias = Any
"""A sinter.TaskStats."""

COLUMNS = (
    "shots", "errors", "discards", "seconds", "decoder", "strong_id", "json_metadata",
    "custom_counts",
)  # fmt: skip

_HEADER = re.compile(r"^(?![ \t]*#)(?=.*strong.id).*json.metadata.*", re.IGNORECASE | re.MULTILINE)
# Not 1.000, which may be a thousand; nor 1.23E+07, of which a spreadsheet has dropped digits.
_COUNT = re.compile(r"(\d{1,30})(?:[.,]00?)?", re.ASCII)
_REMEDY = "The file was left as it is. Repair the line, or name another file."


@dataclass(frozen=True)
class Table:
    """How a file lays out its rows."""

    columns: tuple[str, ...] = COLUMNS
    separator: str = ","
    header_line: int = 1

    @classmethod
    def of(cls, text: str, name: str) -> "Table":
        missing = list(COLUMNS[:-1])
        if header := _HEADER.search(text):
            line = Line(name, text.count("\n", 0, header.start()) + 1, header[0])
            separator = max(",;\t|", key=line.text.count)
            columns = _names(_cells(line, separator))
            missing = [column for column in missing if columns.count(column) != 1]
            if not missing:
                return cls(columns, separator, line.number)
        raise ValueError(
            f"{name} is not a sinter CSV file: it has no header that names {', '.join(missing)} "
            "once. It was left as it is. Repair it, or name another file."
        )

    def rows(self, text: str, name: str, first_line: int = 1) -> Iterator[tuple[Line, Row]]:
        """Titles, comments, empty rows and the headers of files joined end to end are skipped."""
        for number, content in enumerate(text.split("\n"), first_line):
            line = Line(name, number, content.strip(" \xa0"))
            if COMMENT.match(line.text.lstrip('"')):
                continue
            cells = _cells(line, self.separator)
            is_title = number < self.header_line and sum(map(bool, cells)) < len(COLUMNS) - 1
            if any(cells) and not is_title and _names(cells) != self.columns:
                try:
                    yield line, self._row(cells)
                except (ValueError, RecursionError) as error:
                    raise line.error(f"{error}. {_REMEDY}") from None

    def spell(self, row: Row) -> str:
        """The row's line. Each cell of text begins with a letter, a hex digit or a brace."""
        # A spreadsheet that splits at semicolons would start a cell, perhaps a formula, at one
        # inside a label. They occur only in JSON strings, where this spelling means the same.
        line = row.to_csv_line().replace(";", "\\u003b")
        if (self.columns, self.separator) == (COLUMNS, ","):
            return f"{line}\n"
        cells, text = dict(zip(COLUMNS, next(csv.reader([line])), strict=True)), io.StringIO()
        writer = csv.writer(text, delimiter=self.separator, lineterminator="\n")
        writer.writerow(cells.get(column, "").strip() for column in self.columns)
        return text.getvalue()

    def _row(self, cells: list[str]) -> Row:
        import sinter

        if any(cells[len(self.columns) :]):
            raise ValueError(f"It has more cells than the header on line {self.header_line}")
        named = dict(zip(self.columns, cells, strict=False))
        for column in COLUMNS[:-1]:
            if not named.get(column):
                raise ValueError(f"It has no {column}")
            if "\ufffd" in named[column]:
                raise ValueError(f"Its {column} is not UTF-8")
        shots, errors, discards = (_count(named[column], column) for column in COLUMNS[:3])
        if errors + discards > shots:
            raise ValueError("It has more errors and discards than shots")
        counts = _json(named.get("custom_counts") or "{}", "custom_counts")
        if not isinstance(counts, dict) or any(type(n) is not int for n in counts.values()):
            raise ValueError("Its custom_counts is not a JSON object of whole numbers")
        return sinter.TaskStats(
            shots=shots,
            errors=errors,
            discards=discards,
            seconds=_seconds(named["seconds"]),
            decoder=named["decoder"],
            strong_id=named["strong_id"],
            json_metadata=_json(named["json_metadata"], "json_metadata"),
            custom_counts=Counter(counts),
        )


def _cells(line: Line, separator: str) -> list[str]:
    try:
        cells = next(csv.reader([line.text], delimiter=separator, skipinitialspace=True), [])
    except csv.Error as error:
        raise line.error(f"{error}. {_REMEDY}") from None
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _names(cells: list[str]) -> tuple[str, ...]:
    return tuple(cell.lower().replace(" ", "_") for cell in cells)


def _count(cell: str, column: str) -> int:
    if found := _COUNT.fullmatch(cell):
        return int(found[1])
    raise ValueError(f"Its {column} is {cell[:30]!r}, not a whole number in plain digits")


def _seconds(cell: str) -> float:
    try:
        seconds = float(cell.replace(",", "."))
    except ValueError:
        seconds = math.nan
    if not 0 <= seconds < math.inf:
        raise ValueError(f"Its seconds is {cell[:30]!r}, not a duration")
    return seconds


def _json(cell: str, column: str) -> Any:
    try:
        return json.loads(cell)
    except json.JSONDecodeError as error:
        raise ValueError(f"Its {column} is not JSON ({error.msg})") from None
