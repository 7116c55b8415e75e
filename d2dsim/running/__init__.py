"""One run from start to end: `simulate`, checkpoints, limits and signals."""

from d2dsim.running.driver import simulate
from d2dsim.running.limits import enforce_limits
from d2dsim.running.simulation import Simulation
from d2dsim.running.warming import warm_up

__all__ = ["Simulation", "enforce_limits", "simulate", "warm_up"]
