"""What the user asks for: the schema, its values and its rules."""

from d2dsim.scenario.scenario import Scenario

__all__ = ["Scenario"]
