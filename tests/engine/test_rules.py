"""Each rule for tasks and links, on a case worked by hand."""

import math

import numpy as np
import pytest

from d2dsim import InputError, Plan, PlanError, ResultWarning, Scenario, simulate
from d2dsim.control.routing import RoutingRules
from tests.builders import quickstart, quietly, timeline, toy, wanting


def spying(seen, optimizer):
    def spy(problem, rng):
        seen.append(problem)
        return optimizer(problem, rng)

    return spy


def test_a_link_carries_one_task_at_a_time_while_the_cpus_work(tmp_path):
    run = simulate(toy(tmp_path, [(0, 0, 2), (1, 0, 4), (1, 1, 4)], radio__circuit_power=0.5))
    assert timeline(run) == [
        ("offloaded", 1, 0, 2, 3, 4),
        ("offloaded", 1, 2, 6, 6, 8),
        ("local", 1, None, None, 1, 3),
    ]
    expected = {"compute_j": 10, "transmit_j": 6, "circuit_j": 3, "local_j": 28, "total_j": 19}
    assert {key: run.summary[key] for key in expected} == pytest.approx(expected)
    assert run.summary["energy_ratio"] == pytest.approx(19 / 28)
    assert run.summary["mean_delay_s"] == pytest.approx((4 + 7 + 2) / 3)
    assert run.energy.groupby("node").circuit_j.sum().tolist() == pytest.approx([1.5, 1.5])
    assert run.energy.query("node == 0").backlog_bits.tolist()[:7] == [6, 4, 4, 4, 4, 0, 0]
    link = run.links.iloc[0]
    assert (link.sent_bits, link.sending_s, link.mean_age_s) == pytest.approx((6, 6, 3))


def test_a_transfer_ends_inside_a_step_at_the_exact_time(tmp_path):
    run = simulate(toy(tmp_path, [(0, 0, 4.5)], gains=[1, 3, 7]))
    assert run.tasks.send_end_s[0] == pytest.approx(2.5)
    assert run.links.realized_rate_bps[0] == pytest.approx(4.5 / 2.5)


def test_only_sending_links_interfere(tmp_path):
    shared = math.log2(1.5)
    scenario = toy(
        tmp_path, [(0, 0, shared), (0, 2, 2)], nodes=4, control__optimizer=wanting((0, 1), (2, 3))
    )
    assert simulate(scenario).tasks.send_end_s.tolist() == pytest.approx([1, 3 - shared])


@pytest.mark.parametrize(
    ("rule", "second"),
    [
        ("link", ("offloaded", 1, 2, 3, 3, 3.5)),
        ("wait", ("offloaded", 1, 5, 6, 6, 6.5)),
        ("local", ("local", 0, None, None, 2, 3)),
    ],
)
def test_a_task_between_epochs(tmp_path, rule, second):
    scenario = toy(
        tmp_path, [(0, 0, 1), (2, 0, 1)], control__between_epochs=rule, control__interval=5
    )
    assert timeline(simulate(scenario)) == [("offloaded", 1, 0, 1, 1, 1.5), second]


@pytest.mark.parametrize("interval", ["never", 500])
def test_nothing_waits_for_an_epoch_that_will_not_come(tmp_path, interval):
    scenario = toy(
        tmp_path, [(2, 0, 1)], control__between_epochs="wait", control__interval=interval
    )
    assert timeline(simulate(scenario)) == [("local", 0, None, None, 2, 3)]


@pytest.mark.filterwarnings("ignore:.*rows after duration")
def test_a_task_that_no_epoch_can_send_is_released_without_one(tmp_path):
    run = simulate(
        toy(tmp_path, [(2, 1, 2), (99, 0, 1)], control__between_epochs="wait", control__interval=50)
    )
    assert timeline(run) == [("local", 1, None, None, 10, 11)]
    assert run.summary["epochs"] == 1


def test_an_epoch_reroutes_unstarted_tasks_only(tmp_path):
    tasks = [(1, 0, 6), (2, 0, 1), (5, 0, 1)]
    run = simulate(toy(tmp_path, tasks, control__between_epochs="local", control__interval=5))
    assert timeline(run) == [
        ("local", 0, None, None, 1, 7),
        ("offloaded", 1, 5, 6, 6, 6.5),
        ("offloaded", 1, 6, 7, 7, 7.5),
    ]


def test_a_cpu_that_frees_at_an_epoch_starts_only_after_it(tmp_path):
    tasks = [(1, 0, 4), (2, 0, 1)]
    run = simulate(toy(tmp_path, tasks, control__between_epochs="local", control__interval=5))
    assert timeline(run)[1] == ("offloaded", 1, 5, 6, 6, 6.5)


def test_decimal_times_meet_their_epoch(tmp_path):
    scenario = toy(tmp_path, [(0.3, 0, 1)], control__between_epochs="local", control__interval=0.1)
    assert simulate(scenario).tasks.send_start_s[0] == 0.3


def test_radios_are_silent_during_latency_and_progress_is_kept(tmp_path):
    run = simulate(toy(tmp_path, [(0, 0, 4), (0, 1, 2)], control__interval=3, control__latency=1))
    assert timeline(run) == [("offloaded", 1, 1, 6, 6, 8), ("local", 1, None, None, 0, 1)]
    assert run.summary["transmit_j"] == pytest.approx(4)
    assert run.epochs.links_pinned.tolist() == [0, 1, 0, 0]


def test_a_busy_link_that_is_no_longer_wanted_closes_after_its_task(tmp_path):
    def at_first(problem, rng):
        return wanting(*([] if problem.previous else [(0, 1)]))(problem, rng)

    tasks = [(0, 0, 4), (0, 0, 1), (3.5, 0, 1)]
    run = simulate(toy(tmp_path, tasks, control__optimizer=at_first, control__interval=3))
    assert timeline(run) == [
        ("offloaded", 1, 0, 4, 4, 6),
        ("local", 0, None, None, 3, 4),
        ("local", 0, None, None, 4, 5),
    ]


def test_a_busy_link_that_is_still_wanted_keeps_its_queue(tmp_path):
    run = simulate(toy(tmp_path, [(0, 0, 4), (0, 0, 1)], control__interval=3))
    assert timeline(run)[1] == ("offloaded", 1, 4, 5, 6, 6.5)


def test_stale_beams_abort_for_good_and_close_the_link_until_the_next_epoch(tmp_path):
    tasks = [(0, 0, 2), (0, 0, 1), (6.5, 0, 1)]
    run = simulate(toy(tmp_path, tasks, gains=[1] + [0] * 6 + [1], control__interval=7))
    assert timeline(run) == [
        ("aborted", 0, 0, 6, 6, 8),
        ("offloaded", 1, 7, 8, 8, 8.5),
        ("offloaded", 1, 8, 9, 9, 9.5),
    ]
    assert run.summary["wasted_j"] == pytest.approx(6)
    assert run.links.aborted.tolist() == [True, False]


def test_a_fixed_rate_gets_nothing_through_a_fade(tmp_path):
    scenario = toy(tmp_path, [(0, 0, 3)], [3, 1, 15], radio__rate="fixed", radio__rate_margin=0.75)
    assert simulate(scenario).tasks.send_end_s[0] == pytest.approx(3)


def test_a_swamped_helper_is_neither_planned_nor_sent_to(tmp_path):
    tasks = [(0, 0, 1), (2, 1, 20), (3, 0, 1)]
    run = simulate(toy(tmp_path, tasks, control__max_backlog=3, control__interval=5))
    assert run.tasks.outcome.tolist() == ["offloaded", "local", "local"]
    assert run.epochs.links.tolist() == [1, 0]


def test_a_helper_swamped_while_a_task_waits_is_not_sent_it(tmp_path):
    tasks = [(0, 0, 2), (0, 0, 1), (1, 1, 20)]
    run = simulate(toy(tmp_path, tasks, control__max_backlog=3))
    assert timeline(run)[1] == ("local", 0, None, None, 2, 3)


def test_a_sender_keeps_what_would_wait_too_long_for_its_link(tmp_path):
    run = simulate(toy(tmp_path, [(0, 0, 2)] * 3, control__max_backlog=3))
    assert run.tasks.outcome.tolist() == ["offloaded", "offloaded", "local"]


def test_epochs_go_on_after_the_duration_only_while_there_is_something_to_send(tmp_path):
    run = simulate(toy(tmp_path, [(0, 0, 1), (10, 0, 7)], control__interval=5))
    assert run.epochs.time_s.tolist() == [0, 5, 10, 15]
    assert (run.summary["tasks_completed"], run.summary["end_s"]) == (2, 20.5)


def test_unfinished_work_is_reported_and_counted_at_its_local_cost(tmp_path):
    scenario = toy(tmp_path, [(0, 0, 10), (0, 0, 50), (0, 0, 1)], drain_limit=2)
    with pytest.warns(ResultWarning, match=r"3 of 3 tasks \(100%\) were unfinished"):
        run = simulate(scenario)
    assert run.tasks.forgone_j.tolist() == pytest.approx([24, 200, 4])
    assert run.summary["energy_ratio"] == pytest.approx((12 + 4 + 228) / 244)
    with pytest.warns(ResultWarning):
        local = simulate(scenario.replace({"control.optimizer": "local"}))
    assert local.summary["energy_ratio"] == pytest.approx(1, abs=1e-15)


def test_an_epoch_costs_its_pilots_and_feedback_shared_equally():
    scenario = quickstart(
        duration=4, workload__rate=0, control__pilot_energy=0.01, control__feedback_energy=1e-4
    )
    cost = 0.07 + 10 * 6 * 0.01 + 90 * 36 * 1e-4
    run = simulate(scenario)
    assert run.epochs.control_j.tolist() == pytest.approx([cost])
    assert run.energy.groupby("node").control_j.sum().tolist() == pytest.approx([cost / 10] * 10)


def test_the_optimiser_sees_backlog_and_a_forecast_from_the_past_only(tmp_path):
    seen = []
    tasks = [(1, 0, 1), (2, 0, 1), (3, 0, 4), (3, 0, 2), (9, 1, 1000)]
    optimizer = spying(seen, wanting())
    scenario = toy(tmp_path, tasks, control__optimizer=optimizer, control__interval=4)
    simulate(scenario.replace({"control.horizon": 2, "drain_limit": 1000}))
    assert seen[0].bits.tolist() == [0, 0]
    assert seen[1].bits.tolist() == pytest.approx([2 + 2 * 2, 2])


@pytest.mark.parametrize(("interval", "tasks"), [(5, 1), (100, 3), ("never", 9)])
def test_a_configured_rate_forecasts_at_least_one_mean_task(interval, tasks):
    seen = []
    optimizer = spying(seen, lambda problem, rng: Plan.empty())
    simulate(quickstart(control__optimizer=optimizer, control__interval=interval))
    assert seen[0].bits == pytest.approx(np.full(10, tasks * 10.5e6))


def test_the_warm_up_is_left_out_of_the_summary_but_not_the_tables(tmp_path):
    scenario = toy(
        tmp_path,
        [(0, 0, 1), (5, 0, 2)],
        control__interval=5,
        control__epoch_energy=1,
        network__idle_power=0.5,
        log__warmup=5,
    )
    run = simulate(scenario)
    assert (len(run.tasks), run.summary["tasks_arrived"], run.summary["epochs"]) == (2, 1, 1)
    assert run.summary["total_j"] == pytest.approx(2 + 2 + 1 + 5)


def test_a_broken_plan_is_named_with_its_time(tmp_path):
    def overspending(problem, rng):
        return Plan([0], [1], [0], [99.0], [[1]], [[1]])

    with pytest.raises(PlanError, match=r"at 0 s.*budget"):
        simulate(toy(tmp_path, [(0, 0, 1)], control__optimizer=overspending))


@pytest.mark.parametrize(("sender", "helper"), [(0, 1), (2, 1)])
def test_a_sender_sees_what_its_helper_held_for_the_epoch(tmp_path, sender, helper):
    scenario = toy(
        tmp_path,
        [(0.5, sender, 2), (0.5, helper, 40), (0, 3, 1), (0, 0, 0.1)],
        nodes=4,
        control__optimizer=wanting((sender, helper)),
        control__between_epochs="wait",
        control__interval=1,
    )
    for guard in ({"workload.deadline": 5}, {"control.max_backlog": 5}):
        run = simulate(scenario.replace(guard))
        assert timeline(run)[2] == ("local", sender, None, None, 1, 3)
    assert run.epochs.links[1] == 0


def test_a_batch_pays_for_no_epoch_after_its_last_transfer():
    run = simulate(Scenario.load("paper-static", {"control.interval": 1}))
    assert run.summary["epochs"] == math.ceil(run.tasks.send_end_s.max())
    assert run.summary["end_s"] == run.tasks.finish_s.max()


def test_a_run_refused_at_its_first_epoch_leaves_its_folder_free(tmp_path):
    with pytest.raises(InputError, match="250 dB"):
        simulate(quickstart(radio__noise=1e-30), tmp_path)
    assert simulate(quickstart(), tmp_path).finished


def test_a_long_drain_does_not_swamp_the_energy_table():
    run = simulate(Scenario.load("paper-static", {"duration": 0.01, "drain_limit": 3600}))
    assert run.energy.time_s.nunique() < 20_000
    assert run.energy.compute_j.sum() == pytest.approx(run.summary["compute_j"])


@pytest.mark.parametrize("seed", [1, 2])
def test_reading_only_the_end_of_a_swamped_queue_changes_nothing(monkeypatch, seed):
    keys = {"workload__load": 1.5, "workload__size": {"exponential": 1e6}, "workload__deadline": 20}
    scenario = quickstart(seed=seed, network__antennas=2, **keys)
    run = quietly(scenario)
    assert (run.tasks.query("outcome == 'offloaded'").send_start_s > 100).any()
    monkeypatch.setattr(RoutingRules, "makes_all_late", lambda *_: False)
    assert timeline(quietly(scenario)) == timeline(run)
