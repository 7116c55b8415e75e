"""What counts as a saving, for the rules that abort transfers and that end epochs."""

from d2dsim.optimize import Plan, Problem
from d2dsim.scenario.sections import ControlKeys

__all__ = ["prices_of_time", "savings_per_bit"]


def savings_per_bit(problem: Problem, plan: Plan) -> list[float]:
    """For each link, the radio energy at which sending a bit of work has cost all that it saves.

    That is the energy of computing that it saves or, if more, what it saves with time at the plan's
    price. A link that was chosen to save time would otherwise be given up for the energy it takes.
    """
    price, joules, rates = plan.delay_price, problem.joules_per_bit.tolist(), problem.cpu_rate
    savings = []
    for (tx, rx), power in zip(plan.pairs, plan.power.tolist(), strict=True):
        saving, watts = joules[tx] - joules[rx], power + problem.circuit_power
        if price:
            priced = saving + price * (1 / rates.item(tx) - 1 / rates.item(rx))
            # A second of sending costs `watts` + `price`, of which only `watts` is energy.
            saving = max(saving, priced * watts / (watts + price))
        savings.append(saving)
    return savings


def prices_of_time(control: ControlKeys) -> set[float]:
    """The watts that whoever plans may put on time. A user's optimiser is free to do either."""
    known = {"delay": {0.0}, "energy": {control.delay_price}}
    return known.get(control.entry.objective or "", {0.0, control.delay_price})
