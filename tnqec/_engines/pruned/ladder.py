"""The ever wider sweeps that a shot may get."""

import math
from typing import NamedTuple

DEFAULT_CUTOFF = 1e-5
NARROW, NARROW_CUTOFF = 2**12, 1e-8
"""A frontier that can hold no more states than this is cheap to search for distant classes."""
DEFAULT_MAX_STATES = 2**14
DECADE = math.log(10)


class Rung(NamedTuple):
    beam: float
    """−log of the cutoff: states further than this behind the best are dropped."""
    states: int


def ladder(cutoff: float, max_states: int) -> list[Rung]:
    """Each rung has a tenth of the last one's cutoff, and four times its states.

    Every shot climbs the first two, and the second has the cutoff that was asked for.
    """
    if cutoff == 0:
        return [Rung(math.inf, max_states)] * 2
    rungs, max_states = list[Rung](), min(max_states, 4**30)
    while len(rungs) < 4 or rungs[-2].states < max_states:
        decades = max(len(rungs) - 1 - math.log10(cutoff), 0.25)
        rungs.append(Rung(decades * DECADE, min(round(4 ** min(max(decades, 2), 30)), max_states)))
    return rungs
