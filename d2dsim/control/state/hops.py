"""What one hop adds to a path, by radio, over a fixed-rate link or over a wire."""

import math
from dataclasses import dataclass
from typing import Any

from d2dsim.common.queue import Queue
from d2dsim.control.state.constants import Constants, PipeConstants
from d2dsim.control.state.direct import DirectTerms
from d2dsim.control.state.report import IDLE_PORT, PipeReport, Report
from d2dsim.records.tables import NONE

__all__ = ["HERE", "Demand", "Path", "by_wire", "still_queued", "wireless"]


@dataclass(slots=True)
class Demand:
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


@dataclass(slots=True)
class Path:
    """A path to a node: when the input gets there, the time for its result, and their joules."""

    there_s: float = 0.0
    back_s: float = 0.0
    energy_j: float = 0.0
    #: The wait for its radio hop, and that hop's time on the air, there and back.
    radio_wait_s: float = 0.0
    radio_s: float = 0.0
    #: The soonest that a result can be home, behind what the wires and fixed-rate links now hold.
    home_s: float = 0.0
    #: The path to the sender of its last hop, that sender, and whether the hop is a wire.
    last: tuple["Path", int, bool] | None = None


HERE = Path()


def by_wire(
    constants: Constants, report: Report, path: Path, sender: int, rx: int, demand: Demand
) -> Path:
    """The `path` to `sender`, and then the wire to `rx`. It is exact for what that has so far."""
    wire, pipes = constants.wires[sender][rx], report.pipes
    there, back = pipes.get((sender, rx)), pipes.get((rx, sender))
    return _through_pipes(report.time, (path, sender, True), demand, wire, there, wire, back)


def wireless(
    constants: Constants,
    report: Report,
    path: Path,
    sender: int,
    receivers: list[int],
    demand: Demand,
    hopeful: bool = False,
) -> dict[int, Path]:
    """The `path` to `sender`, and then a hop to each of the `receivers` that it can reach.

    The hop is by radio or over a fixed-rate link, and nobody is taken to interfere. With `hopeful`,
    a pair whose signal is too weak just now counts as very slow, not as impossible.
    """
    last, now, pipes = (path, sender, False), report.time, report.pipes
    if links := constants.uplinks:
        link, there = links[sender], pipes.get((sender, NONE))
        if not demand.result_bits:  # only the way back depends on the receiver
            onward = _through_pipes(now, last, demand, link, there, link, None)
            return dict.fromkeys(receivers, onward)
        return {
            rx: _through_pipes(now, last, demand, link, there, links[rx], pipes.get((rx, NONE)))
            for rx in receivers
        }
    pairs = [(sender, rx) for rx in receivers]
    if demand.result_bits:
        pairs += [(rx, sender) for rx in receivers]
    terms, found = constants.direct_terms(report.measured_at, pairs), {}
    if hopeful:
        terms = [each.hopeful() for each in terms]
    for n, rx in enumerate(receivers):
        wait_s, seconds, joules = _by_radio(
            constants, report, sender, rx, terms[n], demand.bits, demand.rank_by(demand.bits)
        )
        back_s = 0.0
        if demand.result_bits:
            # The way back has no wait of its own, since that of the way there counts both ends.
            home = terms[len(receivers) + n]
            _, back_s, back_j = _by_radio(constants, report, rx, sender, home, demand.result_bits)
            joules += back_j
        if wait_s + seconds + back_s < math.inf:
            found[rx] = _extended(last, wait_s, seconds, joules, back_s, 0.0)
    return found


def _extended(
    last: tuple[Path, int, bool],
    wait_s: float,
    seconds: float,
    joules: float,
    back_s: float,
    back_wait_s: float,
) -> Path:
    """A path with one more hop. `joules` are for both ways, and the job travels while it waits."""
    path, _, wired = last
    both_ways_s, back_s = seconds + back_s, path.back_s + back_s
    return Path(
        (wait_s if wait_s > path.there_s else path.there_s) + seconds,
        back_s,
        path.energy_j + joules,
        path.radio_wait_s if wired else wait_s,
        path.radio_s if wired else both_ways_s,
        back_wait_s + back_s if back_wait_s + back_s > path.home_s else path.home_s,
        last,
    )


def _through_pipes(
    now: float,
    last: tuple[Path, int, bool],
    demand: Demand,
    pipe: PipeConstants,
    state: PipeReport | None,
    back: PipeConstants,
    back_state: PipeReport | None,
) -> Path:
    seconds = demand.bits / pipe.rate
    wait_s = 0.0 if state is None else _wait_s(now, state, pipe, demand, demand.bits)
    joules, back_s, back_wait_s = seconds * pipe.watts, 0.0, 0.0
    if bits := demand.result_bits:
        back_wait_s = 0.0 if back_state is None else _wait_s(now, back_state, back, demand, bits)
        joules, back_s = joules + bits / back.rate * back.watts, bits / back.rate + back.latency
    return _extended(last, wait_s, seconds + pipe.latency, joules, back_s, back_wait_s)


def _wait_s(
    now: float, state: PipeReport, pipe: PipeConstants, demand: Demand, bits: float
) -> float:
    """The wait at a wire or a fixed-rate link, for the jobs that would be sent before `bits`."""
    free_at, queue = state
    if (wait_s := free_at - now) > 0.0 and queue.count:
        queue = still_queued(queue, wait_s * pipe.rate)
        wait_s -= (queue.work - queue.work_ahead_of(demand.rank_by(bits))) / pipe.rate
    return wait_s if wait_s > 0.0 else 0.0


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
    rank: float | None = None,
) -> tuple[float, float, float]:
    """The wait, the seconds and the joules, on the pair's planned link or else on a direct one.

    Without a `rank` it is a result, whose wait is left out and whose receiver is asleep by then.
    """
    air, rules = report.air, constants.direct
    if is_planned := (link := air.links.get(tx)) is not None and link.open and link.rx == rx:
        assert link is not None
        seconds = link.seconds_for(bits)
        joules = seconds * link.watts
    else:
        seconds = bits * direct.seconds_a_bit
        joules = direct.signalling_j + bits * direct.joules_a_bit
    wait_s, is_awake = 0.0, False
    if rank is not None:
        receiver = air.ports.get(rx, IDLE_PORT)
        wait_s = _radio_wait_s(constants, report, tx, rx, rank, is_planned)
        is_listening = receiver.sleeps_at > report.time + wait_s
        is_awake = is_listening or (receiver.receiving > 0 and rules.stays_awake)
    if not is_awake:
        seconds, joules = seconds + rules.setup_s, joules + rules.setup_j
    return wait_s, seconds, joules + rules.listen_j


def _radio_wait_s(
    constants: Constants, report: Report, tx: int, rx: int, rank: float, is_planned: bool
) -> float:
    """How long a transfer waits for both its ends, for a subchannel and for an epoch's silence."""
    air, wait_s = report.air, 0.0
    if (sender := air.ports.get(tx)) is not None:
        wait_s = sender.busy_s + sender.requested.work_ahead_of(rank)
    if (receiver := air.ports.get(rx)) is not None:
        at_receiver, streams = receiver.requested.work_ahead_of(rank), constants.streams[rx]
        if receiver.sending or receiver.receiving >= streams:
            at_receiver += receiver.busy_s
        wait_s = max(wait_s, at_receiver / (1 if receiver.sending else streams))
    if air.is_full and not is_planned:
        subchannels = constants.world.scenario.radio.subchannels
        wait_s = max(wait_s, (air.direct_s + air.requested.work_ahead_of(rank)) / subchannels)
    return wait_s + (air.silent_until - report.time if air.silent_until > report.time else 0.0)
