"""Each piece of work here would take minutes or more if it were not interrupted."""

import itertools
import os
import signal
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from d2dsim.optimize import allocate, random_problem, solve, warm_up
from d2dsim.optimize.nlip.packing import Packing, new_relaxation
from tests.optimize.cases import same, start

pytestmark = pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")


def in_signal_design():
    problem = random_problem(100, 4, 2)
    warm_up()
    print(flush=True)
    solve(problem, restarts=10_000)


def in_the_search_for_groups():
    problem = random_problem(80, 2, 2, bandwidth=1e9)
    warm_up("nlip-wmmse")
    print(flush=True)
    allocate(problem, "nlip", **start(problem), work_limit=10**15)


def in_scip():
    rng = np.random.default_rng(0)
    links = np.array(list(itertools.combinations(range(120), 2)), [("tx", int), ("rx", int)])
    groups = [tuple(rng.choice(len(links), 4, replace=False).tolist()) for _ in range(600)]
    layout = {"nodes": 120, "layers": 1, "layer": [0] * len(links), "pins": np.zeros((0, 2), int)}
    ports = dict.fromkeys(("ports", "first_alike"), np.arange(120))
    packing = Packing(SimpleNamespace(links=links, **layout, **ports), 60, 60, new_relaxation())
    print(flush=True)
    packing.pack({group: rng.uniform(99, 100) for group in groups}, 0.0, 10**12)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("work", "place"),
    [
        (in_signal_design, "greedy_wmmse"),
        (in_the_search_for_groups, "proof.py"),
        (in_scip, "model.optimize()"),
    ],
)
def test_ctrl_c_stops(work, place):
    program = f"import {__name__} as module; module.{work.__name__}()"
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    root = Path(__file__).parents[2]
    with subprocess.Popen([sys.executable, "-c", program], cwd=root, **pipes) as child:
        try:
            child.stdout.readline()
            time.sleep(0.7)
            child.send_signal(signal.SIGINT)
            _, errors = child.communicate(timeout=30)
        finally:
            child.kill()
    assert errors.endswith("KeyboardInterrupt\n")
    assert place in errors


@pytest.mark.parametrize("optimizer", ["greedy-wmmse", "nlip-wmmse"])
def test_a_handler_that_only_takes_note_does_not_change_the_plan(optimizer):
    problem, noted = random_problem(16, 4, 2, bandwidth=5e6), []
    restarts = 200 if optimizer == "greedy-wmmse" else 5
    expected = solve(problem, optimizer, restarts=restarts)
    before = signal.signal(signal.SIGVTALRM, lambda *_: noted.append(1))
    signal.setitimer(signal.ITIMER_VIRTUAL, 0.001, 0.001)
    try:
        plan = solve(problem, optimizer, restarts=restarts)
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, before)
    assert len(noted) > 2
    assert same(plan, expected)
