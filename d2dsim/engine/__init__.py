"""The SimPy model: CPUs, radios, the controller and the energy ledger."""

from d2dsim.engine.costs import epoch_cost, epochs_are_free
from d2dsim.engine.limits import Estimate, enforce_limits
from d2dsim.engine.running import simulate
from d2dsim.engine.simulation import Simulation
from d2dsim.engine.warming import warm_up

__all__ = [
    "Estimate",
    "Simulation",
    "enforce_limits",
    "epoch_cost",
    "epochs_are_free",
    "simulate",
    "warm_up",
]
