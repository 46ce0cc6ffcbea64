"""What a row of sinter's says when tnqec writes it: its study, its point and its shots.

    json_metadata   tnqec_format   the version of this layout
                    settings       the same in every row of a study, such as its seed
                    axes           the point, such as d = 5 and p = 0.1
                    derived keys   what follows from the point, such as its problem's hash
                    engine keys    the decoder that made the row (see provenance.py)
    strong_id       a hash of all the metadata. Rows that share one may be summed.
    custom_counts   the finished batches, the versions that ran them, and the study's own sums

**Finished batches.** A point's shots are numbered from 0. The count "shots_a_b" is 1 if the row
holds the shots from a up to b, so the counts still say which shots a row holds after sinter has
added rows up. Spans that touch can be joined, so a point without gaps needs one count for any
number of shots. Shots that are counted twice show as spans that overlap, or as fewer shots in the
spans than in the row.

Format 1 also has whole block i of n shots as bit i % 60 of the count "blocks_n_{i // 60}". A block
that is counted twice carries into the next bit, which again leaves too few shots.
"""

import hashlib
import json
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias

from tnqec._studies.running.stores import different_study, require_same_settings

Row: TypeAlias = Any
"""A sinter.TaskStats. sinter is slow to import, so it is imported only where a row is made."""
Metadata: TypeAlias = Mapping[str, Any]
Span: TypeAlias = tuple[int, int]
"""The shots from the first number up to, but not including, the second."""

FORMAT_KEY, FORMAT = "tnqec_format", 2
"""Raise the format whenever the counts, the spans or the seeding of shots change their meaning.

Format 1 has the same shots and sums, but its rows do not say which decoder made them.
"""
ENGINE_KEYS = ("engine", "engine_revisions", "engine_limits", "engine_hash")
PROVENANCE_KEYS = (FORMAT_KEY, *ENGINE_KEYS)
"""The metadata that may differ between the rows of one point."""
SEARCH_KEY = "search"
"""The axis that marks shots which only serve to choose a study's points, and are never fitted."""

_SPAN_KEY = re.compile(r"(shots|blocks)_(\d{1,30})_(\d{1,30})", re.ASCII)
_BLOCKS_PER_COUNT = 60


class TaskStats(Protocol):
    """A sinter.TaskStats in a public signature, described here for the same reason as `Row`."""

    @property
    def strong_id(self) -> str: ...


@dataclass(frozen=True)
class Axes:
    """The keys of the metadata that differ between a study's points. All others are settings.

    Attributes:
        names: The keys that say which point a row belongs to. A point need not have them all. As
            in sinter's examples, the size is "d" and the rate is "p".
        derived: The keys that follow from the point and the settings, such as the problem's hash.
    """

    names: tuple[str, ...]
    derived: tuple[str, ...] = ()

    def point_of(self, metadata: Metadata) -> dict[str, Any]:
        """The value on each axis."""
        return {name: metadata[name] for name in self.names if name in metadata}

    def settings_of(self, metadata: Metadata) -> dict[str, Any]:
        """The study's settings, and the row's format."""
        varying = (*self.names, *self.derived, *ENGINE_KEYS)
        return {key: value for key, value in metadata.items() if key not in varying}

    def require_settings(self, file: str, rows: list[Row], settings: Metadata) -> None:
        """Refuse the file's rows unless tnqec wrote them all, with these settings and no others."""
        for row in rows:
            if format_of(row) is None:
                raise different_study(file, "tnqec did not write all its rows")
            stored = self.settings_of(row.json_metadata)
            keys = sorted((settings.keys() | stored.keys()) - {FORMAT_KEY})
            require_same_settings(file, stored, {key: settings.get(key) for key in keys})

    def require_same_problem(self, file: str, rows: list[Row], metadata: Metadata) -> None:
        """Refuse the file's rows if one is at this point, but its derived keys differ."""
        point, identity = self.point_of(metadata), identity_of(metadata)
        for stored in (row.json_metadata for row in rows):
            if self.point_of(stored) == point and identity_of(stored) != identity:
                raise different_study(file, f"its problem at {point_name(point)} differs")

    def require_counted_once(self, rows: list[Row]) -> None:
        """Refuse to pool rows that share a shot. Those without custom counts cannot be checked."""
        checkable = (row for row in rows if format_of(row) and row.custom_counts)
        for alike in by_identity(checkable).values():
            if finished_spans(alike) is None:
                raise ValueError(
                    f"Some shots at {point_name(self.point_of(alike[0].json_metadata))} are "
                    "counted twice. Give each file once, and give separate runs different seeds."
                )


def point_name(point: Metadata) -> str:
    """A point as messages name it.

    >>> point_name({"d": 5, "p": 0.1, "rounds": 3})
    'size 5, p = 0.1, rounds = 3'
    """
    terms = (f"size {v}" if axis == "d" else f"{axis} = {v}" for axis, v in point.items())
    return ", ".join(terms) or "the only point"


def format_of(row: Row) -> Any:
    """The version of the row's layout, or None if tnqec did not write it."""
    return row.json_metadata.get(FORMAT_KEY) if isinstance(row.json_metadata, dict) else None


def metadata_of(row: Row) -> dict[str, Any]:
    """The row's metadata, or none if that is not a dict, which sinter allows."""
    return row.json_metadata if isinstance(row.json_metadata, dict) else {}


def require_alike(
    metadata: list[dict[str, Any]], ignored: tuple[str, ...], advice: str = ""
) -> None:
    """Refuse to pool rows whose metadata differ, other than in the seed and the `ignored` keys."""
    for key in sorted({key for entry in metadata for key in entry} - {"seed", *ignored}):
        if len(values := {json.dumps(entry.get(key)) for entry in metadata}) > 1:
            raise ValueError(
                f"The results mix studies: {key} is {' and '.join(sorted(values))}. Choose one "
                f"with where.{advice}"
            )


def is_search(row: Row) -> bool:
    """Whether tnqec took the row's shots only to choose a study's points."""
    return bool(format_of(row)) and SEARCH_KEY in row.json_metadata


def strong_id_of(metadata: Metadata) -> str:
    """The hash by which sinter decides whether two rows may be summed."""
    return hashlib.sha256(json.dumps(metadata, sort_keys=True).encode()).hexdigest()


def identity_of(metadata: Metadata) -> str:
    """A hash that is equal for the rows of one point and seed, whichever decoder made them.

    Such rows draw on the same numbered shots, so no two of them may hold the same one.
    """
    return strong_id_of({k: v for k, v in metadata.items() if k not in PROVENANCE_KEYS})


def by_identity(rows: Iterable[Row]) -> defaultdict[str, list[Row]]:
    """The rows of each point and seed. One that has no rows gives an empty list."""
    groups = defaultdict(list)
    for row in rows:
        groups[identity_of(row.json_metadata)].append(row)
    return groups


def span_counts(spans: Iterable[Span]) -> Counter[str]:
    """The custom counts which say that a row holds these shots."""
    return Counter(f"shots_{start}_{stop}" for start, stop in spans)


def is_span_key(key: str) -> bool:
    return bool(_SPAN_KEY.fullmatch(key))


def spans_in(counts: Mapping[str, int], shots: int) -> list[Span] | None:
    """The spans in a row's counts, joined and in order; None unless they are `shots` distinct ones.

    >>> spans_in({"shots_8_10": 1, "blocks_4_0": 0b1011}, 14)
    [(0, 10), (12, 16)]
    """
    spans = []
    for found in filter(None, map(_SPAN_KEY.fullmatch, counts)):
        if found[1] == "shots":
            spans.append((int(found[2]), int(found[3])))
            continue
        # Format 1: with the lowest bit written first, each run of ones is a run of blocks.
        block, first = int(found[2]), int(found[3]) * _BLOCKS_PER_COUNT
        bits = f"{counts[found[0]] % 2**_BLOCKS_PER_COUNT:b}"[::-1]
        for ones in re.finditer("1+", bits):
            spans.append(((first + ones.start()) * block, (first + ones.end()) * block))
    return _joined(spans) if sum(stop - start for start, stop in spans) == shots else None


def with_joined_spans(row: Row) -> Counter[str]:
    """The row's counts with the fewest spans. Shots counted twice are left there to be found."""
    spans = spans_in(row.custom_counts, row.shots)
    if spans is None:
        return Counter(row.custom_counts)
    others = {key: n for key, n in row.custom_counts.items() if not is_span_key(key)}
    return Counter(others | span_counts(spans))


def finished_spans(rows: Iterable[Row]) -> list[Span] | None:
    """The shots that the rows of one point and seed hold, or None if any is counted twice."""
    spans = []
    for row in rows:
        if (own := spans_in(row.custom_counts, row.shots)) is None:
            return None
        spans += own
    return _joined(spans)


def missing_spans(finished: list[Span], shots: int) -> list[Span]:
    """The gaps that some ordered spans leave in the first `shots` shots.

    >>> missing_spans([(0, 4), (8, 12), (20, 24)], 16)
    [(4, 8), (12, 16)]
    """
    starts = [0, *(stop for _, stop in finished)]
    stops = [*(min(start, shots) for start, _ in finished), shots]
    return [(start, stop) for start, stop in zip(starts, stops, strict=True) if start < stop]


def _joined(spans: Iterable[Span]) -> list[Span] | None:
    """The fewest spans that hold the same shots, in order; or None if any overlap."""
    fewest: list[Span] = []
    for start, stop in sorted(spans):
        if fewest and start < fewest[-1][1]:
            return None
        if fewest and start == fewest[-1][1]:
            start = fewest.pop()[0]
        fewest.append((start, stop))
    return fewest
