"""What identifies a row: the study's settings, the size and rate, and the problem itself."""

import hashlib
import json
import math
import pickle
from dataclasses import dataclass
from typing import Any

from tnqec._problem.problem import Problem
from tnqec._studies.contender import require_same_shape
from tnqec._studies.hashes import fingerprint, seed_words
from tnqec.thresholds._family import Family
from tnqec.thresholds._ledger import block_size
from tnqec.thresholds._results_file import FORMAT, FORMAT_KEY, Row, format_of

POINT_KEYS = ("d", "p", "search", "k", "dimension", "noise_hash", "model_hash")
"""The metadata that may differ between the rows of one study."""


@dataclass(frozen=True)
class Task:
    metadata: dict[str, Any]
    strong_id: str
    recipe: bytes
    stream: tuple[int, ...]
    block: int


@dataclass(frozen=True)
class Design:
    noise: Family
    model: Family | None
    options: dict[str, Any]
    """The Decoder's, without its seed."""
    seed: int
    random_ties: bool

    @property
    def settings(self) -> dict[str, Any]:
        options = {k: "inf" if v == math.inf else v for k, v in self.options.items()}
        options.pop("max_memory", None)
        believed = {f"decoder_{k}": v for k, v in self.model.labels.items()} if self.model else {}
        rest = {"seed": self.seed, "random_ties": self.random_ties, FORMAT_KEY: FORMAT}
        return self.noise.labels | believed | options | rest

    @property
    def decoder_name(self) -> str:
        """As `tnqec compare` spells it. sinter draws a curve for each name."""
        shown = ("beta", "max_bond", "cutoff", "max_states")
        chosen = [(k, v) for k, v in self.options.items() if k in shown and (k, v) != ("beta", 1)]
        return self.options["method"] + "".join(f":{key}={value:g}" for key, value in chosen)

    def task(self, size: int, p: float, search: int = 0) -> Task:
        """`search` is the number of shots of a point that only serves to find the crossing."""
        noise, model = self.noise.build(size, p), None
        if not noise.num_observables:
            raise ValueError(
                f"At size {size} there is no observable, so no shot can fail. Add one."
            )
        metadata = self.settings | {"d": size, "p": p, "noise_hash": _fingerprint(noise)}
        if self.model is not None:
            model = self.model.build(size, p)
            require_same_shape(model, noise)
            metadata["model_hash"] = _fingerprint(model)
            if metadata["model_hash"] == metadata["noise_hash"]:
                model = None
        if 2 * (k := self.noise.logical_qudits(size) or 0) == noise.num_observables:
            metadata |= {"k": k, "dimension": noise.dimension}
        if search:
            metadata["search"] = search
        options = self.options | ({"seed": self.seed} if self.random_ties else {})
        return Task(
            metadata,
            hashlib.sha256(json.dumps(metadata, sort_keys=True).encode()).hexdigest(),
            pickle.dumps((noise, model, options)),
            tuple(seed_words(self.seed, size, p, search).tolist()),
            block_size(noise.num_variables),
        )

    def require_own(self, rows: list[Row], name: str) -> None:
        """Refuse rows of another study, even one whose functions merely have the same names."""
        ours, rebuilt = self.settings, set()
        for row in rows:
            if format_of(row) is None:
                raise _foreign(name, "tnqec did not write all its rows")
            theirs = settings_of(row)
            for key in sorted(ours.keys() | theirs.keys()):
                if ours.get(key) != theirs.get(key):
                    raise _foreign(name, f"its {key} is {theirs.get(key)}, not {ours.get(key)}")
        for row in rows:
            size, p, search = (row.json_metadata.get(key, 0) for key in ("d", "p", "search"))
            if size not in rebuilt and (size, p) in (self.noise.places or [(size, p)]):
                self.require_same(self.task(size, p, search), [row], name)
                rebuilt.add(size)
        if rows and not rebuilt:
            raise _foreign(name, "it has none of these circuits")

    def require_same(self, task: Task, rows: list[Row], name: str) -> None:
        for row in rows:
            theirs, ours = row.json_metadata, task.metadata
            here = all(theirs.get(key) == ours.get(key) for key in ("d", "p", "search"))
            if here and row.strong_id != task.strong_id:
                raise _foreign(name, f"its problem at size {ours['d']}, p = {ours['p']} differs")


def settings_of(row: Row) -> dict[str, Any]:
    return {key: value for key, value in row.json_metadata.items() if key not in POINT_KEYS}


def _foreign(name: str, difference: str) -> ValueError:
    return ValueError(
        f"{name} holds a different study: {difference}. It was left as it is. Give out another "
        "path, or repeat that study's settings."
    )


def _fingerprint(problem: Problem) -> str:
    factors = problem._definition.factors
    arrays = [[factors.dimension], factors.starts, factors.variables]
    for matrix in (problem.checks.sorted_indices(), problem.observables.sorted_indices()):
        arrays += [matrix.indptr, matrix.indices, matrix.data]
    return fingerprint(arrays, [factors.log_tables])
