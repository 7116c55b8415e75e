"""The energy table, for which only changed nodes are read, agrees with the steps and the views."""

import numpy as np
import pytest

from d2dsim import Scenario, Simulation
from d2dsim.records import energy, writer
from tests.builders import quietly

SMALL = {"duration": 4, "log.sample": 0.03125, "groups.phone.count": 5, "groups.server.count": 1}
CHURN = {"network.mean_uptime": 1, "network.mean_downtime": 0.3, "network.idle_power": 0.1}
SPENT = ["compute_j", "transmit_j", "circuit_j", "control_j", "idle_j", "listen_j", "wire_j"]


@pytest.fixture(autouse=True)
def _many_parts_and_pieces(monkeypatch):
    monkeypatch.setattr(writer, "PART_ROWS", 200)
    monkeypatch.setattr(energy, "_ROWS_AT_ONCE", 50)


def by_time(run, column):
    return run.energy.pivot(index="time_s", columns="node", values=column)


@pytest.mark.parametrize("changes", [{}, CHURN, {"groups.server.cores": 3}])
def test_joules_and_backlogs_are_those_of_the_steps(changes):
    run = quietly(Scenario.load("many-servers", SMALL | changes))
    steps, time = run.steps, by_time(run, "compute_j").index.to_numpy()[:, None]
    at_node, to_node = (steps[end].to_numpy()[:, None] == np.arange(6) for end in ("node", "to"))
    start, end = steps.start_s.to_numpy(), steps.end_s.to_numpy()
    seconds = np.nan_to_num(np.clip(time, start, end) - start)
    computing = (steps.kind == "compute").to_numpy()
    watts = np.where(steps.node == 5, 19.0, 2.0)
    expected = {
        "compute_j": (seconds * computing * watts) @ at_node,
        "transmit_j": (seconds * ~computing * 10**-0.7) @ at_node,
        "circuit_j": (seconds * ~computing * 0.25) @ (at_node | to_node),
    }
    for column, joules in expected.items():
        assert joules[-1].sum() > 0
        np.testing.assert_allclose(by_time(run, column).cumsum(), joules, rtol=1e-9, atol=1e-12)
    is_there = (steps.ready_s.to_numpy() <= time) & (time < end)
    backlog = (is_there * steps.bits.to_numpy()) @ at_node
    np.testing.assert_allclose(by_time(run, "backlog_bits"), backlog, rtol=1e-9)


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("three-tiers", {"duration": 8, "log.sample": 0.125, "network.battery": 2} | CHURN),
        ("three-tiers", {"duration": 4, "log.sample": 2**-8}),
        ("solar", {"duration": "1 day", "log.sample": "30 min"}),
        ("vehicles", {"duration": 1, "log.sample": 0.03125}),
    ],
)
def test_each_sample_is_what_a_view_shows_then(name, changes):
    scenario = Scenario.load(name, changes)
    run, sim, views = quietly(scenario), Simulation(scenario), []
    for time in by_time(run, "present").index[:-1]:
        sim.advance_to(time)
        views.append(sim.view())
    found = {
        "spent_j": sum(by_time(run, column) for column in SPENT).cumsum(),
        "battery_j": by_time(run, "battery_j").fillna(np.inf),
        "present": by_time(run, "present"),
    }
    if views[0].positions is not None:
        found["positions"] = np.dstack([by_time(run, "x_m"), by_time(run, "y_m")])
    for field, values in found.items():
        seen = np.array([getattr(view, field) for view in views], float)
        np.testing.assert_allclose(np.array(values, float)[:-1], seen, rtol=1e-9, atol=1e-9)
