import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import d2dsim
from d2dsim import InputError, Scenario, Simulation
from d2dsim.errors import UnusedKeyWarning
from d2dsim.world.classes import join_blocks
from d2dsim.world.world import World

ALARM = {"at": ["phone"], "rate": 2, "size": "20 kbit", "deadline": "50 ms", "priority": -1}
VIDEO = {"rate": 0.5, "size": {"uniform": [1e6, 3e6]}, "cycles_per_bit": 200, "result_ratio": 0.1}


def scenario(classes=None, **changes):
    base = {
        "duration": 200,
        "groups": {
            "phone": {"count": 2, "cpu_frequency": 1e9},
            "camera": {"count": 1, "cpu_frequency": 2e9},
            "server": {"count": 1, "cpu_frequency": 8e9, "rate": 0},
        },
        "radio": {"link_rate": "50 Mbit/s"},
        "workload": {"cycles_per_bit": 1000},
        "control": {"policy": "local"},
        "classes": {"alarm": ALARM, "video": VIDEO} if classes is None else classes,
    }
    return Scenario.from_dict(base | {key.replace("__", "."): v for key, v in changes.items()})


def arrivals(keys):
    world = World(keys)
    tasks = pd.DataFrame(join_blocks(list(iter(world.workload.feed().next_block, None)))._asdict())
    assert tasks.time.is_monotonic_increasing
    tasks["task_class"] = np.array(world.class_names)[tasks.task_class]
    return tasks


def of_class(tasks, name):
    return tasks[tasks.task_class == name].reset_index(drop=True)


def test_each_class_arrives_at_its_own_nodes_with_its_own_keys():
    tasks = arrivals(scenario(duration=2000))
    alarm, video = of_class(tasks, "alarm"), of_class(tasks, "video")
    assert len(alarm) + len(video) == len(tasks)
    assert (set(alarm.node), set(video.node)) == ({0, 1}, {0, 1, 2})
    for own, rate in ((alarm, 2), (video, 0.5)):
        gaps = np.diff(own.time[own.node == 1])
        assert stats.kstest(gaps, stats.expon(scale=1 / rate).cdf).pvalue > 1e-3
    columns = ["bits", "cycles", "deadline", "result", "priority"]
    assert alarm[columns].drop_duplicates().to_numpy().tolist() == [[2e4, 2e7, 0.05, 0, -1]]
    assert video.deadline.isna().all() and (video.priority == 0).all()
    assert np.allclose(video.cycles / video.bits, 200) and np.allclose(
        video.result, video.bits / 10
    )


@pytest.mark.parametrize(
    "keys",
    [
        {"load": 0.2, "size": {"exponential": 1e5}, "priority": {"choice": [1, 2]}},
        {"rate": {"uniform": [1, 2]}, "slot": 0.1, "daily_profile": [1, 3], "day_length": 50},
        {"rate": 3, "burst_factor": 5, "burst_length": 1, "calm_length": 4},
        {"arrivals": "batch"},
    ],
)
def test_adding_a_class_leaves_the_tasks_of_the_others_as_they_were(keys):
    alone = arrivals(scenario({"mine": keys}))
    together = arrivals(scenario({"alarm": ALARM, "mine": keys, "twin": keys, "video": VIDEO}))
    pd.testing.assert_frame_equal(of_class(together, "mine"), alone, check_exact=True)
    assert of_class(together, "twin").bits.tolist() != alone.bits.tolist()
    assert of_class(together, "video").equals(of_class(arrivals(scenario()), "video"))


def test_a_class_overrides_its_group_which_overrides_the_workload():
    keys = scenario(
        {"plain": {}, "own": {"at": ["camera", "server"], "size": [7, 8]}, "loaded": {"load": 0.5}},
        workload__rate=1,
        workload__size=1e5,
        groups__camera__size=2e5,
    )
    again = Scenario.from_dict(keys.to_dict()).replace({"seed": 0})
    assert again == keys and again.fingerprint() == keys.fingerprint()
    tasks = arrivals(again)
    sizes = tasks.groupby(["task_class", "node"]).bits.max()
    assert sizes["plain"].to_dict() == {0: 1e5, 1: 1e5, 2: 2e5}
    assert sizes["own"].to_dict() == {2: 7}  # it has no rate of its own, and the server's is 0
    cycles = of_class(tasks, "loaded").groupby("node").cycles.sum() / 200
    assert cycles.tolist() == pytest.approx([0.5e9, 0.5e9, 1e9], rel=0.1)
    assert keys.get("classes.plain.size") == 1e5 and keys.get("classes.loaded.rate") is None


def test_means_and_forecasts_cover_all_classes():
    world = World(scenario())
    workload, bits = world.workload, 2 * 2e4 + 0.5 * 2e6
    assert workload.tasks == 200 * (2 * 2 + 3 * 0.5)
    assert workload.node_bits / 200 == pytest.approx([bits, bits, 1e6, 0])
    assert world.loads == pytest.approx([0.04 + 0.2, 0.24, 0.1, 0])
    assert workload.result_ratio[:3] == pytest.approx([1e5 / bits, 1e5 / bits, 0.1])
    assert world.hardware.cycles_per_bit == pytest.approx((2 * 2.4e8 + 2e8) / (2 * bits + 1e6))
    assert workload.mean_bits(0, 0.1) == pytest.approx([bits / 10, bits / 10, 1e5, 0])
    # A node expects at least one task, of its usual mix.
    assert workload.expected_bits(0, 0.1) == pytest.approx([bits / 2.5, bits / 2.5, 2e6, 0])
    assert workload.expected_bits(0, 10) == pytest.approx(workload.mean_bits(0, 10))


def test_a_policy_and_the_table_see_the_class_and_the_priority():
    seen = set()

    class Watching(d2dsim.Policy):
        def route(self, task, view):
            seen.add((task.task_class, task.priority))
            return task.origin

    tasks = d2dsim.simulate(scenario(duration=10, control__policy=Watching)).tasks
    assert seen == set(zip(tasks.task_class, tasks.priority, strict=True))
    assert seen == {("alarm", -1), ("video", 0)}


def test_without_classes_a_group_may_have_a_priority():
    keys = scenario(
        {}, duration=10, workload__rate=1, workload__size=1e4, groups__camera__priority=3
    )
    tasks = d2dsim.simulate(keys).tasks
    assert tasks.groupby("origin").priority.max().tolist() == [0, 0, 3]
    assert set(tasks.task_class) == {""} and tasks.graph.isna().all()


def test_a_submitted_task_has_its_classs_keys_and_moves_no_other_task():
    sim = Simulation(scenario(duration=5))
    alarm, video = sim.submit(2, task_class="alarm"), sim.submit(3, 1e6, task_class="video")
    own = sim.submit(0, 1e3, "1 s", 10, task_class="alarm", priority=7)
    plain, drawn = sim.submit(0, 1e3), sim.submit(0, task_class="video")
    tasks = sim.result().tasks

    def facts(task):
        return task.task_class, task.priority, task.bits, round(task.cycles), task.result_bits

    assert facts(alarm.value) == ("alarm", -1, 2e4, 2e7, 0) and alarm.value.deadline_s == 0.05
    assert facts(video.value) == ("video", 0, 1e6, 2e8, 1e5)
    assert facts(own.value) == ("alarm", 7, 1e3, 1e4, 0) and own.value.deadline_s == 1
    assert facts(plain.value) == ("", 0, 1e3, 1e6, 0) and 1e6 < drawn.value.bits < 3e6
    others = d2dsim.simulate(scenario(duration=5)).tasks
    assert sorted(tasks.bits[tasks.arrival_s > 0]) == sorted(others.bits)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"task_class": "alram"}, "no class 'alram', and the classes are alarm, video; did you"),
        ({}, "give the task's bits"),
        ({"bits": 1, "priority": "high"}, "submit: priority"),
        ({"graph": "detect"}, r"no graph 'detect', and there are no \[graphs\]"),
    ],
)
def test_a_bad_submission_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        Simulation(scenario()).submit(0, **arguments)


TRACE = pd.DataFrame(
    {"time": [3, 1, 2, 2], "bits": [10, 20, 30, 40], "app": ["video", "Alarm", "alarm ", "video"]}
)


def replaying(classes, trace=TRACE, **changes):
    return scenario(classes, workload__file=trace, workload__class_column="app", **changes)


def test_a_trace_names_its_classes_which_give_what_it_lacks():
    classes = {"video": {"cycles_per_bit": 5}, "alarm": {"at": "camera", "deadline": 2}}
    keys = replaying(classes)
    tasks = arrivals(keys)
    assert tasks.task_class.tolist() == ["alarm", "alarm", "video", "video"]
    assert tasks.cycles.tolist() == [20_000, 30_000, 200, 50]
    assert tasks.deadline.fillna(0).tolist() == [2, 2, 0, 0] and set(tasks.node[:2]) == {2}
    world = World(keys)
    assert world.workload.node_work.sum() * world.hardware.cycles_per_bit == pytest.approx(50_250)


def test_without_classes_the_names_in_a_trace_become_them():
    run = d2dsim.simulate(replaying({}))
    assert run.tasks.sort_values("task").task_class.tolist() == ["Alarm"] * 2 + ["video"] * 2


def test_a_generated_class_can_join_a_trace():
    trace = pd.DataFrame({"time": np.arange(20_000) / 100, "bits": 1, "app": "video"})
    tasks = arrivals(replaying({"video": {}, "alarm": ALARM | {"arrivals": "poisson"}}, trace))
    assert of_class(tasks, "video").time.tolist() == trace.time.tolist()
    assert of_class(tasks, "alarm").equals(of_class(arrivals(scenario()), "alarm"))


@pytest.mark.parametrize(
    ("names", "classes", "message"),
    [
        (
            ["video", "vidoe"],
            {"video": {}},
            r'"vidoe" is not one of the classes \(video\); did you',
        ),
        (["video", None], {}, "an empty cell is where a value is needed"),
        (["video", "phone"], {}, 'the class "phone", and a group is called that too'),
        (["(none)", "video"], {}, "which results keep for tasks without a class"),
        (range(101), {}, "one class more than the 100"),
    ],
)
def test_a_bad_class_in_a_trace_is_refused(names, classes, message):
    with pytest.raises(InputError, match=message):
        World(replaying(classes, pd.DataFrame({"time": 1, "bits": 1, "app": names})))


def test_rows_of_unknown_classes_can_be_skipped():
    assert arrivals(replaying({"video": {}}, workload__bad_rows="skip")).bits.tolist() == [40, 10]


@pytest.mark.parametrize(
    ("classes", "message"),
    [
        ({"phone": ALARM}, 'classes.phone: a group is called "phone" too'),
        ({"a": {"rate": 1, "at": ["phones"]}}, 'no group "phones".*did you mean "phone"'),
        ({"a": {"rate": 1, "at": [0]}}, "classes.a.at must name groups"),
        ({"a": {"size": 1}}, r"classes.a.rate \(or classes.a.load\) is missing at node 0"),
        ({"a": {"rate": 1, "load": 1}}, "give classes.a.rate or load, not both"),
        ({"a": {"rate": -1}}, "classes.a.rate: must be zero or more"),
        ({"a": {"rate": [1, 2]}}, "lists 2 values, but the network has 4 nodes"),
        ({"a": {"rate": 1, "late": "drop"}}, "holds for all classes; set workload.late"),
        ({"a": {"rate": 1, "arrivals": "slotted"}}, "classes.a.slot is missing"),
        ({"a": {"rate": 3, "slot": 1}}, "classes.a.slot: node 0 would get a task"),
        ({"a": {"rate": 1, "burst_factor": 2}}, "classes.a.burst_length is missing"),
        ({"a": {"rate": 1, "arrivals": "trace"}}, "a class has no trace of its own"),
        ({"a": {"rate": 1, "graph": "g"}}, 'classes.a.graph: there is no graph "g"'),
        ({"a b": {"rate": 1}}, "cannot name a class"),
        ({f"c{n}": {} for n in range(101)}, "a scenario may have 100"),
    ],
)
def test_a_bad_class_is_refused(classes, message):
    with pytest.raises(InputError, match=message):
        World(scenario(classes))


def test_a_classs_key_can_be_changed():
    keys = scenario().replace({"classes.alarm.load": 0.1, "classes.video": None})
    assert keys.get("classes.alarm.rate") is None and list(keys.classes) == ["alarm"]
    assert World(keys).loads == pytest.approx([0.1, 0.1, 0, 0])
    for value in (1, None):
        with pytest.raises(InputError, match='no class "alram", and the classes are alarm'):
            keys.replace({"classes.alram.rate": value})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"workload.rate": 1}, "workload.rate has no effect, since only classes bring tasks"),
        ({"groups.phone.size": 1}, "each has its own; set classes.NAME.size"),
        ({"classes.alarm.calm_length": 1}, 'since classes.alarm.arrivals is "poisson"'),
        ({"workload.deadline": 1, "groups.camera.rate": 0, "classes.video.slot": 1}, None),
    ],
)
def test_a_key_that_no_class_uses_is_warned_of(changes, message):
    with warnings.catch_warnings(record=True, action="always", category=UnusedKeyWarning) as caught:
        scenario().replace(changes)
    assert [message in str(each.message) for each in caught] == [True] * bool(message)


def test_the_first_class_warns_that_it_replaces_the_workloads_own_tasks():
    with pytest.warns(UnusedKeyWarning, match="workload.rate has no effect, since only classes"):
        scenario({}, workload__rate=1).replace({"classes.alarm": ALARM})


def test_a_feed_of_several_classes_goes_on_from_a_pickle():
    feed = World(scenario(duration=3000)).workload.feed()
    feed.next_block()
    copy = pickle.loads(pickle.dumps(feed))
    rest, again = (join_blocks(list(iter(each.next_block, None))) for each in (feed, copy))
    assert len(rest.time) > 1000 and rest.bits.tolist() == again.bits.tolist()
