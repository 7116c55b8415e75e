"""Store a small result of every kind, and the figures that this version reads from them.

Run `python -m tests.released.store` once for each release. It writes `release-VERSION` in
`tests/fixtures`, and never replaces one.
"""

import contextlib
import warnings
from pathlib import Path

import d2dsim
from d2dsim import Scenario
from tests.released.figures import figures_of, write_record

FIXTURES = Path(__file__).parents[1] / "fixtures"
SMALL = {"network.nodes": 6, "network.antennas": 2, "duration": 100}
SMALL |= {"control.optimizer": "matching-wmmse", "log.sample": 25}
#: Groups, wires, split tasks, results, coded links, drops, batteries and absences.
RICH = {"duration": 6, "groups.handset.rate": 1.5, "workload.deadline": "400 ms"}
RICH |= {"groups.handset.battery": 0.4, "network.absences": [[4, 1, 3]], "log.sample": 2}
RICH |= {"workload.late": "drop"}
PLANNED = {"duration": 4, "control.interval": 0.5, "log.beams": True, "log.sample": 2}


def store_results():
    small = Scenario.load("quickstart", SMALL)
    priced = small.replace({"control.delay_price": 0.1, "duration": 60})
    few = {"replications": 2, "workers": 1}
    d2dsim.simulate(Scenario.load("three-tiers", RICH), out="run")
    d2dsim.simulate(Scenario.load("edge-server", PLANNED), out="planned-run")
    d2dsim.sweep(small, {"workload.load": [0.3, 0.6]}, traces=True, out="sweep", **few)
    d2dsim.compare(small, [2, 20], replications=3, workers=1, out="compare")
    d2dsim.tune(small, 2, 20, budget=40, workers=1, out="tuning")
    d2dsim.contest(
        priced,
        {"Planner": "matching-wmmse", "Aware": "queue-aware"},
        over={"workload.load": [0.3, 0.6]},
        intervals=[2, 20],
        baselines=["local", "nearest"],
        out="contest",
        **few,
    )
    d2dsim.contest("standard", baselines=["local", "nearest"], out="standard", **few)


def record_figures():
    """A study's traces are recorded as runs of their own."""
    folders = [path for path in sorted(Path().iterdir()) if path.is_dir()]
    folders += sorted(Path().glob("*/runs/*"))
    record = {path.as_posix(): figures_of(d2dsim.load(path)) for path in folders}
    write_record(record, Path("stored.json"))


if __name__ == "__main__":
    folder = FIXTURES / f"release-{d2dsim.__version__}"
    folder.mkdir(parents=True)
    warnings.simplefilter("ignore", d2dsim.ResultWarning)
    with contextlib.chdir(folder):
        store_results()
        record_figures()
    for lock in folder.rglob(".lock"):
        lock.unlink()
