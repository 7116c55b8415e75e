"""What must hold in any run that has no warm-up and keeps all its tables.

`audit(run)` applies every function in `CHECKS`, so a new feature adds its own there. A check gets
the run and `start`, the view of all its nodes at time 0. It uses only what a user could.
"""

import math

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

from d2dsim import Simulation

RADIO = ["transmit_j", "circuit_j"]
#: The kinds of energy that tasks are charged.
SPENT = ["compute_j", *RADIO, "control_j", "wire_j"]
ROUNDING = 1 + 1e-9


def audit(run):
    one_cell = run.scenario.replace({"control.cell_size": None, "setup": None})
    start = Simulation(one_cell).view()
    for check in CHECKS:
        check(run, start)


def assert_close(actual, expected, label=""):
    assert_allclose(actual, expected, rtol=1e-9, atol=1e-9, err_msg=label)


def every_task_ends_once(run, start):
    summary = run.summary
    assert run.tasks.task.tolist() == list(range(summary["tasks_arrived"]))
    ends = ("completed", "lost", "dropped", "unfinished")
    assert sum(summary[f"tasks_{end}"] for end in ends) == len(run.tasks)


def every_table_has_the_same_joules(run, start):
    summary, tasks, energy = run.summary, run.tasks, run.energy
    assert_close(run.steps.groupby("task").energy_j.sum(), tasks[SPENT].sum(axis=1))
    for kind in SPENT:
        of_epochs = run.epochs.control_j.sum() if kind == "control_j" else 0
        assert_close(tasks[kind].sum() + of_epochs, summary[kind], kind)
    for kind in [*SPENT, "idle_j", "listen_j", "harvested_j", "spilled_j"]:
        assert_close(energy[kind].sum(), summary[kind], kind)
        assert (energy[kind] >= -1e-12).all(), kind
    assert_close(run.nodes.total_j.sum(), summary["total_j"])


def links_and_transfers_agree_with_tasks(run, start):
    if run.scenario.radio.link_rate is not None:
        return
    tasks, links, steps = run.tasks, run.links, run.steps
    sent = run.transfers.groupby("task").sum().reindex(tasks.task, fill_value=0)
    for kind in RADIO:
        assert_close(sent[kind], tasks[kind], kind)
        assert_close(links[kind].sum(), run.summary[kind], kind)
    assert_close((links.power_w * links.sending_s).sum(), run.summary["transmit_j"])
    assert_close(sent.bits.sum(), links.sent_bits.sum())
    assert (links.power_w <= start.power_cap_w[links.tx] * ROUNDING).all()
    if not run.scenario.wires:
        uncut = steps.outcome.eq("done").groupby(steps.task).all()
        carried = steps.bits.where(steps.kind != "compute", 0).groupby(steps.task).sum()
        assert_close(sent.bits[uncut], carried[uncut])


def waste_is_the_transfers_that_were_in_vain(run, start):
    tasks = run.tasks
    carried, gone = tasks[SPENT[1:]].sum(axis=1), tasks.outcome.isin(["lost", "dropped"])
    assert_close(tasks.wasted_j[gone], carried[gone])
    assert (tasks.wasted_j <= carried + 1e-9).all()
    assert_close(tasks.wasted_j.sum(), run.summary["wasted_j"])


def batteries_balance(run, start):
    by_node, on_battery = run.energy.groupby("node"), start.battery_j < math.inf
    left = start.battery_j + by_node.harvested_j.sum() - by_node.spilled_j.sum() - run.nodes.total_j
    assert_close(left[on_battery], by_node.battery_j.last()[on_battery])
    if not run.summary["harvested_j"]:
        dead = run.nodes.died_s.notna()
        assert_close(left[dead], 0)
        assert (left[~dead] > 0).all()


def the_cost_follows_its_formula(run, start):
    summary, tasks = run.summary, run.tasks
    price, done = run.scenario.control.delay_price, tasks.finish_s.notna()
    local_s = tasks.local_j / start.cpu_power_w[tasks.origin]
    allowed = (tasks.deadline_s - tasks.arrival_s).fillna(local_s)
    prices = price * (tasks.finish_s - tasks.arrival_s).sum()
    stayed = run.steps.groupby("task").end_s.max() - tasks.arrival_s
    prices += (tasks.local_j + price * np.maximum(2 * allowed, stayed))[~done].sum()
    assert_close(summary["cost_j"], summary["total_j"] - summary["idle_j"] + prices)


def in_one_piece(run):
    """The tasks that were not run a stage at a time, and their steps."""
    by_stages = run.steps.task[run.steps.stage.notna()]
    return [table[~table.task.isin(by_stages)] for table in (run.tasks, run.steps)]


def steps_follow_each_other(run, start):
    tasks, steps = in_one_piece(run)
    parts = steps.groupby(["task", "part"])
    arrival = steps.task.map(tasks.arrival_s)
    assert (parts.end_s.shift().fillna(arrival) == steps.ready_s).all()
    whole = tasks[steps.groupby("task").part.nunique() == 1]
    assert_in_order(
        whole[["arrival_s", "send_start_s", "send_end_s", "compute_start_s", "finish_s"]]
    )
    tasks, steps = run.tasks, run.steps
    assert_in_order(steps[["ready_s", "placed_s", "start_s", "end_s"]])
    ends, done = steps.groupby("task").end_s.max(), tasks.finish_s.notna()
    assert (ends[done] == tasks.finish_s[done]).all()
    if run.scenario.workload.late == "drop":
        assert not (ends > tasks.deadline_s * ROUNDING).any()


def every_stage_runs_once_after_its_data_has_come(run, start):
    tasks, steps = run.tasks, run.steps[run.steps.stage.notna()]
    whole = steps[(steps.outcome == "done") & steps.task.isin(tasks.task[tasks.finish_s.notna()])]
    for task, own in whole.groupby("task"):
        graph, origin = run.graphs[tasks.graph[task]], tasks.origin[task]
        computed = own[own.kind == "compute"].set_index("stage")
        assert len(computed) == len(graph.stages)
        began = (
            steps[(steps.task == task) & (steps.kind == "compute")].groupby("stage").start_s.min()
        )
        for stage, edges in zip(graph.stages, graph.predecessors, strict=True):
            node, rows = computed.node[stage.name], own[own.stage == stage.name]
            sources = computed.loc[[graph.stages[edge.source].name for edge in edges]]
            sent = rows[rows.kind == "send"]
            assert (pd.concat([sources, sent]).end_s <= began[stage.name]).all()
            needed = sum(e.bits for e, at in zip(edges, sources.node, strict=True) if at != node)
            arrived = sent.bits[sent.to == node].sum() - sent.bits[sent.node == node].sum()
            assert_close(arrived, needed + stage.input_bits * (node != origin))
            home = rows.bits[(rows.kind == "return") & (rows.to == origin)].sum()
            assert_close(home, stage.result_bits * (node != origin))
            assert node == origin or (run.nodes.helper[node] and not stage.pinned)


def every_bit_is_computed_and_its_result_returned(run, start):
    tasks, steps = in_one_piece(run)
    assert_close(steps.groupby(["task", "part"]).bits.first().groupby("task").sum(), tasks.bits)
    done, whole = tasks[tasks.finish_s.notna()], steps[steps.outcome == "done"]
    home = whole.to == whole.task.map(tasks.origin)
    computed, returned = whole.kind == "compute", (whole.kind == "return") & home

    def bits(rows):
        return whole[rows].groupby("task").bits.sum().reindex(done.task, fill_value=0)

    assert_close(bits(computed), done.bits)
    sent_share = (bits(computed & ~home) / done.bits).fillna(
        done.task.isin(whole.task[computed & ~home]).astype(float)
    )
    assert_close(bits(returned), sent_share * done.result_bits)
    assert run.nodes.helper[whole.node[computed & ~home]].all()


def no_cpu_is_overbooked(run, start):
    if run.scenario.network.cpu_sharing == "fifo":
        rows = run.steps[run.steps.kind == "compute"]
        assert_within_capacity(spans(rows, rows.node, 1 / start.cores[rows.node]))


def no_radio_or_subchannel_is_overbooked(run, start):
    rows = run.transfers
    ends = [spans(rows, rows.tx, 1), spans(rows, rows.rx, 1 / start.streams[rows.rx])]
    assert_within_capacity(pd.concat(ends))
    if not run.scenario.radio.reuse:
        direct = run.links.query("epoch == -1").rename(columns={"time_s": "start_s"})
        assert_within_capacity(spans(direct, direct.cell * 10 + direct.subchannel, 1))


def plans_are_priced_above_their_bound(run, start):
    planned = run.epochs[run.epochs.planned_j.notna()]
    assert np.isfinite(planned.planned_j).all()
    if run.scenario.log.bound and run.scenario.control.policy is None:
        assert len(planned) == len(run.epochs)
        assert (planned.bound_j <= planned.planned_j * ROUNDING).all()


def the_built_in_rules_send_only_at_a_saving(run, start):
    scenario, steps = run.scenario, run.steps
    if scenario.control.policy or scenario.control.delay_price:
        return
    sent = run.tasks[run.tasks.outcome == "offloaded"]
    joules_a_bit = start.cpu_power_w / start.cpu_rate_bps
    saved = sent.local_j * (1 - joules_a_bit[sent.executor] / joules_a_bit[sent.origin])
    spent = steps[steps.kind == "send"].groupby("task").energy_j.sum()[sent.task]
    assert (spent.to_numpy() <= saved * ROUNDING).all()


CHECKS = [
    every_task_ends_once,
    every_table_has_the_same_joules,
    links_and_transfers_agree_with_tasks,
    waste_is_the_transfers_that_were_in_vain,
    batteries_balance,
    the_cost_follows_its_formula,
    steps_follow_each_other,
    every_bit_is_computed_and_its_result_returned,
    every_stage_runs_once_after_its_data_has_come,
    no_cpu_is_overbooked,
    no_radio_or_subchannel_is_overbooked,
    plans_are_priced_above_their_bound,
    the_built_in_rules_send_only_at_a_saving,
]


def assert_in_order(times):
    """Within each row, leaving out the times that are missing."""
    assert (np.diff(times.ffill(axis=1), axis=1) >= 0).all()


def spans(rows, resource, share):
    """Each row takes a `share` of a `resource`, from its `start_s` to its `end_s`."""
    table = pd.DataFrame({"resource": resource, "start": rows.start_s, "end": rows.end_s})
    return table.assign(share=share)[table.end > table.start]


def assert_within_capacity(spans):
    changes = pd.concat(
        [spans.assign(time=spans.end, share=-spans.share), spans.assign(time=spans.start)]
    )
    in_use = changes.sort_values(["time", "share"]).groupby("resource").share.cumsum()
    assert (in_use <= ROUNDING).all()
