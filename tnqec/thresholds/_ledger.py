"""Which shots a row holds, written as counts that still say so after rows are added up.

Shots are numbered, and drawn in blocks. Whole block i of n shots is bit i % 60 of the count
"blocks_n_{i // 60}". The part of a block from shot a up to shot b is "shots_a_b". A block counted
twice carries into the next bit, which leaves fewer shots in the ledger than in the row.
"""

from collections import Counter
from collections.abc import Iterator, Mapping

BITS = 60
Span = tuple[int, int]


def block_size(num_variables: int) -> int:
    return min(max(2 ** (21 - num_variables.bit_length()), 128), 2048)


def pieces(span: Span, block: int) -> Iterator[tuple[int, Span]]:
    """The number of each block that the span touches, and their overlap."""
    for i in range(span[0] // block, -(-span[1] // block)):
        yield i, (max(span[0], i * block), min(span[1], (i + 1) * block))


def entries(span: Span, block: int) -> Counter[str]:
    counts: Counter[str] = Counter()
    for i, (start, stop) in pieces(span, block):
        if stop - start == block:
            counts[f"blocks_{block}_{i // BITS}"] += 1 << i % BITS
        else:
            counts[f"shots_{start}_{stop}"] += 1
    return counts


def recorded(counts: Mapping[str, int], shots: int) -> list[Span] | None:
    """The spans in order, or None unless they are `shots` different shots."""
    spans = []
    for key, value in counts.items():
        kind, *numbers = key.split("_")
        if kind == "blocks":
            block, word = map(int, numbers)
            done = [word * BITS + bit for bit in range(BITS) if value >> bit & 1]
            spans += [(i * block, (i + 1) * block) for i in done]
        elif kind == "shots":
            spans.append((int(numbers[0]), int(numbers[1])))
    spans.sort()
    apart = all(spans[i][1] <= spans[i + 1][0] for i in range(len(spans) - 1))
    return spans if apart and sum(stop - start for start, stop in spans) == shots else None


def missing(spans: list[Span], shots: int) -> list[Span]:
    """What the ordered spans leave of the first `shots` shots.

    >>> missing([(0, 4), (8, 12), (20, 24)], 16)
    [(4, 8), (12, 16)]
    """
    starts, stops = [0, *(stop for _, stop in spans)], [*(start for start, _ in spans), shots]
    return [(a, min(b, shots)) for a, b in zip(starts, stops, strict=True) if a < min(b, shots)]
