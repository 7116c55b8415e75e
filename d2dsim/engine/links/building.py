"""Making links: those of a plan, and a direct one for a single transfer."""

from collections import Counter
from typing import Any

from d2dsim.control import Decision
from d2dsim.control.savings import savings_per_bit
from d2dsim.control.state.direct import DirectLinks
from d2dsim.engine.links.link import Link
from d2dsim.engine.task import Job, Server, Step
from d2dsim.optimize import Problem
from d2dsim.records.tables import SEND
from d2dsim.scenario.surroundings import RadioKeys

__all__ = ["direct_link", "planned_links"]


def planned_links(
    problem: Problem,
    decision: Decision,
    numbers: list[int],
    *,
    radio: Server,
    now: float,
    cell: int,
    epoch: int,
) -> list[Link]:
    """The links of a decision among the nodes with these `numbers`."""
    plan, links = decision.plan, []
    subchannels, powers, rates = plan.subchannel.tolist(), plan.power.tolist(), plan.rate.tolist()
    for row, saving in enumerate(savings_per_bit(problem, plan)):
        tx, rx = plan.tx.item(row), plan.rx.item(row)
        limit: Any = decision.abort_at_saving if saving > 0 else decision.abort_at_planned
        link = Link(
            tx=numbers[tx],
            rx=numbers[rx],
            subchannel=subchannels[row],
            power=powers[row],
            circuit_power=problem.circuit_power,
            beamformer=plan.beamformer[row],
            combiner=plan.combiner[row],
            planned_rate=rates[row],
            planned_at=now,
            cell=cell,
            home=cell,
            step=Step(SEND, numbers[tx], numbers[rx], radio),
            epoch=epoch,
            row=row,
            saving_per_bit=saving,
            abort_at=limit if isinstance(limit, float) else limit[row],
            wanted=(tx, rx) not in decision.close,
        )
        links.append(link)
    return links


def direct_link(
    job: Job,
    rules: DirectLinks,
    keys: RadioKeys,
    *,
    direct: list[Link],
    planned: list[Link],
    now: float,
    cell: int,
) -> Link:
    """A link for `job` on the subchannel that has the fewest `direct`, then `planned`, links."""
    tx, rx = job.step.node, job.step.to
    band = _emptiest(keys.subchannels, direct, planned)
    survey = rules.survey(now, tx, rx)
    layer = band if len(survey.gain) > 1 else 0
    gain = survey.gain[layer]
    power = float(rules.power(tx, gain)) if job.power is None else job.power
    return Link(
        tx=tx,
        rx=rx,
        subchannel=band,
        power=power,
        circuit_power=keys.circuit_power,
        beamformer=survey.beamformer[layer],
        combiner=survey.combiner[layer],
        planned_rate=float(rules.rate(power, gain)),
        planned_at=now,
        cell=cell,
        home=cell,
        step=job.step,
    )


def _emptiest(subchannels: int, direct: list[Link], planned: list[Link]) -> int:
    in_use = {link.subchannel for link in direct + planned}
    if (band := min({*range(len(in_use) + 1)} - in_use)) < subchannels:
        return band
    taken, in_plan = (Counter([link.subchannel for link in links]) for links in (direct, planned))
    return min(range(subchannels), key=lambda band: (taken[band], in_plan[band]))
