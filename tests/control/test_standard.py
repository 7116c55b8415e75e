from statistics import fmean

import pytest

from d2dsim import Policy
from tests.builders import quickstart, quietly, toy, wanting


class Bare(Policy):
    def decide(self, view):
        return view.solve()


@pytest.mark.parametrize(("later", "executors"), [([(0, 3)], [1, 1]), ([], [1, 0])])
def test_when_a_pinned_link_closes(tmp_path, later, executors):
    """The first task is in flight from 0 to 3 s, and the second waits through the epoch at 2 s."""

    def optimizer(problem, rng):
        pairs = [] if problem.pinned else [(0, 1)] if problem.previous is None else later
        return wanting(*pairs)(problem, rng)

    keys = {"control__optimizer": optimizer, "control__interval": 2}
    run = quietly(toy(tmp_path, [(0, 0, 3), (0, 0, 0.5)], nodes=4, **keys))
    assert run.tasks.executor.tolist() == executors


@pytest.mark.slow
@pytest.mark.parametrize("rate", [0.03, 0.07])
def test_a_policy_that_adds_nothing_does_not_beat_the_built_in_rules(rate):
    def energy(**keys):
        scenario = quickstart(control__optimizer="matching-wmmse", workload__rate=rate, **keys)
        runs = [quietly(scenario.replace({"seed": seed})) for seed in range(8)]
        return fmean(run.summary["energy_ratio"] for run in runs)

    assert energy() < energy(control__policy=Bare) + 0.005


@pytest.mark.parametrize(
    "changes",
    [{}, {"network__cpu_power": [0.2, 1]}, {"radio__noise": 20}],
    ids=["plain", "sending fast costs more than it saves", "weak channel"],
)
def test_delay_falls_as_its_price_rises(changes):
    keys = {"network__nodes": 2, "network__cpu_rate": [0.5e6, 20e6], "network__cpu_power": 1}
    keys |= {"workload__rate": [0.03, 0], "duration": 3000, "control__optimizer": "matching-wmmse"}
    runs = [quietly(quickstart(control__delay_price=p, **keys | changes)) for p in (0, 1, 10)]
    delays = [run.summary["mean_delay_s"] for run in runs]
    assert delays[0] > delays[1] > delays[2]
    assert runs[2].summary["offloaded_share"] == 1
