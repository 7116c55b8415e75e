"""What a controller knows: the network's `Constants`, and a `Report` that is a plain value.

Paths, estimates and an epoch's problem are functions of those two, and never ask the engine.
"""
