"""What one hop is expected to take, by radio, over a fixed-rate link or over a wire."""

from typing import Any, NamedTuple

from d2dsim.common.queue import Queue
from d2dsim.control.state.constants import Constants, PipeConstants
from d2dsim.control.state.direct import DirectTerms
from d2dsim.control.state.report import IDLE_PORT, Report
from d2dsim.records.tables import NONE

__all__ = ["Demand", "Hop", "by_wire", "still_queued", "wireless"]


class Demand(NamedTuple):
    """What a job needs: its `bits` are sent, its `work` is done and its result comes back."""

    bits: float
    work: float
    result_bits: float
    #: Its rank in every queue. None means that this is its work at a CPU, and its bits on a link.
    rank: float | None = 0.0
    #: For a stage, the rows from which it needs more bits, and those bits.
    edges: tuple[tuple[int, float], ...] = ()

    def rank_by(self, size: float) -> float:
        """Its rank in a queue in which it has this size."""
        return size if self.rank is None else self.rank

    def share(self, share: float) -> "Demand":
        """The same for a share of the job."""
        edges = tuple([(row, share * bits) for row, bits in self.edges])
        sizes = share * self.bits, share * self.work, share * self.result_bits
        return Demand(*sizes, self.rank, edges)


class Hop(NamedTuple):
    """What to expect of a transfer that is submitted now, and of its result's return."""

    #: It holds for each of these rows.
    receivers: list[int]
    wait_s: float
    #: Infinite if nothing can be sent.
    duration_s: float
    #: There and back.
    energy_j: float
    back_s: float = 0.0
    #: How long the way back is taken already.
    back_wait_s: float = 0.0


def by_wire(
    constants: Constants, report: Report, sender: int, receivers: list[int], demand: Demand
) -> list[Hop]:
    """The hops over the wires to `receivers`. They are exact for what the wires have so far."""
    wires = constants.wires[sender]
    return [
        _through_pipes(report, [rx], demand, wires[rx], (sender, rx), wires[rx], (rx, sender))
        for rx in receivers
    ]


def wireless(
    constants: Constants,
    report: Report,
    sender: int,
    receivers: list[int],
    demand: Demand,
    *,
    hopeful: bool = False,
) -> list[Hop]:
    """Hops that cover all `receivers`, by radio or over fixed-rate links, if nobody interferes.

    With `hopeful`, a pair whose signal is too weak just now counts as very slow, not as impossible.
    """
    if links := constants.uplinks:
        there = links[sender], (sender, NONE)
        if not demand.result_bits:  # only the way back depends on the receiver
            return [_through_pipes(report, receivers, demand, *there, *there)]
        return [
            _through_pipes(report, [rx], demand, *there, links[rx], (rx, NONE)) for rx in receivers
        ]
    pairs = [(sender, rx) for rx in receivers]
    if demand.result_bits:
        pairs += [(rx, sender) for rx in receivers]
    terms = constants.direct_terms(report.measured_at, pairs)
    if hopeful:
        terms = [each.hopeful() for each in terms]
    hops = []
    for n, rx in enumerate(receivers):
        wait_s, seconds, joules = _by_radio(
            constants, report, sender, rx, terms[n], demand.bits, demand.rank_by(demand.bits)
        )
        back_s = 0.0
        if demand.result_bits:
            # The way back has no wait of its own, since that of the way there counts both ends.
            home = rx, sender, terms[len(receivers) + n], demand.result_bits, 0.0
            _, back_s, back_j = _by_radio(constants, report, *home, is_result=True)
            joules += back_j
        hops.append(Hop([rx], wait_s, seconds, joules, back_s))
    return hops


def _through_pipes(
    report: Report,
    receivers: list[int],
    demand: Demand,
    pipe: PipeConstants,
    ends: tuple[int, int],
    back: PipeConstants,
    back_ends: tuple[int, int],
) -> Hop:
    seconds = demand.bits / pipe.rate
    wait_s, joules = _wait_s(report, ends, pipe, demand.rank_by(demand.bits)), seconds * pipe.watts
    if not demand.result_bits:
        return Hop(receivers, wait_s, seconds + pipe.latency, joules)
    back_s = demand.result_bits / back.rate
    back_wait_s = _wait_s(report, back_ends, back, demand.rank_by(demand.result_bits))
    joules += back_s * back.watts
    return Hop(
        receivers, wait_s, seconds + pipe.latency, joules, back_s + back.latency, back_wait_s
    )


def _wait_s(report: Report, ends: tuple[int, int], pipe: PipeConstants, rank: float) -> float:
    """The wait at a wire or a fixed-rate link, for the jobs that would be sent first."""
    if (state := report.pipes.get(ends)) is None or (wait_s := state[0] - report.time) <= 0:
        return 0.0
    if state[1].count:
        queue = still_queued(state[1], wait_s * pipe.rate)
        wait_s -= (queue.work - queue.work_ahead_of(rank)) / pipe.rate
    return max(wait_s, 0.0)


def still_queued(queue: Queue[Any], bits_left: float) -> Queue[Any]:
    """Those of a pipe's reported jobs that have not begun by the time that it has `bits_left`."""
    most_bits = bits_left * (1 + 1e-9)
    queue = queue.copy() if queue.work > most_bits else queue
    while queue.count and queue.work > most_bits:
        queue.pop()
    return queue


def _by_radio(
    constants: Constants,
    report: Report,
    tx: int,
    rx: int,
    direct: DirectTerms,
    bits: float,
    rank: float,
    is_result: bool = False,
) -> tuple[float, float, float]:
    """The wait, the seconds and the joules, on the pair's planned link or else on a direct one.

    The receiver of a result is taken to be asleep by then.
    """
    air, streams = report.air, constants.streams[rx]
    sender, receiver = air.ports.get(tx, IDLE_PORT), air.ports.get(rx, IDLE_PORT)
    at_receiver = receiver.requested.work_ahead_of(rank)
    if receiver.sending or receiver.receiving >= streams:
        at_receiver += receiver.busy_s
    at_receiver /= 1 if receiver.sending else streams
    wait_s = max(sender.busy_s + sender.requested.work_ahead_of(rank), at_receiver)
    if (link := air.links.get(tx)) is not None and link.open and link.rx == rx:
        seconds = link.seconds_for(bits)
        joules = seconds * link.watts
    else:
        seconds = bits * direct.seconds_a_bit
        joules = direct.signalling_j + bits * direct.joules_a_bit
        if air.is_full:
            subchannels = constants.world.scenario.radio.subchannels
            wait_s = max(wait_s, (air.direct_s + air.requested.work_ahead_of(rank)) / subchannels)
    wait_s, rules = max(air.silent_until - report.time, 0.0) + wait_s, constants.direct
    is_awake = (
        receiver.receiving and rules.stays_awake
    ) or receiver.sleeps_at > report.time + wait_s
    if is_result or not is_awake:
        seconds, joules = seconds + rules.setup_s, joules + rules.setup_j
    return wait_s, seconds, joules + rules.listen_j
