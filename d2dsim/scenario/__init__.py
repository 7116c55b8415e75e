"""What the user asks for: the schema, its values and its rules."""

from d2dsim.common.units import format_quantity, parse_quantity
from d2dsim.scenario.distributions import Distribution, Spread
from d2dsim.scenario.scenario import Scenario, ScenarioSource, as_scenario
from d2dsim.scenario.schema import CODE_KEYS, KEYS
from d2dsim.scenario.toml_files import parse_value, shipped_scenarios

__all__ = [
    "CODE_KEYS",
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
