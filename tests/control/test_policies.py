"""Users' policies. In `toy`, a link carries 1 bit/s at 1 W; node 0 computes 1 bit/s, node 1 two."""

import math
import sys
from pathlib import Path

import numpy as np
import pytest

from d2dsim import (
    Decision,
    EpochEnv,
    InputError,
    Plan,
    Policy,
    PolicyError,
    ResultWarning,
    Scenario,
    Simulation,
    View,
    simulate,
    solve,
    sweep,
)
from d2dsim.control import OptimizerPolicy
from d2dsim.optimize import design_signals
from tests.builders import assert_same_results, quickstart, quietly, seeds, timeline, toy
from tests.random_runs.audit import audit
from tests.random_runs.scenarios import random_scenario
from tests.running.test_checkpoints import stop_at


def linking(*pairs):
    ones = np.ones((len(pairs), 1))
    return Plan(*np.reshape(pairs, (-1, 2)).T, [0] * len(pairs), ones[:, 0], ones, ones)


def policy(decide, route=None):
    methods = {"decide": lambda self, view: decide(view)}
    if route:
        methods["route"] = lambda self, task, view: route(task, view)
    return type("Mine", (Policy,), methods)


def toy_run(folder, tasks, decide, route=None, **changes):
    changes = {"control__interval": 2, "control__policy": policy(decide, route)} | changes
    return quietly(toy(folder, tasks, **changes))


def test_the_view_shows_a_hand_worked_instant(tmp_path):
    views = []
    tasks = [(0, 0, 3), (0.5, 0, 1), (1, 0, 2), (1, 1, 6), (1.5, 1, 1), (3, 0, 9)]
    keys = {"network__battery": [100, "mains"], "workload__deadline": 7}
    keys |= {"layout__positions": [[0, 1], [2, 3]], "control__deadline_aware": False}
    toy_run(tmp_path, tasks, lambda view: views.append(view) or linking((0, 1)), **keys)
    view = views[1]
    expected = {
        "waiting_bits": [3, 1],
        "waiting_tasks": [2, 1],
        "oldest_wait_s": [1.5, 0.5],
        "time_to_deadline_s": [5.5, 6.5],
        "cpu_backlog_s": [0, 2.5],
        "committed_s": [0, 3.5],
        "arrival_rate_bps": [3.9, 2.6],
        "battery_j": [98, math.inf],
        "idle_power_w": [0, 0],
        "spent_j": [2, 2],
        "helper": [1, -1],
        "nodes": [0, 1],
        "present": [True, True],
        "positions": [[0, 1], [2, 3]],
    }
    assert (view.time, view.interval_s, view.problem.pinned) == (2, 2, ((0, 1),))
    for name, values in expected.items():
        np.testing.assert_allclose(getattr(view, name), values, err_msg=name)
        with pytest.raises(ValueError, match="read-only"):
            getattr(view, name)[0] = 0
    with pytest.raises(AttributeError, match="cannot be changed"):
        view.time = 0


def test_every_field_of_the_view_is_documented():
    page = (Path(__file__).parents[2] / "docs/policy-interface.md").read_text("utf-8")
    assert [name for name in vars(View) if name[0] != "_" and f"`{name}" not in page] == []


def test_a_link_that_saves_nothing_aborts_at_three_times_its_planned_energy(tmp_path):
    def run(gains, **limits):
        def decide(view):
            return Decision(linking((1, 0)), **limits)

        return timeline(toy_run(tmp_path, [(0, 1, 2)], decide, gains=gains, control__interval=99))

    assert run([1]) == [("offloaded", 0, 0, 2, 2, 4)]
    assert run([1, 0]) == [("aborted", 1, 0, 6, 6, 7)]
    assert run([1, 0], abort_at_planned=[1.5]) == [("aborted", 1, 0, 3, 3, 4)]


def test_a_decision_sets_the_limit_of_a_link_that_saves(tmp_path):
    def decide(view):
        return Decision(linking((0, 1)), abort_at_saving=0.5)

    run = toy_run(tmp_path, [(0, 0, 2)], decide, gains=[1, 0])
    assert timeline(run) == [("aborted", 0, 0, 3, 3, 5)]


def test_a_held_node_keeps_waiting_and_new_tasks_until_it_is_linked(tmp_path):
    def decide(view):
        pairs = [(0, 1)] if view.time >= 6 else []
        return Decision(linking(*pairs), hold=[view.time >= 2, False])

    run = toy_run(tmp_path, [(0, 0, 3), (1, 0, 1), (4.5, 0, 1)], decide)
    assert timeline(run) == [
        ("local", 0, None, None, 0, 3),
        ("offloaded", 1, 6, 7, 7, 7.5),
        ("offloaded", 1, 7, 8, 8, 8.5),
    ]


def test_holding_ends_with_the_epochs(tmp_path):
    def holding(**options):
        return lambda view: Decision(linking(), hold=[True, True], **options)

    run = toy_run(tmp_path, [(1, 0, 1)], holding(next_epoch=math.inf))
    assert timeline(run) == [("local", 0, None, None, 1, 2)]
    run = toy_run(tmp_path, [(1, 1, 9)], holding(), drain_limit=10)
    assert (run.summary["end_s"], run.summary["tasks_unfinished"]) == (20, 1)


def test_a_closed_link_finishes_only_its_task_in_flight(tmp_path):
    def decide(view):
        pairs = [(0, 1)] if view.time < 4 else []
        return Decision(linking(*pairs), close=view.problem.pinned)

    assert timeline(toy_run(tmp_path, [(0, 0, 3), (0, 0, 1)], decide)) == [
        ("offloaded", 1, 0, 3, 3, 4.5),
        ("local", 0, None, None, 2, 3),
    ]


def test_a_decision_sets_the_next_epoch(tmp_path):
    def decide(view):
        return Decision(linking(), next_epoch=0.1 if view.time < 0.3 else None)

    run = toy_run(tmp_path, [(0, 0, 1)], decide, duration=5)
    assert run.epochs.time_s.tolist() == [0, 0.1, 0.2, 0.3, 2.3, 4.3]


def test_route_chooses_for_each_task(tmp_path):
    choices = ["compute", "compute", "hold", "send", None]
    tasks = [(0.5, 0, 2), (0.5, 0, 1), (0.5, 0, 1), (0.5, 0, 1), (5, 0, 1)]
    run = toy_run(tmp_path, tasks, lambda _: linking((0, 1)), lambda task, _: choices[task.task])
    assert timeline(run) == [
        ("local", 0, None, None, 0.5, 2.5),
        ("local", 0, None, None, 2.5, 3.5),
        ("offloaded", 1, 2, 3, 3, 3.5),
        ("offloaded", 1, 0.5, 1.5, 1.5, 2),
        ("offloaded", 1, 5, 6, 6, 6.5),
    ]


@pytest.mark.parametrize(
    ("late", "message"),
    [
        (lambda: None, "Plan or a d2dsim.Decision, not None"),
        (lambda: 1 / 0, r"raised ZeroDivisionError at line \d+ of test_policies.py"),
        (linking, "pinned pair 0→1 is missing"),
        (lambda: linking((0, 1), (2, 3)), "2→3 is not an allowed pair"),
        (lambda: linking((0, 1)).replace(power=[9]), "power budget"),
        (lambda: Decision(linking((0, 1)), hold=[0, 1]), r"hold must be a mask of shape \(4,\)"),
        (lambda: Decision(linking((0, 1)), close=[(1, 0)]), "close names 1→0"),
        (lambda: Decision(linking((0, 1)), close=(0, 1)), "close must be a list"),
        (lambda: Decision(linking((0, 1)), next_epoch=0), "next_epoch"),
        (lambda: Decision(linking((0, 1)), abort_at_saving=math.nan), "abort_at_saving"),
    ],
)
def test_a_fault_names_the_policy_the_time_and_the_rule(tmp_path, late, message):
    def decide(view):
        return late() if view.time else linking((0, 1))

    with pytest.raises(PolicyError, match=f"the policy Mine, at 2 s: .*{message}"):
        toy_run(tmp_path, [(0, 0, 5)], decide, nodes=4, network__absences=[[3, 1, 9]])


def test_a_bad_route_is_named(tmp_path):
    with pytest.raises(
        PolicyError, match=r"Mine, at 1 s: task 0 .* route must return .* not 'local'"
    ):
        toy_run(tmp_path, [(1, 0, 5)], lambda _: linking(), lambda *_: "local")


class Wanderer(Policy):
    """Uses every freedom at random, and remembers a view and a count."""

    def __init__(self, boldness=0.5):
        self.boldness, self.calls, self.last = boldness, 0, None

    def decide(self, view):
        self.calls, self.last = self.calls + 1, view
        problem, rng = view.problem, view.rng
        pairs = list(problem.pinned)
        for pair in rng.permutation(np.argwhere(problem.linkable)).tolist()[: self.calls % 7]:
            if not set(pair) & {node for taken in pairs for node in taken}:
                pairs.append(tuple(pair))
        return Decision(
            design_signals(problem, pairs, objective=("delay", "energy")[self.calls % 2]),
            hold=rng.random(problem.nodes) < self.boldness,
            close=[pair for pair in pairs if rng.random() < 0.3],
            next_epoch=rng.uniform(1, 6),
        )

    def route(self, task, view):
        seen = self.last.waiting_tasks.sum() if self.last else 0
        return ("send", "compute", "hold", None)[(task.task + seen + view.waiting_tasks[0]) % 4]


@pytest.mark.parametrize("seed", seeds(600, 630))
def test_a_stateful_policy_keeps_the_books_and_resumes_exactly(tmp_path, seed):
    scenario = random_scenario(seed).replace({"control.policy": Wanderer})
    run = quietly(scenario)
    audit(run)
    if seed % 3 == 0:
        stop_at(scenario, tmp_path, 20)
        assert (tmp_path / "checkpoint.bin").exists()
        assert_same_results(quietly(scenario, tmp_path, resume=True), run)


class Watcher(OptimizerPolicy):
    def route(self, task, view):
        self.kept = view


@pytest.mark.parametrize("seed", range(700, 712))
def test_the_built_in_rules_are_a_policy_and_looking_changes_nothing(seed):
    scenario = random_scenario(seed).replace({"control.optimizer": "matching-wmmse"})
    assert_same_results(quietly(scenario.replace({"control.policy": Watcher})), quietly(scenario))


@pytest.mark.parametrize("workers", [0, 1])
@pytest.mark.slow
def test_a_sweep_varies_parameters_and_every_run_has_a_new_policy(workers):
    class Local(Wanderer):
        """No other process can import this, as with a notebook's class."""

    scenario = quickstart(duration=40, control__policy=Local)
    with pytest.warns(ResultWarning, match="edge"):
        study = sweep(
            scenario, {"control.params.boldness": [0.1, 0.9]}, replications=2, workers=workers
        )
        study.compare()
    for row in study.runs.to_dict("records"):
        keys = {name: row[name] for name in ("seed", "control.params.boldness")}
        assert row["total_j"] == simulate(scenario.replace(keys)).summary["total_j"]
    assert study.runs.total_j.nunique() == 4


def test_a_file_names_a_policy_with_its_parameters(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    source = "from tests.control.test_policies import Wanderer\nclass Mine(Wanderer): ...\n"
    (tmp_path / "mine.py").write_text(source)
    keys = '[control]\npolicy = "mine.py:Mine"\n[control.params]\nboldness = inf\n'
    (tmp_path / "mine.toml").write_text(
        "duration = 40\nradio.circuit_power = 1\n[workload]\nrate = 0.1\n" + keys
    )
    scenario = Scenario.load(tmp_path / "mine.toml")
    assert Simulation(scenario).policy.boldness == math.inf
    assert Scenario.from_dict(scenario.to_dict()).get("control.params.boldness") == math.inf
    default = scenario.replace({"control.params.boldness": None})
    assert Simulation(default).policy.boldness == 0.5
    assert default.fingerprint() != scenario.fingerprint()
    stop_at(default, tmp_path / "run", 20)
    assert_same_results(quietly(default, tmp_path / "run", resume=True), quietly(default))


def test_a_change_to_a_base_class_or_a_constant_changes_the_fingerprint():
    def made(constant, base):
        parent = type("Base", (Policy,), {"decide": base})
        return quickstart(control__policy=type("Mine", (parent,), {"constant": constant}))

    one, two = (lambda self, view: 1), (lambda self, view: 2)
    prints = [made(*parts).fingerprint() for parts in [(1, one), (1, one), (2, one), (1, two)]]
    assert prints[0] == prints[1] and len(set(prints)) == 3


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"control__policy": design_signals}, "subclass of d2dsim.Policy"),
        ({"control__policy": Wanderer()}, "control.policy: .* is not"),
        ({"control__policy": Policy}, "needs a method decide"),
        ({"control__policy": Wanderer, "control__params__bold": 1}, 'did you mean "boldness"'),
        ({"control__policy": Wanderer, "control__params": 3}, "must be a table"),
    ],
)
def test_a_bad_policy_is_refused_before_the_run(changes, message):
    with pytest.raises(InputError, match=message):
        Simulation(quickstart(**changes))


def test_parameters_without_a_policy_bring_a_warning():
    with pytest.warns(ResultWarning, match="no effect without control.policy"):
        quickstart().replace({"control.params.patience": 1})


def test_the_environment_asks_the_policy_and_offers_the_view():
    env = EpochEnv(quickstart(control__policy=Wanderer, duration=30), step=3, tables=True)
    env.reset(seed=1)
    views, done = [], False
    while not done:
        views.append(env.view)
        done = env.step(2)[2]
    assert [view.time for view in views[:3]] == [0, 3, 6]
    assert env.result().epochs.links[:3].tolist() != [0, 0, 0]


@pytest.mark.parametrize("name", ["matching-wmmse", "greedy-wmmse", "random-wmmse"])
def test_a_wrapped_optimiser_is_the_optimiser_refreshes_included(name):
    scenario = quickstart(control__interval=20, control__refresh_interval=2)
    named = simulate(scenario.replace({"control.optimizer": name, "control.delay_price": 0.5}))

    def wrapped(problem, rng):
        return solve(problem, name, rng, delay_price=0.5)

    run = simulate(scenario.replace({"control.optimizer": wrapped}))
    # Only the named optimiser's scenario has a price, and `cost_j` goes by the scenario's.
    assert_same_results(run, named, but=["cost_j"])
    delays = (run.tasks.finish_s - run.tasks.arrival_s).sum()
    assert named.summary["cost_j"] == pytest.approx(run.summary["cost_j"] + 0.5 * delays)


class Tiring:
    def __init__(self):
        self.calls = 0

    def __call__(self, problem, rng):
        self.calls += 1
        return solve(
            problem
            if self.calls < 30
            else problem.replace(allowed=problem.bits[:, None] < -problem.bits),
            seed=rng,
        )


def test_an_object_starts_every_run_as_it_was_given_and_is_checkpointed(tmp_path):
    scenario = quickstart(control__optimizer=Tiring())
    first = simulate(scenario)
    assert first.summary["tasks_offloaded"] > 0 == first.epochs.links.iloc[-1]
    assert_same_results(simulate(scenario), first)
    stop_at(scenario, tmp_path, 100)
    assert_same_results(simulate(scenario, tmp_path, resume=True), first)
