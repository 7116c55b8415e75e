"""One run from start to end: `simulate`, checkpoints, limits and signals."""

from d2dsim.running.driver import simulate
from d2dsim.running.simulation import Simulation

__all__ = ["Simulation", "simulate"]
