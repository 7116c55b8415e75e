"""What studies say where prices or drops could make a comparison mislead."""

import pytest

from d2dsim import Policy, contest, sweep
from tests.builders import quickstart
from tests.control.test_floor_journeys import tiers

pytestmark = pytest.mark.filterwarnings("ignore::d2dsim.ResultWarning")


def test_costs_at_different_prices_are_not_ranked_silently():
    study = sweep(tiers(duration=20), {"control.delay_price": [0, 5]}, replications=2, workers=0)
    assert "defines cost_j" in " ".join(study.caveats("cost_j"))
    assert "defines cost_j" not in " ".join(study.caveats("cost_j", by=["control.delay_price"]))
    assert "defines cost_j" not in " ".join(study.caveats())
    assert "radio.combiner" not in " ".join(study.conclusion())  # these links have no channel


def test_a_controller_that_is_quick_by_dropping_is_shown_with_its_drops():
    class Picky(Policy):
        def route(self, task, view):
            return "drop" if view.estimate(task).delay_s[task.origin] > 1.001 else task.origin

    options = {"baselines": ["local"], "replications": 2, "floor": False, "workers": 0}
    study = contest(tiers(duration=40, control__drop_penalty=0), {"Picky": Picky}, **options)
    assert "delay: Picky (with " in " ".join(study.conclusion())


def test_only_a_controller_that_names_an_optimiser_is_warned_of_ignoring_it():
    class Home(Policy):
        def route(self, task, view):
            return task.origin

    keys = {"control.policy": Home, "control.optimizer": "matching-wmmse"}
    scenario = quickstart(duration=60, control__optimizer="matching-wmmse")
    options = {"baselines": False, "replications": 2, "floor": False, "workers": 0}
    study = contest(scenario, {"Plain": Home, "Named": keys}, **options)
    (caveat,) = [each for each in study.caveats() if "had no effect" in each]
    assert "(Named)" in caveat
