"""The one estimate of when work would finish and what it would cost.

`control.max_backlog`, deadlines, the fields of a view and `view.estimate` all come from here.
"""

from d2dsim.control.routing import LinkOutlook
from d2dsim.engine.clock import Clock
from d2dsim.engine.devices.node import Node
from d2dsim.engine.devices.shared_cpu import SharedCpu
from d2dsim.engine.links.link import Link
from d2dsim.engine.links.radio import Radio
from d2dsim.engine.routes import Routes

__all__ = ["Estimator"]


class Estimator:
    """Works from the queues as they stand, and from planned rates. Asking changes nothing."""

    def __init__(self, clock: Clock, nodes: list[Node], routes: Routes) -> None:
        self._clock, self._nodes, self._routes = clock, nodes, routes

    @staticmethod
    def backlog_s(
        node: Node,
        *,
        waiting: bool = True,
        inbound: bool = False,
        more_work: float = 0.0,
        as_a_wait: bool = False,
    ) -> float:
        """The seconds that the node's cores need at full speed for what is running and committed.

        Args:
            waiting: also count its own jobs that wait at the CPU, which an epoch could move.
            inbound: also count the jobs that are on their way to it.
            more_work: any other work to count.
            as_a_wait: give how long one more job would wait, at the speed that the CPU would run.
                That is not at all while a core is free.
        """
        cpu = node.cpu
        if as_a_wait and cpu.cores > 1.0 and more_work <= 0.0:
            ahead = cpu.running + cpu.committed.count
            others = node.kept.count - (more_work < 0.0)  # less work is the job's own, taken out
            if ahead + waiting * others + inbound * cpu.expected.count < cpu.cores:
                return 0.0
        work = cpu.committed.work + more_work
        if waiting:
            work += node.kept.work
        if inbound:
            work += cpu.expected.work
        seconds = cpu.busy_seconds(work) / cpu.cores
        if as_a_wait and cpu.governor is not None:
            seconds /= cpu.speed_with(1)
        return seconds if seconds > 0.0 else 0.0

    def outlook(
        self, radio: Radio, link: Link, work_ahead_at_cpu: float, outbox: bool = True
    ) -> LinkOutlook:
        """What a job would meet on a planned link, and behind this waiting work at its own CPU."""
        nodes = self._nodes
        sender, helper = nodes[link.tx], nodes[link.rx]
        silence = max(radio.silent_until - self._clock.now, 0.0)
        queued_bits = outbox * sender.outbox.bits + radio.bits_in_flight(link)
        promised = sum(
            [
                nodes[each.tx].outbox.work
                for each in radio.links
                if each.rx == link.rx and (outbox or each is not link)
            ]
        )
        return LinkOutlook(
            link_wait_s=silence + radio.sending_time(link, queued_bits),
            helper_wait_s=self.backlog_s(helper, inbound=True, more_work=promised, as_a_wait=True),
            own_wait_s=self.backlog_s(
                sender, waiting=False, more_work=work_ahead_at_cpu, as_a_wait=True
            ),
            seconds_a_bit=radio.sending_time(link, 1.0),
            own_rate=sender.cpu.rate * sender.cpu.speed_with(1),
            helper_rate=helper.cpu.rate * helper.cpu.speed_with(1),
            own_cores=sender.cpu.cores,
            helper_cores=helper.cpu.cores,
        )

    def finishes(
        self,
        origin: int,
        helpers: list[int],
        size: tuple[float, float, float],
        already_queued: float = 0.0,
        held_up_s: float = 0.0,
    ) -> dict[int, tuple[float, ...]]:
        """For each node that a job could go to, the figures of `Itemized` in their order.

        `size` is its bits, work and result. `already_queued` is its own work at its origin's CPU.
        `held_up_s` is added to the time that it needs to get there.
        """
        (bits, work, result_bits), nodes = size, self._nodes
        found: dict[int, tuple[float, ...]] = {}
        ways = self._routes.ways(origin, helpers, bits, result_bits)
        for index in helpers if origin in helpers else (origin, *helpers):
            if index not in ways:
                continue
            there_s, back_s, carrying_j, _, radio_wait_s, radio_s, home_s = ways[index]
            cpu, less = nodes[index].cpu, already_queued if index == origin else 0.0
            computing_s, watts, speed = work / cpu.rate, cpu.power, 1.0
            if cpu.governor is not None:
                speed = cpu.speed_with(1)
                computing_s, watts = computing_s / speed, cpu.watts_at(speed)
            there_s += held_up_s
            if type(cpu) is SharedCpu:
                wait = cpu.time_lost_to_sharing(work, there_s * speed, less) / speed
                delay_s = there_s + wait + computing_s + back_s
            else:
                wait = self.backlog_s(nodes[index], inbound=True, more_work=-less, as_a_wait=True)
                delay_s = (there_s if there_s > wait else wait) + computing_s + back_s
            joules = computing_s * watts
            found[index] = (
                home_s if home_s > delay_s else delay_s,
                carrying_j + joules,
                radio_wait_s,
                radio_s,
                wait,
                computing_s,
                joules,
                speed,
            )
        return found

    def finish_in_parts(
        self, origin: int, shares: list[tuple[int, float]], size: tuple[float, float, float]
    ) -> tuple[float, float]:
        """The seconds and the joules of a task with these (node, share), which can all be reached.

        The origin's radio sends one job at a time, so each waits for those before it.
        """
        delay_s = energy_j = sent_s = 0.0
        for node, share in shares:
            job = share * size[0], share * size[1], share * size[2]
            airtime_s = self._routes.airtime_s(origin, node, job[0], job[2]) if shares[1:] else 0
            found = self.finishes(origin, [node], job, held_up_s=sent_s if airtime_s else 0.0)
            seconds, joules = found[node][:2]
            delay_s, energy_j, sent_s = max(delay_s, seconds), energy_j + joules, sent_s + airtime_s
        return delay_s, energy_j
