"""Limits, read from made-up control groups."""

import math

import pytest

from d2dsim import InputError
from d2dsim.common import cgroups
from d2dsim.common.cgroups import core_quota, memory_quota
from d2dsim.common.memory import shared_memory
from d2dsim.running.limits import enforce_limits
from d2dsim.study.execution.workers import Pool
from tests.builders import quickstart


@pytest.fixture
def confine(tmp_path, monkeypatch):
    def confine(membership, files):
        for name, text in files.items():
            (tmp_path / "tree" / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / "tree" / name).write_text(f"{text}\n")
        (tmp_path / "cgroup").write_text(membership)
        monkeypatch.setattr(cgroups, "_MEMBERSHIP", tmp_path / "cgroup")
        monkeypatch.setattr(cgroups, "_TREE", tmp_path / "tree")
        shared_memory.cache_clear()

    yield confine
    shared_memory.cache_clear()


def test_version_2_takes_the_least_of_a_group_and_those_above(confine):
    files = {"job/step/memory.max": "max", "job/memory.max": 3000, "memory.max": 4000}
    files |= {"job/step/cpu.max": "250000 100000", "job/cpu.max": "max 100000"}
    confine("0::/job/step\n", files | {"other/memory.max": 5})
    assert (memory_quota(), core_quota()) == (3000, 2.5)


def test_version_1_has_a_tree_for_each_controller(confine):
    files = {"memory/a/memory.limit_in_bytes": 2000, "memory/memory.limit_in_bytes": 2**63 - 4096}
    files |= {"cpu/b/cpu.cfs_quota_us": 25000, "cpu/b/cpu.cfs_period_us": 50000}
    files |= {"cpu/cpu.cfs_quota_us": -1, "cpu/cpu.cfs_period_us": 100000}
    files |= {"memory/b/memory.limit_in_bytes": 5}
    confine("4:memory:/a\n3:cpu,cpuacct:/b\n2:cpuset:/b\n0::/\n", files)
    assert (memory_quota(), core_quota()) == (2000, 0.5)


def test_a_container_sees_its_own_group_at_the_top(confine):
    confine("4:memory:/docker/abc\n", {"memory/memory.limit_in_bytes": 2000})
    assert memory_quota() == 2000


@pytest.mark.parametrize("membership", ["", "nonsense", "0::/../elsewhere"])
def test_a_group_that_cannot_be_found_limits_nothing(confine, membership):
    confine(membership, {"memory.max": 5, "cpu.max": "1 1"})
    assert memory_quota() == core_quota() == math.inf


def test_runs_and_pools_keep_within_the_group(confine):
    confine("0::/\n", {"memory.max": 500_000_000, "cpu.max": "50000 100000"})
    with pytest.raises(InputError, match="of memory, and the limit is 500 MB"):
        enforce_limits(quickstart(network__nodes=200))
    enforce_limits(quickstart(network__nodes=200, limits__memory="8 GB"))
    assert Pool().size == 1
    assert Pool(8).size == 8
