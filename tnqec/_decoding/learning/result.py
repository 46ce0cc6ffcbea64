"""What `learn` returns."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tnqec._decoding.learning.geometry import columns_of
from tnqec._inputs.read_only import ReadOnly
from tnqec._inputs.text import counted
from tnqec._problem.definition import check_positions
from tnqec._problem.problem import Problem
from tnqec._runtime.arrays import Flags, Floats
from tnqec._runtime.reports import Report, Reported, Table

LISTED = 5
"""The summary lists this many of the largest departures, and of the indistinguishable groups."""


@dataclass(init=False, repr=False, eq=False)
class LearnedNoise(ReadOnly, Reported):
    """The likeliest noise for some recorded shots. Get it from `learn`, and print it.

    Attributes:
        problem: The learned model. Decode with it, or pass it on with `problem.to_dem()`.
        start: The model that the fit began with.
        priors: The probability of each of the problem's variables. It is None if named parameters
            were fitted, and so are the next two.
        errors: One standard error of each prior.
        measured: Whether the shots alone fix a prior to within a factor of 1.6. The others rest
            mostly on the start, and on errors that are like them.
        parameters, parameter_errors: The value and the standard error of each named parameter.
        indistinguishable: Groups of variables, or of parameters' names, that no number of these
            shots could tell apart. A group of one has no effect on them at all. Such a prior's
            error is the whole rate of its group, and such a parameter's is inf.
        log_likelihood: The mean log probability of a held-out shot, at the start and then after
            each pass.
        converged: Whether it stopped because a pass no longer improved the fit.
        interrupted: Whether Ctrl-C stopped it.
        shots: The number of shots that were given.
        bursts: About how many of them were set aside as far noisier than the rest.
        left_out: How many were impossible under the model, or defeated the engine.
    """

    problem: Problem
    start: Problem
    priors: Floats | None
    errors: Floats | None
    measured: Flags | None
    parameters: dict[str, float]
    parameter_errors: dict[str, float]
    indistinguishable: tuple[tuple[int, ...], ...] | tuple[tuple[str, ...], ...]
    log_likelihood: Floats
    converged: bool
    interrupted: bool
    shots: int
    bursts: int
    left_out: int

    def to_dict(self) -> dict[str, Any]:
        """Give everything but the two problems as plain data.

        Returns:
            A dict that `json.dumps` accepts. An infinite error becomes None.
        """
        fields = {k: v for k, v in vars(self).items() if k not in ("problem", "start")}
        errors = {k: v if v < np.inf else None for k, v in self.parameter_errors.items()}
        fields |= {
            "parameter_errors": errors,
            "indistinguishable": [*map(list, self.indistinguishable)],
        }
        return {k: v.tolist() if isinstance(v, np.ndarray) else v for k, v in fields.items()}

    def _report(self) -> Report:
        passes, (first, last) = len(self.log_likelihood) - 1, self.log_likelihood[[0, -1]]
        ending = "converged" if self.converged else "not converged"
        lines: list[str | Table] = [
            f"Learned from {self.shots:,} shots in {passes} pass{'es' * (passes != 1)}, {ending}.",
            f"Log likelihood of a held-out shot: {first:.4f} at the start, and {last:.4f} now.",
        ]
        if self.bursts:
            lines.append(f"Set aside as bursts: about {counted(self.bursts, 'shot')}.")
        if self.left_out:
            lines.append(f"Left out, with no likelihood: {counted(self.left_out, 'shot')}.")
        if self.parameters:
            errors = self.parameter_errors
            rows = [[name, f"{x:.5g} ± {errors[name]:.2g}"] for name, x in self.parameters.items()]
            lines.append(Table([["parameter", "learned"], *rows], left=1))
        lines += self._departures()
        if groups := [f"({', '.join(map(str, group))})" for group in self.indistinguishable]:
            more = f", and {len(groups) - LISTED} more groups" if groups[LISTED:] else ""
            lines.append(
                f"These shots cannot tell apart or see: {', '.join(groups[:LISTED])}{more}."
            )
        return lines

    def __repr__(self) -> str:
        what = ", ".join(self.parameters) or counted(self.problem.num_variables, "prior")
        return f"<LearnedNoise: {what} from {self.shots} shots>"

    def _departures(self) -> Report:
        """Describe the priors that lie the most standard errors from their start."""
        if self.priors is None or self.errors is None or self.measured is None:
            return []
        before, fitted = self.start.priors, np.flatnonzero(self.errors > 0)
        scores = np.abs(self.priors - before)[fitted] / self.errors[fitted]
        # Errors that are tied across the rounds have one score, and are listed once.
        largest = fitted[np.unique(-scores.round(6), return_index=True)[1][:LISTED]]
        rows = [["variable", "effect", "start", "learned"]]
        heading = (
            f"Of {len(fitted):,} priors, the shots fix {self.measured.sum():,} to within a factor "
            "of 1.6. The clearest departures from the start:"
        )
        layout = check_positions(self.problem._definition)
        checks = columns_of(self.problem.checks, largest)
        observables = columns_of(self.problem.observables, largest)
        for v, own_checks, own_observables in zip(largest, checks, observables, strict=True):
            targets = " ".join(
                [*(f"D{i}" for i in own_checks), *(f"L{i}" for i in own_observables)]
            )
            if layout is not None and own_checks:
                middle = layout.coordinates[list(own_checks)].mean(axis=0)
                targets += f" at ({', '.join(f'{x:.3g}' for x in middle)})"
            learned = f"{self.priors[v]:.3g} ± {self.errors[v]:.2g}"
            rows.append([str(v), targets, f"{before[v]:.3g}", learned])
        return [heading, Table(rows, left=2)]
