"""One instant of the network: a `Problem` goes in and a `Plan` comes out.

The model is that of Kim, Kim, Hashemi, Brinton and Love, "Joint Optimization of Signal Design and
Resource Allocation in Wireless D2D Edge Computing".
"""

from d2dsim.optimize.bound import cheapest_radio_energy, lower_bound
from d2dsim.optimize.instances import random_problem
from d2dsim.optimize.methods.allocation import allocate
from d2dsim.optimize.methods.alternation import alternate
from d2dsim.optimize.methods.baselines import random_plan
from d2dsim.optimize.methods.starts import random_signals
from d2dsim.optimize.pairing import best_links, best_matching
from d2dsim.optimize.plan import Plan, PlanError
from d2dsim.optimize.pricing import check_plan, price
from d2dsim.optimize.problem import Problem
from d2dsim.optimize.rates import rate_of
from d2dsim.optimize.signals import design_signals, improve_signals, refresh_beams
from d2dsim.optimize.solving import load_optimizer, solve, warm_up

__all__ = [
    "Plan",
    "PlanError",
    "Problem",
    "allocate",
    "alternate",
    "best_links",
    "best_matching",
    "cheapest_radio_energy",
    "check_plan",
    "design_signals",
    "improve_signals",
    "load_optimizer",
    "lower_bound",
    "price",
    "random_plan",
    "random_problem",
    "random_signals",
    "rate_of",
    "refresh_beams",
    "solve",
    "warm_up",
]
