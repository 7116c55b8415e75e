import gc
import subprocess
import sys
import tracemalloc
import weakref

import pytest

import d2dsim
from d2dsim import InputError, simulate
from d2dsim.running.limits import enforce_limits
from tests.builders import quickstart, quietly


@pytest.mark.parametrize(
    ("changes", "key", "override"),
    [
        ({"network__nodes": 10**6}, "network.nodes", "memory"),
        ({"network__nodes": 10**12, "control__optimizer": "local"}, "network.nodes", "memory"),
        ({"network__antennas": 10**5}, "network.antennas", "memory"),
        ({"control__interval": "1 ns", "duration": "1 year"}, "control.interval", "run_time"),
        ({"control__refresh_interval": "1 ns"}, "control.refresh_interval", "run_time"),
        ({"workload__rate": 1e12}, "rate", "run_time"),
        ({"log__sample": "1 ns"}, "log.sample", "run_time"),
        ({"channel__doppler": "1 THz"}, "channel.doppler", "run_time"),
        ({"network__mean_uptime": 1e-12, "network__mean_downtime": 1e-12}, "uptime", "run_time"),
        ({"limits__disk": "1 kB"}, "log.sample", "disk"),
    ],
)
def test_the_impossible_is_refused_before_any_allocation(tmp_path, changes, key, override):
    scenario = quickstart(**changes)
    tracemalloc.start()
    with pytest.raises(InputError, match=rf"estimated .*{key}.*raise limits\.{override}"):
        simulate(scenario, tmp_path / "run")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20e6
    assert not (tmp_path / "run").exists()


def test_a_limit_can_be_raised():
    scenario = quickstart(duration="100 years", log__energy=False, workload__rate=1e-6)
    scenario = scenario.replace({"log.links": False, "log.epochs": False, "control.interval": 1})
    with pytest.raises(InputError):
        enforce_limits(scenario)
    assert enforce_limits(scenario.replace({"limits.run_time": "1 year"})).epochs > 3e9


def test_the_disk_estimate_is_near_what_is_written(tmp_path):
    scenario = quickstart(duration=3000)
    simulate(scenario, tmp_path)
    written = sum(path.stat().st_size for path in tmp_path.rglob("*.parquet"))
    assert 0.5 < enforce_limits(scenario).disk_bytes / written < 2.5


@pytest.mark.parametrize(
    ("changes", "error"),
    [
        ({"workload__rate": 1}, 0),
        ({"workload__rate": 1, "drain_limit": 7}, 0),
        ({"workload__rate": 0.2, "duration": 100}, 0.25),
    ],
)
def test_epochs_held_while_draining_are_counted(changes, error):
    scenario = quickstart(**{"duration": 20, "control__interval": 1} | changes)
    held = quietly(scenario).summary["epochs"]
    assert held > scenario.duration
    assert enforce_limits(scenario).epochs == pytest.approx(held, rel=error)


def test_wires_count_toward_time_and_memory():
    groups = {"server": {"count": 400}}
    keys = {"duration": 1000, "workload.rate": 1, "workload.size": 1e3, "groups": groups}
    keys |= {"radio.link_rate": 1e6, "control.policy": "earliest-finish", "limits.run_time": "5 h"}
    plain = d2dsim.Scenario.from_dict(keys)
    meshed = plain.replace({"wires": [{"between": ["server", "server"], "rate": 1e9}]})
    with pytest.raises(InputError, match=r"fewer \[\[wires\]\] than these 79,800"):
        enforce_limits(meshed)
    allowed = enforce_limits(meshed.replace({"limits.run_time": "1 year"}))
    assert allowed.memory_bytes > enforce_limits(plain).memory_bytes + 50e6


def huddle(gap, **changes):
    positions = [[0, 0], [gap, 0], [0, gap]]
    walk = {"movement__speed": 1, "layout__positions": positions, "network__nodes": 3}
    return quickstart(workload__rate=1e-4, channel__doppler=None, **walk | changes)


@pytest.mark.parametrize("changes", [{}, {"control__cell_size": 5, "channel__path_loss": "indoor"}])
def test_walkers_with_no_room_are_refused(changes):
    with pytest.raises(InputError, match=r"set layout\.area.* 1e-06 m between their starts"):
        enforce_limits(huddle(1e-6, limits__run_time="10 min", **changes))


def test_walkers_with_room_or_pauses_are_not():
    for scenario in huddle(10), huddle(1e-6, movement__pause=1):
        assert enforce_limits(scenario).seconds < 60


@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce it")
def test_a_run_beyond_ulimit_is_refused():
    program = (
        "import resource; resource.setrlimit(resource.RLIMIT_AS, (2**32, 2**32)); "
        "from d2dsim.cli.app import main; main()"
    )
    words = ["run", "quickstart", "--set", "network.nodes=450"]
    done = subprocess.run([sys.executable, "-c", program, *words], capture_output=True, text=True)
    assert done.returncode == 2
    assert "of memory" in done.stderr and "network.nodes" in done.stderr


def test_a_large_run_does_not_start_beside_the_remains_of_the_last():
    scenario = d2dsim.Scenario.load("city", {"network.nodes": 300})
    gc.disable()
    try:
        earlier = weakref.ref(d2dsim.Simulation(scenario).world)
        assert earlier() is not None
        d2dsim.Simulation(scenario)
        assert earlier() is None
    finally:
        gc.enable()


def test_a_radio_that_is_mostly_silent_is_not_priced_as_if_it_always_sent():
    day = d2dsim.Scenario.load("day-and-night")
    quiet, busy = day, day.replace({"workload.rate": 0.5})
    assert enforce_limits(quiet).seconds < enforce_limits(busy).seconds / 10
