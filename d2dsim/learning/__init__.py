"""Reinforcement learning on the path that every policy takes.

`placing` and `pairing` turn a view into an observation and an action into an answer. They are
policies, which both the environments and `agent_policy` use, so the two give the same run.
Only `episodes` reaches into the engine, and only the environments need the `rl` extra.
"""
