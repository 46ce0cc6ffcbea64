"""Time calls, and print rows against their targets."""

import time


def timed(function, *arguments, **options):
    """The call's result, and the seconds that it took."""
    start = time.perf_counter()
    result = function(*arguments, **options)
    return result, time.perf_counter() - start


def best_of(repeats, function, *arguments, **options):
    return min(timed(function, *arguments, **options)[1] for _ in range(repeats))


def duration(seconds):
    for unit, size in (("s", 1), ("ms", 1e-3)):
        if seconds >= size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds / 1e-6:.3g} µs"


def header(*names):
    print()
    row(*names)
    row(*["---"] * len(names))


def row(*cells):
    """A Markdown row, ready for docs/benchmarks.md."""
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def verdict(target, met):
    return f"{target}{'' if met else ' (missed)'}"
