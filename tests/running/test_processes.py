"""Users' SimPy processes, `setup` and figures."""

import math

import numpy as np
import pytest

from d2dsim import InputError, ResultWarning, Scenario, Simulation, load, simulate, sweep
from tests.builders import assert_same_results, quickstart, quietly, toy
from tests.random_runs.scenarios import random_scenario
from tests.running.test_checkpoints import stop_at


@pytest.mark.parametrize("seed", range(500, 515))
def test_run_and_step_give_the_run_of_advance_to(seed):
    scenario = random_scenario(seed)
    expected, by_run, by_step = quietly(scenario), Simulation(scenario), Simulation(scenario)
    for time in sorted([2, 14.6, 60, *np.random.default_rng(seed).uniform(0, 90, 20)]):
        by_run.env.run(until=time)
        assert by_run.env.now == time
        by_run.view()
    by_run.env.run()
    while (next_time := by_step.env.peek()) < math.inf:
        by_step.env.step()
        assert by_step.env.now == next_time
    for simulation in (by_run, by_step):
        assert simulation.finished
        assert_same_results(simulation.result(), expected)


@pytest.mark.slow
def test_a_closed_loop_of_clients_is_the_machine_repair_model():
    clients, think, rng = 5, 4.0, np.random.default_rng(0)
    keys = {"network": {"nodes": 1, "cpu_rate": 1}, "workload": {"rate": 0}, "duration": 60_000}
    sim = Simulation(Scenario.from_dict(keys | {"control": {"optimizer": "local"}}))

    def client():
        while True:
            yield sim.env.timeout(rng.exponential(think))
            yield sim.submit(0, rng.exponential(1))

    for _ in range(clients):
        sim.env.process(client())
    summary = sim.result().summary
    throughput = 1 - 1 / sum(math.perm(clients, n) / think**n for n in range(clients + 1))
    assert summary["tasks_completed"] / 60_000 == pytest.approx(throughput, rel=0.015)
    assert summary["mean_delay_s"] == pytest.approx(clients / throughput - think, rel=0.03)


def test_a_submitted_task_is_one_of_the_workload(tmp_path):
    tasks = [(0, 0, 2), (1, 0, 1), (4, 1, 3), (10, 0, 1)]
    keys = {"control__interval": 2, "control__between_epochs": "wait"}
    sim, records = Simulation(toy(tmp_path, tasks[:1], **keys)), []

    def submit(time, node, bits):
        yield sim.env.timeout(time)
        record = yield sim.submit(node, bits)
        records.append(record)
        assert sim.now == record.finish_s

    for task in tasks[1:]:
        sim.env.process(submit(*task))
    run = sim.result()
    assert_same_results(run, simulate(toy(tmp_path, tasks, **keys)))
    for record in records:
        row = run.tasks.iloc[record.task].dropna().to_dict()
        assert row.items() <= record._asdict().items()
    assert [record.outcome for record in records] == ["offloaded", "local", "offloaded"]


def test_submitted_tasks_are_forecast_so_that_idle_senders_get_links():
    def setup(sim):
        def client(node):
            while True:
                yield sim.submit(node, 2e6)
                yield sim.env.timeout(7)

        for node in range(10):
            sim.env.process(client(node))

    assert simulate(quickstart(workload__rate=0, setup=setup)).summary["offloaded_share"] > 0.3


def test_the_event_fires_for_lost_and_unfinished_tasks():
    batteries = [1, *["mains"] * 9]
    keys = {"workload__rate": 0, "duration": 1, "drain_limit": 9, "control__optimizer": "local"}
    sim = Simulation(quickstart(network__battery=batteries, **keys))
    lost, unfinished = sim.submit(0, 1e9), sim.submit(1, "1 Gbit")
    assert sim.env.run(lost).outcome == "lost"
    with pytest.raises(InputError, match="arrivals stopped at 1 s"):
        sim.submit(1, 1)
    sim.result()
    assert unfinished.value.outcome == "unfinished"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [((10, 1), "node must be at most 9"), ((0, -1), "bits"), ((0, 1, math.nan), "deadline")],
)
def test_a_bad_task_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        Simulation(quickstart()).submit(*arguments)


def counting(sim):
    sim.figures["bits"] = 0

    def count(task):
        sim.figures["bits"] += task.bits

    sim.on_task_end(count)
    sim.on_end(lambda: sim.figures.update(undefined=math.nan, end=np.float32(sim.now > 0)))


def test_figures_join_the_summary_and_survive_a_stop(tmp_path):
    scenario = quickstart(setup=counting)
    stop_at(scenario, tmp_path, 100)
    assert (tmp_path / "checkpoint.bin").exists()
    simulate(scenario, tmp_path, resume=True)
    run = load(tmp_path)
    assert run.summary["bits"] == pytest.approx(run.tasks.bits.sum())
    assert (run.summary["undefined"], run.summary["end"]) == (None, 1)
    assert simulate(quickstart()).summary.items() <= run.summary.items()


@pytest.mark.parametrize("figures", [{"total_j": 1}, {"seed": 1}, {"a": "1"}, {"a": math.inf}])
def test_a_bad_figure_is_named(figures):
    with pytest.raises(InputError, match=f"figures: '?{next(iter(figures))}"):
        simulate(quickstart(duration=1, setup=lambda sim: sim.figures.update(figures)))


def ticking(sim):
    def client():
        while True:
            yield sim.submit(1, 1e6)

    sim.env.process(client())


def with_nonlocal(sim):
    seen = 0

    def count(task):
        nonlocal seen
        seen += 1

    sim.on_task_end(count)
    sim.on_end(lambda: sim.figures.update(seen=seen))


@pytest.mark.parametrize("setup", [ticking, with_nonlocal])
def test_what_cannot_be_checkpointed_says_so_and_starts_afresh(tmp_path, setup):
    scenario = quickstart(setup=setup)
    stop_at(scenario, tmp_path, 100)
    assert not (tmp_path / "checkpoint.bin").exists()
    with pytest.warns(ResultWarning, match="cannot be checkpointed .*afresh"):
        resumed = simulate(scenario, tmp_path, resume=True, checkpoint_every=0)
    assert_same_results(resumed, quietly(scenario))


SOURCE = """
import pathlib
pathlib.Path(__file__).with_name("ran").touch()

def setup(sim):
    sim.figures["twice"] = 2 * sim.scenario.control.interval

def generator(sim):
    yield
"""


@pytest.mark.slow
def test_a_file_sets_up_every_run_of_a_study_and_opening_runs_none_of_it(tmp_path):
    (tmp_path / "mine.py").write_text(SOURCE)
    keys = 'setup = "mine.py:setup"\nduration = 5\n[workload]\nrate = 0.1\n'
    (tmp_path / "mine.toml").write_text(keys)
    vary, out = {"control.interval": [1, 2]}, tmp_path / "study"
    with pytest.warns(ResultWarning, match="epochs are free"):
        sweep(tmp_path / "mine.toml", vary, replications=2, workers=1, out=out, traces=True)
    (tmp_path / "ran").unlink()
    (tmp_path / "mine.py").write_text(SOURCE + "# edited, so that it would be loaded again")
    assert load(out).compare("twice", warn=False)["mean"].tolist() == [2, 4]
    assert load(out).run("1 s").scenario.setup.endswith("mine.py:setup")
    assert not (tmp_path / "ran").exists()
    with pytest.raises(InputError, match="setup is a generator"):
        simulate(quickstart(setup=f"{tmp_path}/mine.py:generator"))


@pytest.mark.parametrize("key", ["channel", "channel.file", "channel.model", "channel.fading"])
def test_an_array_as_the_channel_is_refused_in_one_line(key):
    with pytest.raises(InputError, match="channel") as refusal:
        quickstart().replace({key: np.ones((9, 10, 10, 6, 6), complex)})
    assert "\n" not in str(refusal.value) and len(str(refusal.value)) < 200


def test_using_a_view_from_outside_changes_no_result():
    scenario = quickstart(duration=60)
    simulation = Simulation(scenario)
    simulation.advance_to("30 s")
    view = simulation.view()
    assert view.time == 30
    view.solve(), view.rng.random()
    assert_same_results(simulation.result(warn=False), quietly(scenario))


def test_a_generator_cannot_be_a_subscriber():
    def never_runs(task):
        yield

    with pytest.raises(InputError, match="on_task_end was given a generator"):
        Simulation(quickstart()).on_task_end(never_runs)
