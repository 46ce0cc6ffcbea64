"""From the rates of shots to the error per round, and from that to Λ.

The definitions are those of the hardware papers (Google Quantum AI, arXiv:2207.06431). After r
rounds, 1 − 2P = A (1 − 2ε)^r, and the error per round ε falls as Λ^(−d/2) with the distance d.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import pairwise
from math import ceil, exp, inf, log, sqrt
from numbers import Real
from typing import Any, TypeVar

import numpy as np

from tnqec._inputs.read_only import ReadOnly
from tnqec._runtime.arrays import Floats
from tnqec._runtime.reports import Report, Reported, Table
from tnqec._studies.rates.estimate import ErrorRate, quoted
from tnqec._studies.statistics import Z_95, Estimate

T = TypeVar("T")
FIT_PASSES = 30
"""The fit over rounds is reweighted this often. It is nearly linear, and settles in a few."""


@dataclass(frozen=True, init=False)
class RoundRate(ReadOnly):
    """The error per round of one decoder, at one size and rate. Get it from `Suppression`.

    Attributes:
        decoder, size, p: Which point this is. `p` is None for results that have no rate.
        value, error: The error per round and one standard error, or None if it has only limits.
        interval: The 95% interval.
        rounds: The lengths that it rests on. With several it is fitted, and so leaves out the
            errors of the first and last rounds. With none it is the error per shot.
        chi2_per_dof: How well three lengths or more fit. Above 1, `error` is widened to match.
    """

    decoder: str
    size: int
    p: float | None
    value: float | None
    error: float | None
    interval: tuple[float, float]
    rounds: tuple[int, ...]
    chi2_per_dof: float | None

    def __repr__(self) -> str:
        rate = quoted(self.value, self.error, self.interval)
        return f"<RoundRate of {_label(self.decoder, self.p, self.size)}: {rate}>"


@dataclass(frozen=True, init=False)
class SuppressionFactor(ReadOnly):
    """Λ, by which the error per round falls as the size grows by 2. Get it from `Suppression`.

    Attributes:
        decoder, p: Whose it is, and at which rate.
        value, error: Λ and one standard error, from a straight line through the logarithms.
        sizes: The sizes that were fitted, which are those with a value.
        steps: Λ from each of those sizes to the next. It often drifts at small sizes.
        chi2_per_dof: How well three sizes or more fit. Above 1, `error` is widened to match.
    """

    decoder: str
    p: float | None
    value: float
    error: float
    sizes: tuple[int, ...]
    steps: tuple[Estimate, ...]
    chi2_per_dof: float | None
    _centre: tuple[float, float, float]
    """The size at which the line is best known, its log rate there, and the error of that."""

    def extrapolated_distance(self, per_round: float) -> Estimate | None:
        """Find where the fitted line reaches an error per round. It assumes that Λ stays the same.

        Args:
            per_round: The error per round that is wanted, such as 1e-12.

        Returns:
            The size, not rounded, with its statistical error. It is None unless Λ is more than two
            standard errors above 1.

        Raises:
            ValueError: `per_round` is not between 0 and 1.
        """
        require_target(per_round, "per_round")
        slope, slope_error = log(self.value) / 2, self.error / self.value / 2
        if slope <= 2 * slope_error:
            return None
        size, height, height_error = self._centre
        beyond = (height - log(per_round)) / slope
        return Estimate(size + beyond, sqrt(height_error**2 + (beyond * slope_error) ** 2) / slope)

    def _line(self, size: float) -> float:
        return exp(self._centre[1] - (size - self._centre[0]) * log(self.value) / 2)

    def __repr__(self) -> str:
        value = f"Λ = {self.value:.3g} ± {self.error:.2g}"
        return f"<SuppressionFactor of {_label(self.decoder, self.p)}: {value}>"


@dataclass(frozen=True, init=False, repr=False)
class Suppression(ReadOnly, Reported):
    """What `tnqec.suppression` found.

    Print it, or draw it with `tnqec.plot.suppression` and `tnqec.plot.error_rates`.

    Attributes:
        points: The `ErrorRate` of each decoder, rate, size and number of rounds, in that order.
        per_round: The `RoundRate` of each decoder, rate and size.
        factors: The `SuppressionFactor` of each decoder and rate that has values at two sizes.
        target: The error per round for which the report extrapolates a distance.
    """

    points: tuple[ErrorRate, ...]
    per_round: tuple[RoundRate, ...]
    factors: tuple[SuppressionFactor, ...]
    target: float

    def factor(self, p: float | None = None, decoder: str | None = None) -> SuppressionFactor:
        """Pick one of the `factors`.

        Args:
            p, decoder: The rate and the decoder's name. Leave either out if there is only one.

        Returns:
            Λ, with its error.

        Raises:
            ValueError: The arguments fit none of the factors, or several.
        """
        found = [f for f in self.factors if p in (None, f.p) and decoder in (None, f.decoder)]
        if len(found) == 1:
            return found[0]
        if not self.factors:
            raise ValueError("There is no Λ, since it needs converged rates at two sizes or more.")
        known = "; ".join(_label(each.decoder, each.p) for each in self.factors)
        raise ValueError(f"{len(found)} factors fit. Give p and decoder for one of: {known}.")

    def to_dict(self) -> dict[str, Any]:
        """Describe the study in plain values, as `--json` prints it.

        Returns:
            Each attribute, under its name. A factor also has its `extrapolated_distance` at the
            `target`, and an `Estimate` is a pair.
        """
        factors = [
            {name: value for name, value in vars(each).items() if name[0] != "_"}
            | {"extrapolated_distance": each.extrapolated_distance(self.target)}
            for each in self.factors
        ]
        return {
            "points": [point.to_dict() for point in self.points],
            "per_round": [dict(vars(each)) for each in self.per_round],
            "factors": factors,
            "target": self.target,
        }

    def __repr__(self) -> str:
        factors = ", ".join(f"{each.value:.3g} ± {each.error:.2g}" for each in self.factors)
        return f"<Suppression of {len(self.points)} points: Λ = {factors or 'unknown'}>"

    def _report(self) -> Report:
        lines: list[str | Table] = [_table(self.points), ""]
        for point in self.points:
            if not point.converged:
                place = _label(point.decoder, point.p, point.size)
                place += f", {point.rounds} rounds" if point.rounds else ""
                lines.append(f"{place} has not converged: {point.reason}.")
        for each in self.per_round:
            if len(each.rounds) > 1:
                lines.append(
                    f"{_label(each.decoder, each.p, each.size)}: "
                    f"{quoted(each.value, each.error, each.interval)} per round, fitted to "
                    f"{len(each.rounds)} lengths{_quality(each.chi2_per_dof)}"
                )
        unit = "round" if all(point.rounds for point in self.points) else "shot"
        if unit == "shot":
            lines.append("Λ is that of the error per shot. For a round, give rounds or rounds_key.")
        factors = {(each.decoder, each.p): each for each in self.factors}
        for key in dict.fromkeys((point.decoder, point.p) for point in self.points):
            if key in factors:
                lines += _report(factors[key], self.target, unit)
            else:
                lines.append(f"{_label(*key)}: no Λ, which needs values at two sizes")
        seeds = {point.seed for point in self.points}
        return [*lines, *(f"Seed {seed}." for seed in seeds - {None} if len(seeds) == 1)]


def require_target(target: object, name: str) -> None:
    if isinstance(target, bool) or not isinstance(target, Real) or not 0 < float(target) < 1:
        raise ValueError(f"{name} is {target!r}. Give a rate between 0 and 1, such as 1e-12.")


def analysed(points: list[ErrorRate], target: float) -> Suppression:
    """Fit the error per round at each size, and then Λ at each rate."""
    decoders = list(dict.fromkeys(point.decoder for point in points))
    points = sorted(points, key=lambda x: (decoders.index(x.decoder), x.p or 0, x.size, x.rounds))
    per_round = [
        _round_rate(alike) for alike in grouped(points, lambda x: (x.decoder, x.p, x.size))
    ]
    curves = grouped((each for each in per_round if each.value), lambda x: (x.decoder, x.p))
    factors = tuple(_factor(curve) for curve in curves if len(curve) > 1)
    return Suppression._of(
        points=tuple(points), per_round=tuple(per_round), factors=factors, target=float(target)
    )


def grouped(items: Iterable[T], key: Callable[[T], object]) -> list[list[T]]:
    """Gather the items that share a key, in the order in which the keys first come."""
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return list(groups.values())


def _round_rate(lengths: list[ErrorRate]) -> RoundRate:
    """Fit the runs of several lengths. Failing that, take the one that says the most."""
    best = lengths[0]
    known = {"decoder": best.decoder, "size": best.size, "p": best.p, "chi2_per_dof": None}
    if best.rounds is None:
        rate = {"value": best.value, "error": best.error, "interval": best.interval}
        return RoundRate._of(**known, **rate, rounds=())
    if sum(point.per_round is not None for point in lengths) > 1:
        return RoundRate._of(**known | _fitted(lengths))
    best = min(lengths, key=lambda x: (x.per_round is None, (x.per_round_interval or ())[1:]))
    rate = {"value": best.per_round, "error": best.per_round_error}
    return RoundRate._of(**known, **rate, interval=best.per_round_interval, rounds=(best.rounds,))


def _fitted(lengths: list[ErrorRate]) -> dict[str, Any]:
    """Fit the decay as a straight line in the rounds, by iteratively reweighted least squares.

    The weights follow the fitted rates and not the measured ones. For counts that is the binomial
    maximum likelihood, so a length with few failures, or none, takes part without bias.
    """
    used = [point for point in lengths if point.converged or (point.shots and not point.runs)]
    memory, rounds = used[0]._memory, np.array([point.rounds for point in used], float)
    rates = np.array([point.value or point.failures / point.shots for point in used])
    unit = np.median([memory.decay(point.per_round) for point in used if point.per_round])
    line, terms = np.array([0.0, 1.0]), unit * np.column_stack([np.ones(len(used)), rounds])
    for _ in range(FIT_PASSES):
        decays = np.maximum(terms @ line, 0)
        fitted = np.array(list(map(memory.rate, decays)))
        errors = np.array(list(map(_error_at, used, fitted)))
        slopes = terms * (np.array(list(map(memory.slope, decays))) / errors)[:, None]
        residuals = (rates - fitted) / errors
        line += np.linalg.lstsq(slopes, residuals)[0] / 2  # Half steps cannot overshoot far.
    chi2 = _chi2_per_dof(residuals)
    decay = unit * line[1]
    spread = unit * sqrt(np.linalg.pinv(slopes.T @ slopes)[1, 1] * max(chi2 or 1, 1))
    low, high = (memory.rate(max(decay + sign * Z_95 * spread, 0)) for sign in (-1, 1))
    return {
        "value": memory.rate(decay) if low else None,
        "error": float(spread * memory.slope(decay)) if low else None,
        # If the failures do not grow with the rounds, charging them all to the rounds is a limit.
        "interval": (low, high or min((x.per_round_interval or (0, inf))[1] for x in used)),
        "rounds": tuple(point.rounds for point in used),
        "chi2_per_dof": chi2,
    }


def _error_at(point: ErrorRate, rate: float) -> float:
    """The standard error that a point would have, if this were its true rate."""
    if point.sampling == "rare" and point.value and point.error:
        return max(rate, point.value / 10) * point.error / point.value
    rate = min(max(rate, 0.5 / point.shots), 1 - 0.5 / point.shots)
    return sqrt(rate * (1 - rate) / point.shots)


def _factor(curve: list[RoundRate]) -> SuppressionFactor:
    """Fit a straight line to the log of the error per round, against the size."""
    sizes, values, errors = np.array([(x.size, x.value, x.error) for x in curve], float).T
    heights, variances = np.log(values), (errors / values) ** 2
    centre, height = (np.average(x, weights=1 / variances) for x in (sizes, heights))
    leverage = ((sizes - centre) ** 2 / variances).sum()
    slope = ((sizes - centre) * heights / variances).sum() / leverage
    chi2 = _chi2_per_dof((heights - height - slope * (sizes - centre)) / np.sqrt(variances))
    widening, steps = max(chi2 or 1, 1), []
    for i, j in pairwise(range(len(curve))):
        power = float(2 / (sizes[j] - sizes[i]))
        step = exp(power * (heights[i] - heights[j]))
        steps.append(Estimate(step, step * power * sqrt(variances[i] + variances[j])))
    return SuppressionFactor._of(
        decoder=curve[0].decoder,
        p=curve[0].p,
        value=exp(-2 * slope),
        error=exp(-2 * slope) * 2 * sqrt(widening / leverage),
        sizes=tuple(each.size for each in curve),
        steps=tuple(steps),
        chi2_per_dof=chi2,
        _centre=(float(centre), float(height), sqrt(widening / (1 / variances).sum())),
    )


def _chi2_per_dof(residuals: Floats) -> float | None:
    """That of a straight line, or None for one that has only two points."""
    return float(residuals @ residuals) / (len(residuals) - 2) if len(residuals) > 2 else None


def _label(decoder: str, p: float | None, size: int | None = None) -> str:
    return decoder + f", p = {p or 0:g}" * (p is not None) + f", size {size}" * (size is not None)


def _quality(chi2: float | None) -> str:
    return "" if chi2 is None else f", χ²/dof = {chi2:.2f}"


def _report(factor: SuppressionFactor, target: float, unit: str) -> list[str]:
    sizes = ", ".join(map(str, factor.sizes))
    lines = [
        f"{_label(factor.decoder, factor.p)}: Λ = {factor.value:.3g} ± {factor.error:.2g} from "
        f"sizes {sizes}{_quality(factor.chi2_per_dof)}"
    ]
    if len(factor.steps) > 1:
        steps = ", ".join(f"{value:.3g} ± {error:.2g}" for value, error in factor.steps)
        lines.append(f"  Step by step: {steps}")
    if (distance := factor.extrapolated_distance(target)) is None:
        return [
            *lines,
            "  The rate does not clearly fall with size, so no distance is extrapolated.",
        ]
    # The next size of the same parity as the largest is the one that a user would build.
    last = factor.sizes[-1]
    needed = max(last + 2 * ceil((distance.value - last) / 2), 2 - last % 2)
    return [
        *lines,
        f"  Extrapolation: {target:g} per {unit} needs size {needed} "
        f"(the line reaches it at {distance.value:.2f} ± {distance.error:.2f})",
    ]


def _table(points: tuple[ErrorRate, ...]) -> Table:
    rows = [["decoder", "p", "size", "rounds", "per shot", "per round", "from"]]
    for x in points:
        limits = x.per_round_interval
        rows.append(
            [
                x.decoder,
                "-" if x.p is None else f"{x.p:g}",
                f"{x.size}",
                f"{x.rounds or '-'}",
                quoted(x.value, x.error, x.interval),
                quoted(x.per_round, x.per_round_error, limits) if limits else "-",
                x._how,
            ]
        )
    return Table(rows, left=len(rows[0]))
