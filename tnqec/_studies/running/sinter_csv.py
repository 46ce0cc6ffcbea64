"""sinter's CSV format, as sinter writes it or as a spreadsheet saves it again.

sinter's own reader would not do for resuming. This one drops a last line that a kill has torn,
says which line is damaged, takes other separators, encodings and orders of columns, and sums a
study's batches as it reads them, so that a file may hold any number.
"""

from __future__ import annotations

import csv
import io
import itertools
import json
import math
import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, BinaryIO, cast

from tnqec._inputs.text import (
    COMMENT,
    Line,
    Path,
    encoding_of,
    read_bytes,
    require_bytes,
    stream_text,
)
from tnqec._studies.running.rows import FORMAT, Row, format_of
from tnqec._studies.running.stores import require_known_format

COLUMNS = (
    "shots", "errors", "discards", "seconds", "decoder", "strong_id", "json_metadata",
    "custom_counts",
)  # fmt: skip

# A header is a line that names these two columns, and is not a comment.
_HEADER = re.compile(r"^(?![ \t]*#)(?=.*strong.id).*json.metadata.*", re.IGNORECASE | re.MULTILINE)
# A count may be 12 or 12.00. But 1.000 may be a thousand, and 1.23E+07 has lost digits.
_COUNT = re.compile(r"(\d{1,30})(?:[.,]00?)?", re.ASCII)
_QUOTED = re.compile(r'"((?:[^"]++|"")*+)"')
_GZIP_MARK = b"\x1f\x8b"
_REMEDY = "The file was left as it is. Repair the line, or name another file."


def read_rows(sources: Path | Iterable[Path | Row]) -> list[Row]:
    """Gather rows from files and from sinter.TaskStats, and sum those that share a strong_id."""
    summed: dict[str, Row] = {}
    files: dict[tuple[tuple[Any, ...], ...], Path] = {}
    for source in [sources] if isinstance(sources, str | os.PathLike) else sources:
        if isinstance(source, str | os.PathLike):
            rows = _read_path(source).rows
            # Other programs do not number their shots, so a copy shows only by its equal rows.
            counts = tuple((x.strong_id, x.shots, x.errors, x.discards, x.seconds) for x in rows)
            if rows and counts in files:
                raise ValueError(
                    f"{os.fspath(source)} has the same rows as {os.fspath(files[counts])}, so "
                    "their shots would be counted twice. Give each file once."
                )
            files[counts] = source
        elif hasattr(source, "strong_id"):
            rows = [source]
        else:
            raise TypeError(f"results holds a {type(source).__name__}. Give paths or TaskStats.")
        for row in rows:
            summed[row.strong_id] = summed[row.strong_id] + row if row.strong_id in summed else row
    return list(summed.values())


def _read_path(path: Path) -> Contents:
    """Read a plain file as a stream. A pipe or a gzip file cannot seek, so it is read whole."""
    if os.path.isfile(path):
        with open(path, "rb") as stream:
            if stream.read(2) != _GZIP_MARK:
                return read_stream(stream, os.fspath(path))
    return read_stream(io.BytesIO(read_bytes(path)), os.fspath(path))


def read_stream(stream: BinaryIO, name: str) -> Contents:
    """Read a whole file a line at a time. `name` is what messages call it."""
    import sinter

    header, source = f"{sinter.CSV_HEADER}\n", _Source(stream)
    stream.seek(0)
    if header.encode().startswith(stream.read(len(header) + 1)[: source.size]):
        return Contents(prefix=header)  # It is empty, or was torn before its first row.
    stream.seek(0)
    # Whatever stays in memory counts towards the limit on the size of a file.
    lines, head, held = source.lines(name), [], 0
    for early in lines:
        head.append(early)
        held += len(early.text) + 1
        require_bytes(held, name)
        if _HEADER.match(early.text):
            break
    if not (text := "\n".join(line.text for line in head)).strip():
        return Contents(prefix=header)
    contents = Contents(Table.of(text, name), source.encoding, source.size)
    for line, following in itertools.pairwise(itertools.chain(head, lines, [None])):
        assert line is not None
        if following is None and source.last_line_start < source.size:  # It has no line end.
            if not _is_whole(contents.table, line):
                contents.whole_bytes = source.last_line_start
                break
            contents.prefix = "\n"
        is_batch = _take(contents, line)
        if not is_batch and line.number > len(head):
            held += len(line.text) + 1
            require_bytes(held, name)
    return contents


def _take(contents: Contents, line: Line) -> bool:
    """Add the line to the contents, and say whether it was one more batch of a row of tnqec's."""
    table = contents.table
    if (row := table.row(line)) is None:
        if line.number == table.header_line or (line.text.strip() and not table.is_header(line)):
            contents.kept_lines.add(line.number)
        return False
    if (version := format_of(row)) is not None:
        require_known_format(line.file, version, FORMAT)
    if contents.plain.contradicts(row) or contents.annotated.contradicts(row):
        raise line.error(
            "An earlier row has this strong_id, but another decoder or metadata. Repair one of "
            "them."
        )
    if line.number < table.header_line or table.has_note(line):
        contents.kept_lines.add(line.number)
        contents.annotated.add(row)
        return False
    is_surplus = row in contents.plain
    contents.surplus_rows += is_surplus
    contents.plain.add(row)
    return is_surplus and version is not None


def _is_whole(table: Table, last: Line) -> bool:
    """Whether a last line that has no line end was written in full."""
    try:
        row = table.row(last)
    except ValueError:  # A line that reaches the end of its JSON is damaged, not torn.
        return last.text.rstrip(",; \t").endswith('}"')
    # One of our lines that is torn just before its counts still parses.
    return bool(last.text.strip() and (row is None or row.custom_counts or not format_of(row)))


class _Source:
    """A file up to its last whole character. As it is read, it notes where its last line starts."""

    def __init__(self, stream: BinaryIO) -> None:
        stream.seek(0)
        self._stream, self.encoding = stream, encoding_of(stream.read(4))
        unit = len("\n".encode(self.encoding))
        self.size = stream.seek(0, os.SEEK_END) // unit * unit
        self.last_line_start = 0

    def read(self, count: int) -> bytes:
        """Read as a binary stream does, for `stream_text`."""
        start = self._stream.tell()
        chunk = self._stream.read(min(count, self.size - start))
        for end in ("\r".encode(self.encoding), "\n".encode(self.encoding)):
            if (found := chunk.rfind(end)) >= 0:
                self.last_line_start = max(self.last_line_start, start + found + len(end))
        return chunk

    def lines(self, name: str) -> Iterator[Line]:
        """Yield the numbered lines, and refuse one that is too long to hold."""
        numbers, unfinished, length = itertools.count(1), list[str](), 0
        for piece in stream_text(cast(BinaryIO, self), name):
            *endings, rest = piece.split("\n")
            for ending in endings:
                yield Line(name, next(numbers), "".join([*unfinished, ending]))
                unfinished, length = [], 0
            unfinished.append(rest)
            length += len(rest)
            require_bytes(length, name)


class Totals:
    """Running sums of rows, by strong_id.

    sinter's own `+` copies every count so far, which is quadratic in the rows of a long file.
    """

    def __init__(self, rows: Iterable[Row] = ()) -> None:
        # For each strong_id: its first row, and the sums of its columns and of its custom counts.
        self._sums: dict[str, tuple[Row, Counter[str], Counter[str]]] = {}
        for row in rows:
            self.add(row)

    def __contains__(self, row: Row) -> bool:
        return row.strong_id in self._sums

    def contradicts(self, row: Row) -> bool:
        """Whether an earlier row has this one's strong_id, but another decoder or metadata."""
        first = self._sums[row.strong_id][0] if row in self else row
        return (first.decoder, first.json_metadata) != (row.decoder, row.json_metadata)

    def add(self, row: Row) -> None:
        _, columns, counts = self._sums.setdefault(row.strong_id, (row, Counter(), Counter()))
        columns.update(
            shots=row.shots, errors=row.errors, discards=row.discards, seconds=row.seconds
        )
        counts.update(row.custom_counts)

    @property
    def rows(self) -> list[Row]:
        """One row for each strong_id, in the order in which they first came."""
        return [
            replace(first, **columns, custom_counts=counts.copy())
            for first, columns, counts in self._sums.values()
        ]


@dataclass(frozen=True)
class Table:
    """How a file lays out its rows: its columns, their separator, and the header's line number."""

    columns: tuple[str, ...] = COLUMNS
    separator: str = ","
    header_line: int = 1

    @classmethod
    def of(cls, text: str, name: str) -> Table:
        """Find the layout from the text that a file starts with."""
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

    def row(self, line: Line) -> Row | None:
        """Read a line's row. A title, a comment, an empty row and a header give None."""
        line = line._replace(text=line.text.strip(" \xa0"))
        if COMMENT.match(line.text.lstrip('"')):
            return None
        cells = _cells(line, self.separator)
        is_title = line.number < self.header_line and sum(map(bool, cells)) < len(COLUMNS) - 1
        if not any(cells) or is_title or _names(cells) == self.columns:
            return None
        try:
            return self._row(cells)
        except (ValueError, RecursionError) as error:
            raise line.error(f"{error}. {_REMEDY}") from None

    def is_header(self, line: Line) -> bool:
        """Whether the line is this table's header, as it is where two files were joined."""
        return bool(_HEADER.match(line.text)) and (
            _names(_cells(line, self.separator)) == self.columns
        )

    def has_note(self, line: Line) -> bool:
        """Whether a row has anything in a column that is not one of sinter's."""
        others = [i for i, column in enumerate(self.columns) if column not in COLUMNS]
        cells = _cells(line, self.separator) if others else []
        return any(cells[i] for i in others if i < len(cells))

    def line_of(self, row: Row) -> str:
        """Write a row's line. Each cell of text begins with a letter, a hex digit or a brace."""
        # A spreadsheet that splits at semicolons would start a cell, perhaps a formula, at one
        # inside a label. They occur only in JSON strings, where this escape means the same.
        line = row.to_csv_line().replace(";", "\\u003b")
        if (self.columns, self.separator) == (COLUMNS, ","):
            return f"{line}\n"
        cells, text = dict(zip(COLUMNS, _split(line, ","), strict=True)), io.StringIO()
        writer = csv.writer(text, delimiter=self.separator, lineterminator="\n")
        writer.writerow(cells.get(column, "").strip() for column in self.columns)
        return text.getvalue()

    def _row(self, cells: list[str]) -> Row:
        """Make a row from its cells, or raise ValueError with what is wrong with them."""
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


@dataclass
class Contents:
    """What a file holds. Compacting it keeps the `kept_lines`, and sums the `plain` rows.

    Attributes:
        table, encoding: How its rows are written.
        whole_bytes: The number of bytes that precede any torn line.
        prefix: What must be written after those before another row: a header, or a line end.
        plain: The sums of the ordinary rows.
        annotated: The sums of the rows to which somebody has added a note, in their own column.
        kept_lines: The numbers of the lines with the header, titles, comments and annotated rows.
        surplus_rows: How many plain rows have the strong_id of an earlier one.
    """

    table: Table = field(default_factory=Table)
    encoding: str = "UTF-8"
    whole_bytes: int = 0
    prefix: str = ""
    plain: Totals = field(default_factory=Totals)
    annotated: Totals = field(default_factory=Totals)
    kept_lines: set[int] = field(default_factory=lambda: {1})
    surplus_rows: int = 0

    @property
    def rows(self) -> list[Row]:
        """All the rows, summed by strong_id."""
        return Totals([*self.annotated.rows, *self.plain.rows]).rows


def _split(text: str, separator: str) -> list[str]:
    """Split a line into cells. Quoted ones may have any length, as those of format 1 can."""
    # Raising csv's limit would raise it for the whole process, so long text goes round the parser.
    long: list[str] = []

    def set_aside(quoted: re.Match[str]) -> str:
        long.append(quoted[1].replace('""', '"'))
        return f'"\0{len(long) - 1}\0"'  # No text holds a zero byte.

    if len(text) > csv.field_size_limit():
        text = _QUOTED.sub(set_aside, text)
    cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True), [])
    if long:
        cells = [re.sub(r"\0(\d+)\0", lambda found: long[int(found[1])], cell) for cell in cells]
    return cells


def _cells(line: Line, separator: str) -> list[str]:
    """The line's cells, trimmed, and without the empty ones at its end."""
    try:
        cells = _split(line.text, separator)
    except csv.Error as error:
        raise line.error(f"{error}. {_REMEDY}") from None
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _names(cells: list[str]) -> tuple[str, ...]:
    """Columns' names as sinter writes them, from cells such as "Strong ID"."""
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
