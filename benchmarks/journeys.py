"""`many-servers`, routed by the least estimated delay: against plain SimPy, and as it grows."""

import tempfile
import warnings
from collections.abc import Iterator
from functools import partial

from benchmarks.harness import Figure, best_seconds, in_new_process, peak_mebibytes, show
from d2dsim import Scenario, simulate
from tests.reference.many_servers import PlainManyServers

ROUNDS = 5


def stored(changes):
    """The number of tasks in a run that has every table on disk."""
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder:
        return simulate(Scenario.load("many-servers", changes), folder).summary["tasks_arrived"]


def plainly(changes):
    with tempfile.TemporaryDirectory() as folder:
        PlainManyServers(Scenario.load("many-servers", changes)).run().to_parquet(f"{folder}/t")


def in_turns(*works):
    """The least time of each, so that a change in the machine's speed meets them all."""
    rounds = [[best_seconds(work, repeats=1) for work in works] for _ in range(ROUNDS)]
    return [min(times) for times in zip(*rounds, strict=True)]


def cost_of(duration):
    stored({"duration": 1})
    return best_seconds(partial(stored, {"duration": duration}), repeats=1), peak_mebibytes()


def measure() -> Iterator[Figure]:
    usual = {"duration": 200}
    many = usual | {"groups.phone.count": 500, "groups.phone.rate": 0.3}
    tasks, more_tasks = stored(usual), stored(many)
    works = partial(stored, usual), partial(plainly, usual), partial(stored, many)
    ours, theirs, larger = in_turns(*works)
    detail = f"{tasks / ours:,.0f} against {tasks / theirs:,.0f}"
    yield Figure("tasks a second, over plain SimPy", theirs / ours, at_least=1, detail=detail)
    yield Figure("10× devices, time a task", larger / more_tasks / (ours / tasks), at_most=2)
    short, long = (in_new_process(cost_of, duration) for duration in (600, 6000))
    yield Figure("10× duration, time", long[0] / short[0], at_most=12)
    detail = f"{short[1]:.0f}, then {long[1]:.0f} MiB"
    yield Figure("10× duration, memory", long[1] / short[1], at_most=1.15, detail=detail)


if __name__ == "__main__":
    show(measure())
