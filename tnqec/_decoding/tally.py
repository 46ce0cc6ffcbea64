"""Count the shots that need a warning, and give it once."""

import warnings
from dataclasses import dataclass

import numpy as np

from tnqec._decoding.result import Result


@dataclass
class Tally:
    shots: int = 0
    impossible: int = 0
    first: int = 0

    def count(self, result: Result) -> Result:
        ok = np.atleast_1d(result.ok)
        failed = np.flatnonzero(~ok)
        if len(failed) and not self.impossible:
            self.first = self.shots + int(failed[0])
        self.impossible += len(failed)
        self.shots += len(ok)
        return result

    def warn(self) -> None:
        if self.impossible:
            warnings.warn(
                f"{self.impossible} of {self.shots} shots are impossible under the model: no error "
                f"of non-zero probability has their syndrome (the first is shot {self.first}). "
                "Their predictions are guesses, and their `ok` is False. Check that the shots and "
                "the model belong together.",
                stacklevel=3,
            )
