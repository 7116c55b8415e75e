"""The SimPy model and nothing else: the clock, CPUs, queues, the radio and epochs."""

from d2dsim.engine.epochs.costs import epoch_cost
from d2dsim.engine.model import Model

__all__ = ["Model", "epoch_cost"]
