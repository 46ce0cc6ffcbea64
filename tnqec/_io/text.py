"""Bytes to text. Every reader of a text format gets its characters from here.

Text is UTF-8, unless a byte-order mark says that it is UTF-16 or UTF-32. Lines may end in LF,
CRLF or CR, and the last may not end at all. They all come out ending in LF.
"""

import codecs
import itertools
import os
from collections.abc import Iterator
from typing import BinaryIO

_CHUNK_BYTES = 1 << 20

# UTF-32-LE's mark begins with UTF-16-LE's, so it is tried first.
_MARKS = {
    codecs.BOM_UTF32_LE: "UTF-32-LE",
    codecs.BOM_UTF32_BE: "UTF-32-BE",
    codecs.BOM_UTF16_LE: "UTF-16-LE",
    codecs.BOM_UTF16_BE: "UTF-16-BE",
}


class NotTextError(ValueError):
    """The bytes are binary data, or text in an encoding that they do not declare."""


def read_text(path: str | os.PathLike[str]) -> str:
    """Return the text of a file, each line ending in LF."""
    with open(path, "rb") as stream:
        return "".join(stream_text(stream, os.fspath(path)))


def stream_bytes(stream: BinaryIO) -> Iterator[bytes]:
    """Yield a stream's bytes in pieces of bounded size, each as soon as it has arrived."""
    # A buffered stream's read waits until a pipe has delivered the full size; read1 does not.
    read = getattr(stream, "read1", stream.read)
    while chunk := read(_CHUNK_BYTES):
        yield chunk


def stream_text(stream: BinaryIO, name: str) -> Iterator[str]:
    r"""Yield a stream's text as it arrives, in pieces that may end in the middle of a line.

    `name` is what error messages call the stream.

    >>> import io
    >>> "".join(stream_text(io.BytesIO("01\r\n10".encode("utf-16")), "shots.01"))
    '01\n10\n'
    """
    chunks = stream_bytes(stream)
    encoding, head = _detect_encoding(chunks)
    decoder = codecs.getincrementaldecoder(encoding)()
    line = 1
    after_cr = False
    line_is_open = False
    for chunk in itertools.chain([head], chunks, [b""]):
        fault = None
        try:
            text = decoder.decode(chunk, final=not chunk)
        except UnicodeDecodeError as error:
            text = error.object[: error.start].decode(encoding)
            fault = f"byte 0x{error.object[error.start]:02x} is not valid {encoding}"
        if "\0" in text:
            text = text[: text.index("\0")]
            fault = "a zero byte marks binary data, or UTF-16 without a byte-order mark"

        if text:
            # A CR ends its line at once, so that a pipe's reader need not wait for the LF.
            swallow_lf, after_cr = after_cr, text.endswith("\r")
            text = _normalise(text.removeprefix("\n") if swallow_lf else text)
        if text:
            line += text.count("\n")
            line_is_open = not text.endswith("\n")
            yield text
        if fault:
            raise NotTextError(f"{name}, line {line}: {fault}. Save the file as UTF-8 text.")
    if line_is_open:
        yield "\n"


def _detect_encoding(chunks: Iterator[bytes]) -> tuple[str, bytes]:
    """Take just enough chunks to tell the encoding; return it and the bytes taken."""
    head = b""
    for chunk in chunks:
        head += chunk
        if not any(len(head) < len(mark) and mark.startswith(head) for mark in _MARKS):
            break
    return next((name for mark, name in _MARKS.items() if head.startswith(mark)), "UTF-8"), head


def _normalise(text: str) -> str:
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    # Files that were joined end to end have marks in the middle as well as at the start.
    return text.replace("\ufeff", "")
