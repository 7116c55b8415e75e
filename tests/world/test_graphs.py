import json
from types import SimpleNamespace

import pandas as pd
import pytest

import d2dsim
from d2dsim import InputError, Scenario, Simulation
from d2dsim.errors import FloorWarning
from d2dsim.records.manifest import describe_differences, new_manifest
from d2dsim.study.execution.remote import _local_copies
from d2dsim.world.classes import join_blocks
from d2dsim.world.graphs import Edge, Stage
from d2dsim.world.world import World

STAGES = {
    "draw": {"cycles": 2e7, "result": "50 kbit"},
    "grab": {"cycles": 1e7, "pinned": True},
    "find": {"cycles": 4e8},
}
EDGES = [["grab", "find", "2 Mbit"], ["find", "draw", "10 kbit"]]
DETECT = {"stages": STAGES, "edges": EDGES}


def scenario(graph=DETECT, folder=".", **changes):
    base = {
        "duration": 20,
        "network": {"nodes": 2, "cpu_frequency": [1e9, 4e9], "cpu_power": 1},
        "radio": {"link_rate": "50 Mbit/s"},
        "workload": {"rate": [1, 0], "graph": "detect"},
        "control": {"policy": "local"},
        "graphs": {"detect": graph},
    }
    changes = {key.replace("__", "."): value for key, value in changes.items()}
    return Scenario.from_dict(base | changes, folder)


def test_a_written_graph_has_its_stages_in_topological_order():
    (graph,) = World(scenario()).graphs_named("detect")
    assert graph.stages == (
        Stage("grab", 1e7, 0, 0, True),
        Stage("find", 4e8),
        Stage("draw", 2e7, 0, 5e4),
    )
    first, second = graph.edges
    assert (first, second) == (Edge(0, 1, 2e6), Edge(1, 2, 1e4))
    assert graph.predecessors == ((), (first,), (second,))
    assert graph.successors == ((first,), (second,), ())


def test_a_graph_without_input_or_cycles_per_bit_has_its_load():
    world = World(scenario())
    assert world.loads == pytest.approx([0.43, 0])
    assert World(scenario(workload__rate=None, workload__load=[0.86, 0])).workload.tasks == 40
    tasks = d2dsim.simulate(
        scenario(graphs__detect__stages=STAGES | {"grab": {"cycles": 1e7}})
    ).tasks
    assert set(tasks.graph) == {"detect"} and set(tasks.bits) == {0}
    assert tasks.cycles.tolist() == pytest.approx([4.3e8] * len(tasks))
    assert tasks.local_j.tolist() == pytest.approx([0.43] * len(tasks))


def test_a_networkx_graph_or_a_graph_is_the_same_as_its_table():
    networkx = pytest.importorskip("networkx")
    graph = networkx.DiGraph()
    graph.add_nodes_from((name, keys | {"color": "red"}) for name, keys in STAGES.items())
    graph.add_weighted_edges_from(EDGES, "bits")
    assert scenario(graph) == scenario() == scenario().replace({"graphs.detect": graph})
    assert World(scenario(World(scenario()).graphs[0])).graphs == World(scenario()).graphs
    with pytest.raises(InputError, match="give a DiGraph"):
        scenario(graph.to_undirected())
    graph.nodes["find"]["input_bits"] = 5
    with pytest.raises(InputError, match=r'find\.input_bits; did you mean "input"'):
        scenario(graph)
    graph.add_edge("grab", "draw", weight=3)
    with pytest.raises(InputError, match='but no "bits"'):
        scenario(graph)


def test_a_stored_scenario_keeps_its_graph_and_its_fingerprint():
    keys = scenario()
    again = Scenario.from_dict(json.loads(json.dumps(keys.to_dict())))
    assert again == keys and again.fingerprint() == keys.fingerprint()
    for changed in ({"edges": EDGES[:1]}, {"stages": dict(reversed(STAGES.items()))}):
        assert scenario(DETECT | changed).fingerprint() != keys.fingerprint()


@pytest.fixture
def folder(tmp_path):
    (home := tmp_path / "jobs [1]").mkdir()
    for name, size in (("a", 1), ("b", 3)):
        (home / f"{name}.dot").write_text(f"digraph {{ 1 [size={size}] }}")
    return home


@pytest.mark.parametrize("file", ["*.dot", ["a.dot", "b.dot"]])
def test_each_task_draws_one_of_several_files(folder, file):
    keys = scenario({"file": file, "cycles_per_unit": 1e8}, folder, duration=4000)
    world = World(keys)
    assert [graph.label for graph in world.graphs] == ["detect/a.dot", "detect/b.dot"]
    assert world.loads[0] == pytest.approx(0.2)
    tasks = join_blocks(list(iter(world.workload.feed().next_block, None)))
    assert set(zip(tasks.graph, tasks.cycles, strict=True)) == {(1, 1e8), (2, 3e8)}
    assert (tasks.graph == 1).mean() == pytest.approx(0.5, abs=0.03)


def test_the_fingerprint_follows_the_content_of_the_files(folder):
    keys = scenario({"file": "*.dot"}, folder)
    before = new_manifest(keys)
    moved = folder.rename(folder.with_name("moved"))
    keys = scenario({"file": "*.dot"}, moved)
    assert keys.fingerprint() == before["fingerprint"]
    before = new_manifest(keys)
    (moved / "b.dot").write_text("digraph { 1 [size=4] }")
    assert keys.fingerprint() != before["fingerprint"] and World(keys).graphs[1].cycles == 4
    difference = describe_differences(before, new_manifest(keys))
    assert difference == "the content of graphs.detect.file[1] has changed"


def test_a_worker_of_a_cluster_gets_every_file_of_a_list(folder, tmp_path):
    keys = scenario({"file": ["b.dot", "a.dot"]}, folder)
    job = SimpleNamespace(scenario=keys, input_hashes=keys.input_hashes())
    files = {key: path.read_bytes() for key, path in keys.inputs().items()}
    there = keys.replace(_local_copies(job, files, tmp_path / "worker"))
    assert all(path.is_relative_to(tmp_path / "worker") for path in there.inputs().values())
    assert World(there).graphs == World(keys).graphs and there.fingerprint() == keys.fingerprint()


def test_a_trace_of_graphs_needs_no_sizes():
    trace = pd.DataFrame({"time": [1.0, 2.0], "node": 0})
    assert World(scenario(workload__file=trace)).loads == pytest.approx([0.043, 0])


def test_a_graph_can_be_submitted_where_no_task_has_cycles_per_bit():
    graph = {"stages": {"a": {"cycles": 5e8, "input": 10, "result": 4}, "b": {"cycles": 1e8}}}
    sim = Simulation(scenario(graph, workload__rate=0, workload__graph=None))
    ended = sim.submit(0, graph="detect", deadline=1)
    with pytest.raises(InputError, match="give cycles_per_bit"):
        sim.submit(0, 1e6)
    with pytest.raises(InputError, match="leave bits out"):
        sim.submit(0, 1e6, graph="detect")
    sim.result()
    task = ended.value
    assert (task.graph, task.bits, task.result_bits) == (sim.world.graphs[0], 10, 4)
    assert task.finish_s == pytest.approx(0.6)


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        ({"edges": [*EDGES, ["draw", "grab", 0]]}, "detect: .* draw -> grab -> find -> draw"),
        ({"edges": [["grab", "grab", 0]]}, "a cycle, grab -> grab"),
        ({"edges": [["grab", "fnd", 1]]}, 'unknown stage, "fnd"; did you mean "find"'),
        ({"edges": [["grab", "find", -1]]}, '"grab" to "find": must be zero or more'),
        ({"edges": [["grab", "find"]]}, "must have the form"),
        ({"edges": EDGES * 2}, 'two edges from "grab" to "find"'),
        ({"stages": {"a": {"cycles": -1}}}, "detect.stages: a.cycles: must be zero or more"),
        ({"stages": {"a": {"input": 1}}}, "a.cycles is missing"),
        ({"stages": dict.fromkeys(range(10_001), 0)}, "at most 10,000 stages"),
        ({"stages": None}, "graphs.detect.stages is missing"),
        ({"file": "a.dot"}, "give graphs.detect.file or edges, not both"),
        ({"file": "no-*.dot", "stages": None, "edges": None}, "no file matches"),
        ({"cycles_per_unit": 2}, "is for a file"),
    ],
)
def test_a_bad_graph_is_refused(changed, message):
    with pytest.raises(InputError, match=message):
        scenario(DETECT | changed)


def test_a_graph_needs_a_frequency():
    with pytest.raises(InputError, match=r"graphs\.detect needs network\.cpu_frequency"):
        scenario(network__cpu_frequency=None)


def test_the_floor_lies_below_the_best_cut():
    chain = DETECT | {"edges": [["grab", "find", "2 Mbit"], ["find", "draw", "3 Mbit"]]}
    keys = scenario(chain, radio__direct_power=0.5, radio__circuit_power=0)
    best_cut_j = 0.01 + 0.5 * (2e6 + 5e4) / 50e6 + 4.2e8 / 4e9
    # It sends every cycle at the 2 Mbit for 4.2e8 of the best cut, and returns nothing.
    floor_j = 0.5 * 2e6 / 50e6 * 4.3 / 4.2 + 4.3e8 / 4e9
    assert d2dsim.long_run_bound(keys).energy_ratio == pytest.approx(floor_j / 0.43, rel=1e-3)
    assert floor_j < best_cut_j


def test_a_stage_that_needs_no_bits_leaves_no_floor():
    with pytest.warns(FloorWarning, match="needs next to no bits"):
        floor = d2dsim.long_run_bound(scenario({"stages": {"a": {"cycles": 1e9}}}))
    assert floor.energy_ratio is None and floor.headroom == pytest.approx(5)


def test_pinned_stages_limit_the_headroom():
    keys = scenario(DETECT | {"stages": STAGES | {"grab": {"cycles": 2e9, "pinned": True}}})
    checkup = d2dsim.check(keys)
    assert checkup.headroom == pytest.approx(0.5)
    assert "the headroom is 0.5" in str(checkup) and "detect       3       2" in str(checkup)


def test_the_limits_count_stages():
    def needs(stages):
        graph = {"stages": {n: {"cycles": 1} for n in range(stages)}}
        return d2dsim.check(
            scenario(graph, duration=1e5, control__policy="earliest-finish")
        ).estimate

    assert needs(100).seconds > 50 * needs(1).seconds
    assert needs(100).disk_bytes > 10 * needs(1).disk_bytes
