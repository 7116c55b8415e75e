"""How `links = "auto"` chooses between planned and direct links, before a run.

Direct links are the default, since they have fresh beams and keep no task waiting for an epoch.
Planned ones can do two other things: send together where direct ones would take turns, and save
radio energy by choosing their powers.
"""

import math
import warnings
from weakref import finalize

import numpy as np

from d2dsim.control.queue_aware.price import PATIENCE_IN_TASKS, price_of_delay
from d2dsim.control.state.direct import DirectLinks
from d2dsim.scenario import Scenario
from d2dsim.scenario.sections import ControlKeys
from d2dsim.world.arrays import Floats, Indices
from d2dsim.world.instant import typical_cell
from d2dsim.world.world import World

__all__ = ["planning_pays"]

# The share of the subchannels' time at which the air counts as full.
_FULL_AIR = 0.8
# Planned beams are of use for this share of the coherence time.
_BEAMS_LAST = 0.5
_MOST_SENDERS, _MOST_HELPERS = 16, 64
_SHARES_OF_POWER = np.geomspace(1e-3, 1, 31)
# Every cell asks. The key is the scenario's identity, since an equal one may have newer files.
_answers: dict[tuple[int, float | None], bool] = {}


def planning_pays(scenario: Scenario, patience: float | None) -> bool:
    """Whether planned links are likely to cost less, judged by a typical cell's typical link."""
    key = id(scenario), patience
    if key not in _answers:
        _answers[key] = _judge(scenario, patience)
        finalize(scenario, _answers.pop, key)
    return _answers[key]


def _judge(scenario: Scenario, patience: float | None) -> bool:
    # Planned links need a channel, and reach neither wired helpers nor the next stage of a graph.
    if scenario.radio.link_rate is not None or scenario.wires or scenario.graphs:
        return False
    beam_age_s, wait_s = _spacings(scenario.control)
    if wait_s == math.inf:
        return False
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the run gives them
        world = World(scenario)
    workload, hardware = world.workload, world.hardware
    if not workload.tasks:
        return False
    seconds = workload.node_work / hardware.cpu_rate / workload.tasks
    local_j, local_s = float(seconds @ hardware.cpu_power), float(seconds.sum())
    if wait_s > PATIENCE_IN_TASKS * local_s:
        return False

    price = price_of_delay(scenario.control.delay_price, patience, local_j, local_s)
    direct, cell = DirectLinks(world), typical_cell(world)
    senders, helpers = _senders_and_helpers(world, cell, price)
    tx, gain = _best_links(direct, senders, helpers)
    if not len(tx):
        return False
    powers = direct.power(tx, gain)[:, None] * _SHARES_OF_POWER
    seconds_a_bit = 1 / direct.rate(powers, gain[:, None]) / direct.rate_share

    # Each sender's share of the air, if it sent all its tasks over direct links.
    subchannels = scenario.radio.subchannels
    bits = workload.node_bits[senders] * (1 + workload.result_ratio[senders])
    air = bits / world.duration * np.median(seconds_a_bit[:, -1]) / subchannels
    if beam_age_s > _BEAMS_LAST * world.timing.coherence:
        # Stale beams beat only queues that grow for ever, and only if distance keeps links apart.
        must_send = 1 - 1 / np.maximum(world.loads[senders], 1.0)
        return bool(air @ must_send > 1 and min(len(senders), len(helpers)) > subchannels)
    streams = np.broadcast_to(hardware.streams, hardware.cores.shape)[helpers].sum()
    if air.sum() > _FULL_AIR and min(len(senders), streams) > subchannels:
        return True
    cost_a_bit = seconds_a_bit * (powers + scenario.radio.circuit_power + price)
    saving_a_bit = np.median(cost_a_bit[:, -1] - cost_a_bit.min(axis=1))
    return bool(saving_a_bit * workload.node_bits.sum() / workload.tasks > price * wait_s)


def _spacings(control: ControlKeys) -> tuple[float, float]:
    """How old planned beams get, and how long a task may wait for a link."""
    triggered_s = control.min_interval or math.inf
    wait_s = control.interval if control.backlog_trigger is None else triggered_s
    all_get_epochs = control.backlog_trigger is not None and control.between_epochs != "link"
    if control.rate_trigger is not None or all_get_epochs:
        return triggered_s, wait_s
    return min(control.interval, control.refresh_interval), wait_s


def _senders_and_helpers(world: World, cell: Indices, price: float) -> tuple[Indices, Indices]:
    """The nodes that have a cheaper helper or too much work, and the helpers they would use."""
    hardware = world.hardware
    radios = cell[hardware.antennas[cell] > 0]
    cost = (hardware.cpu_power[radios] + price) / hardware.cpu_rate[radios]
    cost[world.loads[radios] >= 1] = math.inf
    helps, has_tasks = hardware.helper[radios], world.workload.node_bits[radios] > 0
    sends = has_tasks & (cost > cost[helps].min(initial=math.inf))
    return radios[sends], radios[helps & (cost < cost[sends].max(initial=0.0))]


def _best_links(direct: DirectLinks, senders: Indices, helpers: Indices) -> tuple[Indices, Floats]:
    """Those of a sample of `senders` that reach a helper at time 0, and the gain to their best."""
    senders = senders[:: len(senders) // _MOST_SENDERS + 1]
    helpers = helpers[:: len(helpers) // _MOST_HELPERS + 1]
    rows, columns = np.nonzero(senders[:, None] != helpers)
    gain = np.zeros(len(senders))
    if len(rows):
        np.maximum.at(gain, rows, direct.gains(0.0, senders[rows], helpers[columns]))
    reaches = direct.power(senders, gain) * gain > direct.least_snr
    return senders[reaches], gain[reaches]
