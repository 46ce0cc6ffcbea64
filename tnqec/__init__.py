"""Maximum-likelihood decoding of quantum error-correcting codes with tensor networks."""

from tnqec import codes, matching, noise, plot, thresholds
from tnqec._circuits.history import history_code
from tnqec._decoding.decoder import Decoder, decode
from tnqec._decoding.partition import log_partition
from tnqec._decoding.result import Result
from tnqec._problem.problem import Problem
from tnqec._spins.hamiltonian import Hamiltonian
from tnqec._studies.compare import compare
from tnqec._studies.sinter_presets import sinter_decoders
from tnqec.codes import Code
from tnqec.thresholds import threshold

__version__ = "0.1.0"

__all__ = [
    "Code",
    "Decoder",
    "Hamiltonian",
    "Problem",
    "Result",
    "codes",
    "compare",
    "decode",
    "history_code",
    "log_partition",
    "matching",
    "noise",
    "plot",
    "sinter_decoders",
    "threshold",
    "thresholds",
]
