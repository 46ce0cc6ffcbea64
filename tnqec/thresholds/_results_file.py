"""sinter's CSV files: read despite a torn last line, and appended to by one study at a time."""

import contextlib
import io
import os
import sys
from collections.abc import Iterator
from typing import Any, BinaryIO, NamedTuple

from tnqec._io.output import write_all
from tnqec._io.text import Path, as_text, encoding_of, require_bytes
from tnqec.thresholds._csv_table import Row, Table

FORMAT_KEY, FORMAT = "tnqec_format", 1
"""Raise the format whenever the counts, the ledger or the seeding of shots change meaning."""


class Contents(NamedTuple):
    rows: list[Row]
    """Summed by strong_id."""
    whole: int
    """The number of bytes that precede any torn line."""
    table: Table = Table()
    encoding: str = "UTF-8"
    lead: str = ""
    """What must be written after the whole bytes, before another row."""


def format_of(row: Row) -> Any:
    """None for a row that tnqec did not write."""
    return row.json_metadata.get(FORMAT_KEY) if isinstance(row.json_metadata, dict) else None


def read_results(content: bytes, name: str) -> Contents:
    import sinter

    header, encoding = f"{sinter.CSV_HEADER}\n", encoding_of(content)
    unit = len("\n".encode(encoding))
    content = content[: len(content) // unit * unit]
    text = as_text(content, name)
    if header.encode().startswith(content) or not text.strip():
        return Contents([], 0, lead=header)
    table, whole, lead = Table.of(text, name), len(content), ""
    if not content.endswith(("\n".encode(encoding), "\r".encode(encoding))):
        start = text.rfind("\n", 0, -1) + 1
        if _is_whole(table, text[start:], text.count("\n")):
            lead = "\n"
        else:
            text = text[:start]
            whole = max(content.rfind(end.encode(encoding)) for end in "\r\n") + unit
    merged: dict[str, Row] = {}
    for line, row in table.rows(text, name):
        if format_of(row) not in (None, FORMAT):
            raise ValueError(
                f"{name} is in format {format_of(row)}, and this tnqec reads format {FORMAT}. "
                "Use the version of tnqec that wrote it."
            )
        if (earlier := merged.get(row.strong_id)) is not None:
            if (earlier.decoder, earlier.json_metadata) != (row.decoder, row.json_metadata):
                raise line.error(
                    "An earlier row has this strong_id, but another decoder or metadata. Repair "
                    "one of them."
                )
            row = earlier + row
        merged[row.strong_id] = row
    return Contents([*merged.values()], whole, table, encoding, lead)


class ResultsFile:
    """Nothing is written until the first `append`, so a refused file is left as it was.

    Rows are added in the file's own encoding and order of columns.
    """

    def __init__(self, stream: BinaryIO, name: str) -> None:
        self._stream, self.name, self._appending = stream, name, False
        require_bytes(stream.seek(0, os.SEEK_END), name)
        stream.seek(0)
        self.rows, self._whole, self._table, self._encoding, self._lead = read_results(
            stream.read(), name
        )
        if "custom_counts" not in self._table.columns:
            raise ValueError(f"{name} has other columns than a study's. Give out another path.")

    def append(self, row: Row) -> None:
        """Add all of the row or, if the disk is full or the run is stopped, none of it."""
        line = (self._lead + self._table.spell(row)).encode(self._encoding)
        if not self._appending:
            self._stream.truncate(self._whole)
        end = self._stream.seek(0, os.SEEK_END)
        try:
            write_all(self._stream, line, self.name)
        except BaseException:
            self._stream.truncate(end)
            raise
        self._appending, self._lead = True, ""

    def mend(self) -> None:
        """Drop a torn last line, which sinter cannot read, if no row was added in its place."""
        if self.rows and not self._appending and self._stream.seek(0, os.SEEK_END) > self._whole:
            self._stream.truncate(self._whole)


@contextlib.contextmanager
def open_results(path: Path | None) -> Iterator[ResultsFile]:
    if path is None:
        yield ResultsFile(io.BytesIO(), "the study")
        return
    name = os.fspath(path)
    if name == "-" or (os.path.exists(name) and not os.path.isfile(name)):
        raise ValueError(f"out is {name}, but a study reads its results back. Name a regular file.")
    is_new = not os.path.lexists(name)
    with open(name, "a+b", buffering=0) as stream:
        _lock(stream, name)
        try:
            yield ResultsFile(stream, name)
        finally:
            with contextlib.suppress(OSError):
                if is_new and not os.path.getsize(name):
                    os.remove(name)


def _is_whole(table: Table, last: str, number: int) -> bool:
    try:
        rows = [row for _, row in table.rows(last, "", number)]
    except ValueError:  # A line that reaches the end of its JSON is damaged, not torn.
        return last.rstrip(",; \t\n").endswith('}"')
    # One of our lines that is torn just before its counts still parses.
    return bool(last.strip()) and all(row.custom_counts or not format_of(row) for row in rows)


def _lock(stream: BinaryIO, name: str) -> None:
    if sys.platform == "win32":
        return
    import fcntl

    try:
        fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise ValueError(f"Another study is writing {name}. Wait for it, or stop it.") from None
    except OSError:
        pass  # Some cluster file systems have no locks. The ledger still finds doubled shots.
