"""Which engine each method names. Engines are imported on demand, to keep `import tnqec` quick."""

from tnqec._engines.engine import Engine, Settings
from tnqec._problem.definition import Definition


def build_engine(method: str, definition: Definition, settings: Settings) -> Engine:
    if method in ("matching", "correlated_matching"):
        from tnqec.matching._engine import MatchingEngine

        return MatchingEngine(definition, settings, correlated=method != "matching")
    if method == "pruned":
        from tnqec._engines.pruned.engine import PrunedEngine

        return PrunedEngine(definition, settings)
    if method == "mps":
        from tnqec._engines.mps.contractor import BoundaryMps
        from tnqec._engines.truncating.engine import TruncatingEngine

        return TruncatingEngine(method, BoundaryMps, definition, settings)
    if method in ("hotrg", "ctmrg"):
        from tnqec._engines.renormalisation.contractor import Ctmrg, Hotrg
        from tnqec._engines.truncating.engine import TruncatingEngine

        return TruncatingEngine(method, Hotrg if method == "hotrg" else Ctmrg, definition, settings)
    from tnqec._engines.exact.engine import ExactEngine

    return ExactEngine(definition, settings)
