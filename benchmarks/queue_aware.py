"""`queue-aware` beside the long-run floor and other controllers, and the floor's own time."""

import warnings
from collections.abc import Iterator
from statistics import fmean

from benchmarks.harness import Figure, best_seconds, show
from d2dsim import ResultWarning, Scenario, long_run_bound, simulate

OURS, MATCHING = {"control.policy": "queue-aware"}, {"control.optimizer": "matching-wmmse"}
LEAST_COST = {"control.policy": "least-cost"}
LOADED = {
    "edge-server": {"duration": 15, "workload.rate": 5},
    "many-servers": {"duration": 10, "groups.phone.rate": 4},
}
LONG = {"duration": 3000, "control.interval": 3}
TWO_KINDS = {"network.cpu_rate": [0.5e6] * 5 + [2e6] * 5, "workload.rate": 0.035}
TWO_KINDS |= {"network.cpu_power": [0.125] * 5 + [8] * 5, "duration": "2 h"}


def runs(name, changes, seeds):
    return [simulate(Scenario.load(name, changes | {"seed": seed})) for seed in range(1, seeds + 1)]


def mean(results, key):
    return fmean(run.summary[key] for run in results)


def over_floor(name, results, target) -> Figure:
    """Control energy aside, since the floor pays for no epochs."""
    ratio = fmean(
        run.summary["energy_ratio"] - run.summary["control_j"] / run.summary["local_j"]
        for run in results
    )
    floor = fmean(long_run_bound(run).energy_ratio for run in results)
    detail = f"{ratio:.3f} over {floor:.3f}; mean delay {mean(results, 'mean_delay_s'):.1f} s"
    return Figure(name, ratio / floor, at_most=target, detail=detail)


def first_death(results):
    """A run in which none died counts as its duration, or as much of it as all runs share."""
    return fmean(
        min(run.summary["lifetime_s"] or 1e99, run.summary["duration_s"]) for run in results
    )


def measure() -> Iterator[Figure]:
    ours = runs("quickstart", LONG | OURS, 16)
    yield over_floor("quickstart, 3,000 s, 16 seeds: energy over the floor", ours, 1.08)
    yield Figure("its mean delay", mean(ours, "mean_delay_s"), "s", at_most=25)
    patient = OURS | {"control.params.patience": "20 min"}
    for name, changes in (
        ("a patience of 20 min", patient),
        ("matching-wmmse", MATCHING),
        ("greedy-wmmse", {}),
    ):
        yield over_floor(f"the same with {name}", runs("quickstart", LONG | changes, 16), None)

    ours = runs("quickstart", TWO_KINDS | OURS, 4)
    yield over_floor("slow frugal and fast dear nodes, 2 h: over the floor", ours, 1.10)
    yield Figure("its overloaded nodes", mean(ours, "nodes_overloaded"), "", at_most=0)

    for name, loaded in LOADED.items():
        ours, theirs = (mean(runs(name, loaded | each, 3), "cost_j") for each in (OURS, LEAST_COST))
        detail = f"{ours:.0f} against {theirs:.0f} J"
        label = f"{name}, loaded: cost_j over least-cost's"
        yield Figure(label, ours / theirs, at_most=1.02, detail=detail)
    for name, changes, rival in (
        ("cameras", {"control.interval": "50 ms"}, {"control.policy": "matching-wmmse"}),
        ("quickstart", {"control.delay_price": 0.5}, OURS | {"control.params.links": "planned"}),
    ):
        ours, theirs = (mean(runs(name, changes | each, 3), "cost_j") for each in (OURS, rival))
        label, detail = f"{name}: cost_j over planning's", f"{ours:.1f} against {theirs:.1f} J"
        yield Figure(label, ours / theirs, at_most=1.05, detail=detail)
    ours, theirs = (first_death(runs("bursty-battery", each, 12)) for each in (OURS, MATCHING))
    detail = f"{ours:.0f} against {theirs:.0f} s"
    yield Figure("bursty-battery: first death", ours / theirs, at_least=1, detail=detail)

    turns = [
        [
            best_seconds(lambda each=each: runs("quickstart", LONG | each, 3), 1)
            for each in (OURS, MATCHING)
        ]
        for _ in range(3)
    ]
    ours, theirs = map(min, zip(*turns, strict=True))
    yield Figure("quickstart, 3,000 s: time over matching-wmmse's", ours / theirs, at_most=1.5)
    for nodes, target in ((10, 0.3), (100, 30)):
        scenario = Scenario.load("quickstart", {"network.nodes": nodes})
        seconds = best_seconds(
            lambda scenario=scenario: long_run_bound(scenario), 1 + 2 * (nodes < 50)
        )
        yield Figure(f"long_run_bound at {nodes} nodes", seconds, "s", at_most=target)


if __name__ == "__main__":
    warnings.simplefilter("ignore", ResultWarning)
    show(measure())
