"""What the user asks for: the schema, its values and its rules."""

from d2dsim.common.units import parse_quantity as parse_quantity
from d2dsim.scenario.scenario import Scenario
from d2dsim.scenario.scenario import ScenarioSource as ScenarioSource
from d2dsim.scenario.scenario import as_scenario as as_scenario
from d2dsim.scenario.schema import KEYS as KEYS

__all__ = ["Scenario"]
