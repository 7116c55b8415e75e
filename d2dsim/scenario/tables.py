"""Telling the keys inside groups and wires from the others."""

from d2dsim.scenario.schema import is_inner

__all__ = ["is_inner"]
