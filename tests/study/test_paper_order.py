from d2dsim.study.paper import curves
from d2dsim.study.paper.experiments import EXPERIMENTS


def test_the_experiments_take_turns_but_the_table_keeps_each_together(monkeypatch):
    started = []

    def experiment(name, seed, instance):
        started.append(name)
        return [{"experiment": name, "instance": instance, "x": x, "unproved": 0} for x in (1, 0)]

    monkeypatch.setattr(curves, "run_experiment", experiment)
    monkeypatch.setattr(curves, "warm_up", lambda optimizer: None)
    table = curves.run_paper(instances=3, workers=0)
    assert started == [*EXPERIMENTS] * 3
    rows = [[name, instance, x] for name in EXPERIMENTS for instance in range(3) for x in (1, 0)]
    assert table[["experiment", "instance", "x"]].to_numpy().tolist() == rows
