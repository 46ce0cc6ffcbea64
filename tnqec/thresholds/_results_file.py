"""sinter's CSV files: read despite a torn last line, and appended to by one study at a time."""

import contextlib
import csv
import io
import os
import sys
from collections.abc import Iterator
from typing import Any, BinaryIO, TypeAlias

FORMAT_KEY, FORMAT = "tnqec_format", 1
"""Raise the format whenever the counts, the ledger or the seeding of shots change meaning."""

Path: TypeAlias = str | os.PathLike[str]
Row: TypeAlias = Any
"""A sinter.TaskStats."""


def format_of(row: Row) -> Any:
    """None for a row that tnqec did not write."""
    return row.json_metadata.get(FORMAT_KEY) if isinstance(row.json_metadata, dict) else None


def read_rows(content: bytes, name: str) -> tuple[list[Row], int]:
    """The rows, summed by strong_id, and the number of bytes that precede any torn line."""
    if _header().startswith(content):
        return [], len(content) if content == _header() else 0
    whole = content.rfind(b"\n") + 1
    if content[whole:].strip():
        with contextlib.suppress(ValueError):
            last = _parsed(content[: content.find(b"\n") + 1] + content[whole:], name)
            # One of our lines that is torn just before its counts still parses.
            if all(row.custom_counts or format_of(row) is None for row in last):
                whole = len(content)
    rows = _parsed(content[:whole], name)
    for row in rows:
        if format_of(row) not in (None, FORMAT):
            raise ValueError(
                f"{name} is in format {format_of(row)}, and this tnqec reads format {FORMAT}. "
                "Use the version of tnqec that wrote it."
            )
    return rows, whole


class ResultsFile:
    """Nothing is written until the first `append`, so a refused file is left as it was."""

    def __init__(self, stream: BinaryIO, name: str) -> None:
        self._stream, self.name = stream, name
        stream.seek(0)
        content = stream.read()
        self.rows, self._whole = read_rows(content, name)
        self._lead: bytes | None = _header()
        if self._whole:
            self._lead = b"" if content[: self._whole].endswith(b"\n") else b"\n"
            if content.partition(b"\n")[0].split() != _header().split():
                raise ValueError(f"{name} has other columns than a study's. Give out another path.")

    def append(self, row: Row) -> None:
        if self._lead is not None:
            self._stream.truncate(self._whole)
            self._stream.seek(self._whole)
        self._stream.write((self._lead or b"") + row.to_csv_line().encode() + b"\n")
        self._stream.flush()
        self._lead = None


@contextlib.contextmanager
def open_results(path: Path | None) -> Iterator[ResultsFile]:
    if path is None:
        yield ResultsFile(io.BytesIO(), "the study")
        return
    name = os.fspath(path)
    if name == "-" or (os.path.exists(name) and not os.path.isfile(name)):
        raise ValueError(f"out is {name}, but a study reads its results back. Name a regular file.")
    with open(name, "a+b") as stream:
        _lock(stream, name)
        yield ResultsFile(stream, name)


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


def _header() -> bytes:
    import sinter

    return f"{sinter.CSV_HEADER}\n".encode()


def _parsed(content: bytes, name: str) -> list[Row]:
    import sinter

    try:
        return sinter.read_stats_from_csv_files(io.StringIO(content.decode("utf-8-sig")))
    except (ValueError, TypeError, AttributeError, AssertionError, csv.Error) as error:
        cause = str(error).partition("\n")[0] or "its counts are impossible"
        raise ValueError(
            f"{name} is not a sinter CSV file, or is damaged before its last line ({cause}). It "
            "was left as it is. Repair it, or name another file."
        ) from error
