"""Matrices and operators as other programs write them, and text as people save it."""

import io

import numpy as np
import scipy.io
import scipy.sparse as sp


def _written(save, *args, **settings):
    stream = io.BytesIO()
    save(stream, *args, **settings)
    return stream.getvalue()


def _lines(rows, separator=" "):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows).encode()


def alist(matrix, padded):
    lists = [[list(np.flatnonzero(row) + 1) for row in side] for side in (matrix.T, matrix)]
    weights = [[len(row) for row in side] for side in lists]
    body = [row + [0] * padded * (max(map(len, side)) - len(row)) for side in lists for row in side]
    return _lines([matrix.shape[::-1], map(max, weights), *weights, *body])


TEXT_WRITERS = {
    "coordinate.mtx": lambda m: _written(scipy.io.mmwrite, sp.coo_array(m)),
    "real.mtx": lambda m: _written(scipy.io.mmwrite, sp.coo_array(m * 1.0)),
    "pattern.mtx": lambda m: _written(scipy.io.mmwrite, sp.coo_array(m), field="pattern"),
    "array.mtx": lambda m: _written(scipy.io.mmwrite, m),
    "padded.alist": lambda m: alist(m, True),
    "ragged.alist": lambda m: alist(m, False),
    "savetxt.txt": lambda m: _written(np.savetxt, m),
    "commas.csv": lambda m: _lines(m, ","),
    "semicolons.csv": lambda m: _lines(m * 1.0, ";"),
    "tabs.tsv": lambda m: _lines(m, "\t"),
    "runs.txt": lambda m: _lines(m, ""),
    "truth.txt": lambda m: _lines(m > 0),
    "list.txt": lambda m: f"checks = {m.tolist()}\n".encode(),
    "printed.txt": lambda m: np.array2string(m, max_line_width=12).encode() + b"\n",
}
BINARY_WRITERS = {
    "int.npy": lambda m: _written(np.save, m),
    "bool.npy": lambda m: _written(np.save, np.asfortranarray(m > 0)),
    "float.npy": lambda m: _written(np.save, m.astype(">f4")),
    "dense.npz": lambda m: _written(np.savez_compressed, m),
    "named.npz": lambda m: _written(np.savez, other=m + 1, HX=m),
} | {
    f"{kind}.npz": lambda m, kind=kind: _written(
        sp.save_npz, sp.coo_array(m).asformat(kind), compressed=kind == "coo"
    )
    for kind in ("csr", "csc", "coo", "bsr", "dia")
}


def _letters(rows):
    x, z = np.hsplit(rows, 2)
    return np.array(list("IXZY"))[x + 2 * z]


def _sparse(rows, separator):
    terms = [[f"{p}{q}" for q, p in enumerate(row) if p != "I"] for row in _letters(rows)]
    n = rows.shape[1] // 2
    ends = [[f"I{q}" for q in sorted({0, n - 1}) if row[q] == "I"] for row in _letters(rows)]
    return _lines([a + b for a, b in zip(terms, ends, strict=True)], separator)


PAULI_WRITERS = {
    "dense.txt": lambda rows: _lines(_letters(rows), ""),
    "stim.txt": lambda rows: _lines((["-", *r] for r in _letters(rows)), "").replace(b"I", b"_"),
    "cells.csv": lambda rows: _lines(_letters(rows), ","),
    "sparse.txt": lambda rows: _sparse(rows, " "),
    "product.txt": lambda rows: _sparse(rows, "*"),
}

SAVINGS = {
    "mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "unmarked utf-16": lambda text: text.encode("utf-16-be"),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "blank lines": lambda text: ("\n" + text.replace("\n", "\n \n")).encode(),
    "trailing spaces": lambda text: text.replace("\n", " \t\n").encode(),
    "comments": lambda text: f"# Müller's\n{text}// end\n".encode("cp1252"),
    "title": lambda text: f"Data from Alice, 3 March\n{text}".encode(),
    "fenced": lambda text: f"```text\n{text}```\n".encode(),
    "lower case": lambda text: text.lower().encode(),
    "upper case": lambda text: text.upper().encode(),
    "no last newline": lambda text: text.rstrip("\n").encode(),
}
