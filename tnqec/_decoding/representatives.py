"""Some error with a given syndrome and class, for engines that track no errors."""

import numpy as np
import scipy.sparse as sp

from tnqec._algebra.arrays import Digits
from tnqec._algebra.elimination import eliminate
from tnqec._factors.hard_constraints import hard_constraints
from tnqec._problem.definition import Definition


class Representatives:
    def __init__(self, definition: Definition) -> None:
        d, measured = definition.dimension, [definition.checks, definition.observables]
        equations, self._values = hard_constraints(definition.factors)
        self._allowed = eliminate(sp.vstack([*measured, equations]), d)
        self._any = eliminate(sp.vstack(measured), d) if len(self._values) else self._allowed

    def find(self, outcomes: Digits) -> Digits:
        """Each row is a syndrome and then a class. Errors respect the noise's zeros if they can."""
        values = np.tile(self._values.astype(np.uint8), (len(outcomes), 1))
        errors, solved = self._allowed.solve(np.hstack([outcomes, values]))
        errors[~solved] = self._any.solve(outcomes[~solved])[0]
        return errors
