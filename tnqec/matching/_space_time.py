"""A model for matching with chosen weights in space and in time."""

from math import exp
from numbers import Real

from tnqec._problem.problem import Problem
from tnqec.codes import Code
from tnqec.noise import pauli

MAX_WEIGHT = 300


def space_time_model(
    code: Code,
    *,
    rounds: int,
    space_weight: float = 1.0,
    time_weight: float = 1.0,
    time_boundary: str = "open",
) -> Problem:
    """Repeated measurements in which a flipped qubit and a misreading have the given weights.

    Decode the shots of `Problem(code, noise, rounds=...)` with it. A weight is log((1 − p) / p),
    for X and for Z alike, and matching depends only on the ratio of the two. The true problem
    already has the weights of its own p and q; equal ones give the isotropic decoder.

    >>> import tnqec
    >>> model = space_time_model(tnqec.codes.toric(3), rounds=3, time_weight=2)
    >>> tnqec.Decoder(model, method="matching", seed=1).plan.method
    'matching'
    """
    for name, weight in (("space_weight", space_weight), ("time_weight", time_weight)):
        if not isinstance(weight, Real) or not 0 < float(weight) <= MAX_WEIGHT:
            raise ValueError(f"{name} is {weight!r}. Give a positive number up to {MAX_WEIGHT}.")
    p, q = (1 / (1 + exp(weight)) for weight in (space_weight, time_weight))
    noise = pauli(p * (1 - p), p * p, p * (1 - p))
    return Problem(code, noise, rounds=rounds, measurement_error=q, time_boundary=time_boundary)
