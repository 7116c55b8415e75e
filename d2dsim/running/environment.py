"""The names by which `gymnasium.make` finds the environments. Importing this registers them."""

import gymnasium

gymnasium.register("d2dsim/Offload-v0", entry_point="d2dsim:OffloadEnv")
gymnasium.register("d2dsim/Epochs-v0", entry_point="d2dsim:EpochEnv")
