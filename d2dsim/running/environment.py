"""The names by which `gymnasium.make` finds the environments. Importing this registers them."""

import gymnasium

gymnasium.register("d2dsim/Offload-v0", entry_point="d2dsim:OffloadEnv")
gymnasium.register("d2dsim/Epochs-v0", entry_point="d2dsim:EpochEnv")


def __getattr__(name: str) -> object:
    if name not in ("OPTIMIZE", "EpochEnv"):
        raise AttributeError(name)
    return getattr(__import__("d2dsim.learning.epochs", fromlist=[name]), name)
