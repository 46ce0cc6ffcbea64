"""Random damage to a file."""

import io
import re
import zipfile

PIECES = [
    *(bytes([byte]) for byte in b"\0\t\n\r \"#%'()*+,-./0129:;=DILXZ[]^_e{|}\xa0\xff"),
    *b"nan inf 1e999 -1 0.5 4000000000 18446744073709551616 True shot rec[-1] title".split(),
    *(text.encode() for text in ("\ufeff", "\u2028", "²", "٣", "ı", "\xa0", "\x0c", "\x1c")),
    b"9" * 5000,
    b"repeat 99999 {\n",
]


def mutated(content, rng):
    if content.startswith(b"PK") and rng.random() < 0.7:
        return _rezipped(content, rng)
    for _ in range(rng.choice([1, 1, 2, 5])):
        start = rng.choice([0, *(rng.randrange(len(content) + 1) for _ in range(5))])
        stop = start + rng.choice([0, 1, 1, 3, 20])
        piece, way = rng.choice(PIECES), rng.randrange(8)
        if way == 0:
            piece = b""
        elif way == 1:
            piece = rng.randbytes(len(content[start:stop]))
        elif way == 2 and (words := list(re.finditer(rb"\w+", content))):
            start, stop = rng.choice(words).span()
        elif way == 3:
            piece, stop = b"", len(content)
        elif way == 4:
            lines = content.splitlines(keepends=True) or [b""]
            piece = rng.choice(lines)
        elif way == 5 and rng.random() < 0.03:  # Long runs find work that is not linear.
            piece = (content[start:stop] or piece)[:20] * 20_000
        content = content[:start] + piece + content[stop:]
    return content


def _rezipped(content, rng):
    """Damage one member, and keep the checksums right so that the reader goes further."""
    result = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(result, "w") as new:
        victim = rng.choice(old.namelist())
        for name in old.namelist():
            member = bytearray(old.read(name))
            if name == victim and rng.random() < 0.5:
                member[rng.randrange(128, len(member))] = rng.choice([0, 1, 2, 127, 255])
            elif name == victim:
                member = mutated(bytes(member), rng)
            new.writestr(name, bytes(member))
    return result.getvalue()
