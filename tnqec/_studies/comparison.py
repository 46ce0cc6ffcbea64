"""What a comparison of decoders finds."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from itertools import combinations
from typing import Any

from tnqec._studies.statistics import paired_error, paired_interval, paired_p_value


@dataclass(frozen=True, kw_only=True)
class Performance:
    """How one decoder did. Times are CPU seconds, summed over threads."""

    name: str
    method: str | None
    """What ran, or None for another library's decoder."""
    mistakes: int
    error_rate: float
    interval: tuple[float, float]
    """Wilson's 95% interval for the error rate."""
    predicted_mistakes: float | None
    """Σ (1 − the largest posterior), which a calibrated decoder's mistakes match."""
    failed_shots: int
    """Shots whose `ok` was False. Their guesses are counted like any prediction."""
    seconds_per_shot: float
    setup_seconds: float
    """Planning and compiling, which `seconds_per_shot` leaves out."""


@dataclass(frozen=True, kw_only=True)
class Difference:
    """The first decoder's error rate minus the second's, on the same shots."""

    first: str
    second: str
    only_first: int
    """Shots that the first gets wrong and the second gets right."""
    only_second: int
    difference: float
    standard_error: float
    interval: tuple[float, float]
    """At 95%."""
    p_value: float
    """Of McNemar's exact two-sided test."""


@dataclass(frozen=True, kw_only=True)
class Comparison:
    """What `compare` returns. Print it for a table."""

    shots: int
    seed: int | None
    """The seed that samples these shots again; None if they were given."""
    decoders: Mapping[str, Performance]
    _both_wrong: Mapping[tuple[str, str], int] = field(repr=False)

    def difference(self, first: str, second: str) -> Difference:
        """The paired difference, which is far sharper than the two intervals suggest."""
        for name in (first, second):
            if name not in self.decoders:
                raise ValueError(f"No decoder is named {name!r}. Use one of {[*self.decoders]}.")
        both = self._both_wrong[first, second]
        a, b = (self.decoders[name].mistakes - both for name in (first, second))
        return Difference(
            first=first,
            second=second,
            only_first=a,
            only_second=b,
            difference=(a - b) / self.shots,
            standard_error=paired_error(a, b, self.shots),
            interval=paired_interval(a, b, self.shots),
            p_value=paired_p_value(a, b),
        )

    def to_dict(self) -> dict[str, Any]:
        """Everything, ready for JSON, with each decoder's difference from every earlier one."""
        pairs = combinations(self.decoders, 2)
        return {
            "shots": self.shots,
            "seed": self.seed,
            "decoders": [asdict(decoder) for decoder in self.decoders.values()],
            "differences": [asdict(self.difference(later, earlier)) for earlier, later in pairs],
        }

    def __str__(self) -> str:
        baseline, *others = self.decoders
        origin = "" if self.seed is None else f", sampled with seed {self.seed}"
        rows = [("decoder", "mistakes", "error rate", "95% interval", "CPU/shot", "setup")]
        for name, d in self.decoders.items():
            label = name if d.method is None or d.method in name else f"{name} ({d.method})"
            times = _duration(d.seconds_per_shot), _duration(d.setup_seconds)
            rows.append((label, f"{d.mistakes}", f"{d.error_rate:.3g}", _span(d.interval), *times))
        blocks = [f"{self.shots} shots{origin}", _aligned(rows)]
        if others:
            rows = [(f"against {baseline}", "worse", "better", "difference", "95% interval", "p")]
            for gap in (self.difference(name, baseline) for name in others):
                counts = f"{gap.only_first}", f"{gap.only_second}", f"{gap.difference:+.3g}"
                rows.append((gap.first, *counts, _span(gap.interval), f"{gap.p_value:.2g}"))
            blocks.append(_aligned(rows))
        return "\n\n".join(blocks)


def _span(interval: tuple[float, float]) -> str:
    return f"{interval[0]:.3g} to {interval[1]:.3g}"


def _duration(seconds: float) -> str:
    scale, unit = (1, "s") if seconds >= 0.9995 else (1e3, "ms")
    if seconds < 0.9995e-3:
        scale, unit = 1e6, "us"
    return f"{seconds * scale:.3g} {unit}"


def _aligned(rows: list[tuple[str, str, str, str, str, str]]) -> str:
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    return "\n".join(
        "  ".join([label.ljust(first), *map(str.rjust, cells, widths)]) for label, *cells in rows
    )
