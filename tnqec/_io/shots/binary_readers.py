"""Readers of the formats b8, ptb64 and r8."""

import re
from collections.abc import Iterator

import numpy as np

from tnqec._io.shots.source import Bits, ShotSource
from tnqec._io.text import stream_bytes

# Text can be well-formed b8, and would decode to nonsense. Real shots begin like these with a
# chance of about 1e-11. A title and comments may come first.
_PREAMBLE = rb"(?:\xef\xbb\xbf)?(?:[\t -~]*+[\r\n]){0,40}? *+"
_CELL = rb'(?i:[01][.,]0++(?:e\+0+)?|true|false|"[01]")'
_TEXT_OPENINGS = {
    "01": re.compile(
        _PREAMBLE + rb"(?:[01](?:[ ,;\t]?[01]){5,}+[ \t,;]*[\r\n#]|(?:%b[\s,;]++){4})" % _CELL
    ),
    "dets": re.compile(_PREAMBLE + rb"shot(?: [DLM]\d+)*+[ \t]*[\r\n#]", re.IGNORECASE),
}
# So can other binary files. The chance for gzip's short mark is about 1e-9.
_OTHER_FILES = {
    re.compile(rb"\x93NUMPY|PK\x03\x04.{26}\w+\.npy", re.DOTALL): (
        "a numpy file. Write the array with numpy.savetxt, and read that as 01"
    ),
    re.compile(rb"\x1f\x8b\x08[\x00\x08]"): "a gzip file. Unpack it, or pipe it through zcat",
}


def read_b8(source: ShotSource) -> Iterator[Bits]:
    """Each shot is packed into whole bytes, lowest bit first."""
    size = -(-source.width // 8)
    padding = (0xFF << (source.width % 8 or 8)) & 0xFF
    done = 0
    for records in _records(source, size, shots_each=1):
        for packed in source.batches(records):
            if (padded := np.flatnonzero(packed[:, -1] & padding)).size:
                raise source.misfit(
                    f"shot {done + padded[0]}",
                    f"a padding bit is set, beyond the {source.width} bits expected in b8",
                )
            done += len(packed)
            # Unpacking short rows one by one is several times slower than unpacking them flat.
            bits = np.unpackbits(packed.ravel(), bitorder="little").reshape(len(packed), -1)
            yield np.ascontiguousarray(bits[:, : source.width])


def read_ptb64(source: ShotSource) -> Iterator[Bits]:
    """Each group of 64 shots is one little-endian word per bit; shot j is bit j of each word."""
    for groups in _records(source, 8 * source.width, shots_each=64):
        bits = np.unpackbits(groups.ravel(), bitorder="little").reshape(-1, source.width, 64)
        shots = np.ascontiguousarray(bits.transpose(0, 2, 1)).reshape(-1, source.width)
        yield from source.batches(shots)


def read_r8(source: ShotSource) -> Iterator[Bits]:
    """A byte is that many zeros and then a one, or for 255 just the zeros.

    Every shot has an extra one at its end, so shot j must have a one at bit
    (j + 1)·(width + 1) − 1 of the stream.
    """
    stride = source.width + 1
    done = 0
    pending = b""
    for chunk in _chunks(source):
        pending += chunk
        runs = np.frombuffer(pending, np.uint8)
        has_one = runs != 255
        ends = np.cumsum(runs + has_one, dtype=np.intp)
        shots, bits = np.divmod(ends[has_one] - 1, stride)
        closes = bits == source.width
        count = int(np.count_nonzero(shots[closes] == np.arange(np.count_nonzero(closes))))
        if count < ends[-1] // stride:
            raise source.misfit(
                f"shot {done + count}",
                f"an r8 run goes past the end of the shot, which should have {source.width} bits",
            )
        yield from source.scatter(count, shots[~closes], bits[~closes])
        done += count
        pending = pending[np.searchsorted(ends, count * stride, side="right") :]
    if pending:
        raise source.truncated(
            f"shot {done}", f"the r8 data ends inside a shot of {source.width} bits"
        )


def _records(source: ShotSource, size: int, *, shots_each: int) -> Iterator[Bits]:
    """Yield (records, size) arrays of bytes."""
    done = 0
    pending = b""
    for chunk in _chunks(source):
        if size == 0:
            raise source.misfit("shot 0", f"shots have no bits, so {source.format} must be empty")
        pending += chunk
        count = len(pending) // size
        if count:
            yield np.frombuffer(pending, np.uint8, count * size).reshape(count, size)
        done += count * shots_each
        pending = pending[count * size :]
    if pending:
        unit = "a shot" if shots_each == 1 else f"{shots_each} shots"
        raise source.truncated(
            f"shot {done}",
            f"the {source.format} data ends after {len(pending)} of the {size} bytes "
            f"for {unit} of {source.width} bits",
        )


def _chunks(source: ShotSource) -> Iterator[bytes]:
    chunks = stream_bytes(source.stream)
    if first := next(chunks, b""):
        head = first[: 1 << 16]
        for opening, what in _OTHER_FILES.items():
            if opening.match(head):
                raise ValueError(f"{source.name} is not {source.format}, but {what}.")
        if head.startswith((b"\xff\xfe", b"\xfe\xff")):
            head = head.decode("utf-16", "replace").encode()
        for format, opening in _TEXT_OPENINGS.items():
            if opening.match(head):
                cause = f"this is text in the {format} format, not {source.format}"
                raise source.misfit("shot 0", cause)
        yield first
        yield from chunks
