"""Monte Carlo for the spin models: phase diagrams, and the free-energy cost of a logical."""

from tnqec.mc._diagram import Diagram
from tnqec.mc._free_energy import Costs, free_energy_cost
from tnqec.mc._phase import phase
from tnqec.mc._run import Curve, Run
from tnqec.mc._transition import Transition

__all__ = ["Costs", "Curve", "Diagram", "Run", "Transition", "free_energy_cost", "phase"]
