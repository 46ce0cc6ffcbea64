"""What the readers of lines share: comments, titles, and errors that quote their line."""

import re
from collections.abc import Iterator
from typing import NamedTuple

# A cell that a spreadsheet has spoilt, such as #REF!, must not hide its row. The backticks are
# those round text that was copied from Markdown.
COMMENT = re.compile(r"(?:#(?!N/A|NAME\?|[A-Z/0]{3,6}!)|%|//|```).*")
WORD = re.compile(r"(?<![^\W\d_])(?!(?:nan|inf|true|false|rec|sweep)\b)[^\W\d_]{3,}", re.IGNORECASE)
TITLE_HINT = "If the line is a title or a note, start it with #."

_FILLED = re.compile(r"\S.*")
_COLUMN_NAMES = re.compile(r"""(?:["']?[a-hj-w][a-z_]*+\d*+["']?(?:[\s,;]++|$)){2,}+""", re.I)


class Line(NamedTuple):
    file: str
    number: int
    """Counted from 1."""
    text: str

    def error(self, message: str) -> ValueError:
        return ValueError(f"{self.file}, line {self.number} ({quoted(self.text)}): {message}")


def data_lines(text: str, name: str) -> Iterator[Line]:
    r"""The lines that hold more than a comment or separators, trimmed, and found only on demand.

    >>> [(line.number, line.text) for line in data_lines("% H\n\n 1 0 # first\n,,\n", "h.txt")]
    [(3, '1 0')]
    """
    number, counted = 1, 0
    for found in _FILLED.finditer(text):
        content = COMMENT.sub("", found[0]).rstrip()
        if content.strip(",; \t"):
            number += text.count("\n", counted, found.start())
            counted = found.start()
            yield Line(name, number, content)


def is_title(line: str, data: re.Pattern[str]) -> bool:
    """Whether a file's first line may be passed over. `data` finds what could be a damaged row.

    Dropping a row would change the answer silently, so in doubt a line is not a title.
    """
    if len(line) > 500 or "#" in line:
        return False
    return bool(WORD.search(line)) and not data.search(line)


def is_column_names(line: str) -> bool:
    return bool(_COLUMN_NAMES.fullmatch(line)) and not re.search("(?i)true|false|nan", line)


def quoted(line: str) -> str:
    line = line.strip()
    shown = repr(line if len(line) <= 60 else line[:57] + "...")
    return shown + ", which has bytes that are not UTF-8" * ("\ufffd" in line)
