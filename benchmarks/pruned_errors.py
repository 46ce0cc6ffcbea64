"""Derive the constants of the pruned engine's `error_estimate` and `gap_error`, and check them.

    python -m benchmarks.pruned_errors

Each formula is fitted on one set of problems, by a search over a grid. The winning constants give
the tightest estimates that still cover the true error on 94% of every problem's shots. Those in the
source are then judged on other problems: circuits, 3D codes and LDPC codes.
"""

import itertools
import sys
from typing import NamedTuple

import numpy as np
import stim

import tnqec
from benchmarks.circuit_workloads import surface_memory
from benchmarks.measuring import header, row
from benchmarks.references import RUNNING, searches, true_weights
from tnqec import codes, noise
from tnqec._engines.classes import gaps
from tnqec._engines.pruned import widening
from tnqec._engines.pruned.estimate import GAP_FIT, POSTERIOR_FIT, GapFit, PosteriorFit

COVERAGE = 0.94


class Case(NamedTuple):
    name: str
    problem: tnqec.Problem
    shots: int
    exact: bool = True


def on_code(name, code, p, shots, exact=True, kind=noise.depolarizing):
    return Case(f"{name}, {p:.1%}", tnqec.Problem(code, kind(p)), shots, exact)


def on_circuit(task, distance, rounds, p, shots, exact):
    rates = ("after_clifford_depolarization", "before_measure_flip_probability")
    circuit = stim.Circuit.generated(
        task, distance=distance, rounds=rounds, **dict.fromkeys(rates, p)
    )
    name = f"`{task}` {distance}, {p:.1%}"
    return Case(name, tnqec.Problem.from_circuit(circuit), shots, exact)


def fitting_cases():
    yield from (
        on_code("Surface 11", codes.rotated_surface(11), p, 200) for p in (0.01, 0.08, 0.15)
    )
    yield from (on_code("Colour 9", codes.color(9), p, 200) for p in (0.01, 0.06, 0.12))
    yield on_code("Colour 11", codes.color(11), 0.02, 100)
    yield on_code("Qutrit surface 7", codes.rotated_surface(7, dimension=3), 0.12, 100)
    yield on_circuit("repetition_code:memory", 15, 14, 0.004, 200, exact=True)
    for distance, p, shots in ((5, 0.001, 100), (5, 0.005, 100), (5, 0.01, 100), (7, 0.001, 40)):
        problem = tnqec.Problem.from_circuit(surface_memory(distance, distance, p))
        yield Case(f"Surface circuit {distance}, {p:.1%}", problem, shots, exact=False)


def checking_cases():
    yield on_circuit("color_code:memory_xyz", 5, 4, 0.003, 60, exact=False)
    yield on_circuit("surface_code:unrotated_memory_x", 4, 4, 0.004, 60, exact=False)
    yield on_circuit("repetition_code:memory", 17, 12, 0.03, 100, exact=True)
    yield on_code("3D toric 3", codes.toric_3d(3), 0.03, 60, exact=False)
    yield on_code("3D colour 5", codes.color_3d(5), 0.02, 60, False, noise.phase_flip)
    bicycle = codes.bivariate_bicycle(72)
    yield on_code("[[72, 12, 6]], bit flips", bicycle, 0.03, 100, False, noise.bit_flip)
    yield on_code("Toric 5", codes.toric(5), 0.08, 40)


class Sample(NamedTuple):
    """One part's shots, with the true errors of the engine's answers."""

    first: object
    """The estimate after the ordinary sweeps."""
    distance: np.ndarray
    """The total variation distance of its posterior."""
    searched: np.ndarray
    """How far those sweeps claim to have looked, less the true gap, where they left it open."""
    rivals: object
    """The rivals once the far classes are weighed."""
    off: np.ndarray
    """How far the gap then is from the truth."""
    final: tuple
    """The true error of the posterior that the user is given, and its `error_estimate`."""


def measured(case, **options):
    syndromes, _ = case.problem.sample(case.shots, seed=1)
    truths = true_weights(case.problem, syndromes, case.exact)
    for search, (log_z, classes, _) in zip(searches(case.problem, **options), truths, strict=True):
        if not np.isfinite(gaps(log_z)).any():
            continue
        alone = search._observables > 8  # Those shots would otherwise share a great many columns.
        far = search.plan_far_classes(2**30)
        for rows in np.split(np.arange(case.shots), case.shots if alone else 1):
            shots = search.shots_of(syndromes[rows], None)
            first, last = (search._first_sweeps(shots, RUNNING) for _ in range(2))
            for estimate in (first, last):
                search._widen(estimate, shots, None, RUNNING)
            flippable = search._possible_rivals(last, None)[1]
            searched = search._judge_gaps(first, flippable)[1]
            far.search(last, shots.residuals, widening._far_rivals(last, flippable), RUNNING, None)
            distance, truth = distance_from(first.log_z, first.classes, log_z[rows], classes)
            guess = np.zeros((len(rows), case.problem.num_observables), np.uint8)
            guess[:, search.part.observables] = first.leaders
            result = search.finish(syndromes[rows], guess, RUNNING, None, far)
            given, _, shifts, _ = result.scores
            final = distance_from(given, shifts, log_z[rows], classes)[0], result.error_estimate
            bounded = searched < gaps(first.log_z)
            off = np.abs(np.minimum(gaps(last.log_z), 1e3) - gaps(truth))
            off[search._judge_gaps(last, flippable)[1] < gaps(last.log_z)] = -1  # It is flagged.
            beyond = (searched - gaps(truth))[bounded]
            yield Sample(first, distance, beyond, last.rivals(), off, final)


def distance_from(log_z, classes, true_log_z, true_classes):
    """The total variation distance, and the true weights. Either side may lack some classes."""
    every, columns = np.unique(np.vstack([classes, true_classes]), axis=0, return_inverse=True)
    ours, truth = np.full((2, len(log_z), len(every)), -np.inf)
    ours[:, columns[: len(classes)]], truth[:, columns[len(classes) :]] = log_z, true_log_z
    return np.abs(posterior(ours) - posterior(truth)).sum(axis=1) / 2, truth


def posterior(log_z):
    weights = np.exp(log_z - np.maximum(log_z.max(axis=1, keepdims=True), -1e300))
    return weights / np.maximum(weights.sum(axis=1, keepdims=True), 1)


def posterior_errors(samples, fit):
    """The true errors, and the estimates. Those of exact shots are 0, and are left out."""
    pairs = [(s.distance[~s.first.exact], s.first.error(fit)[~s.first.exact]) for s in samples]
    return tuple(np.concatenate(each) for each in zip(*pairs, strict=True))


def final_errors(samples, _):
    return tuple(np.concatenate(each) for each in zip(*(s.final for s in samples), strict=True))


def gap_errors(samples, fit):
    """The same for the gaps that were measured."""
    pairs = []
    for sample in samples:
        error, gap = sample.rivals.error(fit), sample.rivals.gaps
        least = np.subtract(gap, error, where=error < np.inf, out=np.full(gap.shape, np.inf))
        kept = (sample.off >= 0) & (least.min(axis=1) < np.inf)
        pairs.append((sample.off[kept], gap[kept].min(axis=1) - least[kept].min(axis=1)))
    return tuple(np.concatenate(each) for each in zip(*pairs, strict=True))


def best_fit(groups, errors, kind, **grid):
    """Among the constants that cover every group, find those with the least mean log estimate."""
    best, least = None, np.inf
    for values in itertools.product(*grid.values()):
        fit, width = kind(**dict(zip(grid, values, strict=True))), 0
        for samples in groups:
            true, estimate = errors(samples, fit)
            if len(true):
                covers = (true <= estimate + 1e-9).mean() >= COVERAGE
                width += np.log(estimate.mean()) if covers else np.inf
            if width == np.inf:
                break
        if width < least:
            best, least = fit, width
    return best


def report(cases):
    columns = ("Posterior covered", "Mean error", "Mean estimate", "Gap covered", "Median error")
    header("Problem", *columns, "Median `gap_error`", "Bound holds")
    for name, samples in cases.items():
        cells = []
        for errors, fit, typical in (
            (final_errors, POSTERIOR_FIT, lambda x: f"{x.mean():.1e}"),
            (gap_errors, GAP_FIT, lambda x: f"{np.median(x):.2f}"),
        ):
            true, estimate = errors(samples, fit)
            covered = f"{(true <= estimate + 1e-9).sum()} of {len(true)}"
            cells += [covered, typical(true), typical(estimate)] if len(true) else ["exact", "", ""]
        beyond = np.concatenate([sample.searched for sample in samples])
        row(name, *cells, f"{(beyond <= 0).sum()} of {len(beyond)}")


def main():
    fitted = {case.name: list(measured(case)) for case in fitting_cases()}
    # A user may choose another cutoff, and that is what fixes how the error falls with the beam.
    narrow = [list(measured(case, cutoff=1e-3)) for case in fitting_cases()]
    groups = [*fitted.values(), *narrow]
    scales, decays = (1, 2, 3, 5, 10, 20, 30, 50, 100), (0.3, 0.4, 0.5, 0.6, 0.7)
    grid = {
        "trailing": scales,
        "decay": decays,
        "most_trailing": (0.02, 0.05, 0.1, 1),
        "unseen": scales,
    }
    print(best_fit(groups, posterior_errors, PosteriorFit, **grid))
    shares, factors = (0.1, 0.25, 0.5, 1.0), (0.25, 0.5, 0.75, 1.0, 2.0)
    grid = {"apart": (0.5, 1.0), "ends_apart": shares[1:], "leader_apart": shares, "edge": shares}
    grid |= {"size": (0.5, 1.0, 2.0, 4.0), "pinned_edge": factors, "pinned_size": factors}
    grid |= {"decay": (0.25, 0.4)}
    print(best_fit(list(fitted.values()), gap_errors, GapFit, **grid))
    print(f"The source has {POSTERIOR_FIT} and {GAP_FIT}.")
    report(fitted)
    if "--fit-only" not in sys.argv:
        report({case.name: list(measured(case)) for case in checking_cases()})


if __name__ == "__main__":
    main()
