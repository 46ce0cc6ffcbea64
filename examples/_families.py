"""Families of problems with an axis of time, which several scripts share."""

import stim

import tnqec


def memory(distance, p):
    """stim's surface-code memory, with as many rounds as its distance and all four rates equal."""
    return stim.Circuit.generated(
        "surface_code:rotated_memory_z",
        distance=distance,
        rounds=distance,
        after_clifford_depolarization=p,
        after_reset_flip_probability=p,
        before_measure_flip_probability=p,
        before_round_data_depolarization=p,
    )


def torus(size, p):
    """The toric code with p = q, periodic in time. Its spin model is the plaquette gauge model.

    Only the checks that see bit flips are misread.
    """
    code, noise = tnqec.codes.toric(size), tnqec.noise.bit_flip(p)
    q = p * code.stabilizers[:, code.n :].any(axis=1)
    return tnqec.Problem(code, noise, rounds=size, measurement_error=q, time_boundary="periodic")
