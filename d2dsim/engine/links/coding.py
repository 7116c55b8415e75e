"""Coded links: the rules of `radio.rate = "coded"`, and what each pair remembers."""

import math
from collections.abc import Callable

import numpy as np

from d2dsim.common.mcs import EFFICIENCIES, highest_mcs
from d2dsim.engine.links import block_kernels as kernels
from d2dsim.engine.links.link import Link
from d2dsim.scenario.surroundings import RadioKeys
from d2dsim.world.arrays import Floats

__all__ = ["Coding"]


class Coding:
    """Keeps each pair's offset, reports and block in progress while it is off the air.

    They belong to the pair and not to a link, so they last through new plans and changes of cell.
    """

    def __init__(self, radio: RadioKeys) -> None:
        self.slot, cap = radio.slot, radio.max_spectral_efficiency
        usable = range(highest_mcs(cap) + 1) if radio.mcs is None else [radio.mcs]
        efficiency = np.minimum([EFFICIENCIES[index] for index in usable], cap or math.inf)
        step_down = 10 ** (-radio.target_bler / (1 - radio.target_bler) / 10)
        #: The last two arguments of `send_blocks`.
        self.rules = (
            np.column_stack([2**efficiency - 1, efficiency * radio.bandwidth * radio.slot]),
            np.array(
                [self.slot, radio.bandwidth / math.log(2), step_down, radio.max_transmissions]
            ),
        )
        self._unused = np.zeros(kernels.REPORTS + radio.report_slots)
        self._unused[[kernels.ORIGIN, kernels.PAUSED_AT, kernels.OFFSET]] = math.nan, -math.inf, 1
        self._states: dict[tuple[int, int], Floats] = {}
        #: Called after a transfer with its task's arrival, its first tries and their failures.
        self.on_transfer_end: list[Callable[[float, float, float], None]] = []

    def resume(self, links: list[Link], now: float) -> tuple[Floats, float]:
        """The states of links that go on the air, and the earliest time whose SINR they need."""
        states = np.array([self._states.get(link.pair, self._unused) for link in links])
        return states, kernels.resume(states, now, self.slot)

    def pause(self, links: list[Link], states: Floats, now: float) -> None:
        """Take back the states of links that leave the air."""
        states[:, kernels.PAUSED_AT] = now
        for link, state in zip(links, states, strict=True):
            self._states[link.pair] = state.copy()

    def end_transfer(self, link: Link) -> None:
        """Count the blocks of a paused link's job, and give up the one in progress."""
        state = self._states.get(link.pair, self._unused)
        if link.job is not None and not math.isnan(state[kernels.ORIGIN]):
            state[kernels.ORIGIN] = math.nan
            for notify in self.on_transfer_end:
                notify(link.job.task.arrival, state[kernels.FIRST_TRIES], state[kernels.FAILURES])
