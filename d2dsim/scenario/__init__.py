"""What the user asks for: the schema, units and file readers."""

from d2dsim.scenario.distributions import Distribution, Spread
from d2dsim.scenario.scenario import KEYS, Scenario, ScenarioSource, as_scenario, parse_value
from d2dsim.scenario.shipped import shipped_scenarios
from d2dsim.scenario.units import format_quantity, parse_quantity

__all__ = [
    "KEYS",
    "Distribution",
    "Scenario",
    "ScenarioSource",
    "Spread",
    "as_scenario",
    "format_quantity",
    "parse_quantity",
    "parse_value",
    "shipped_scenarios",
]
