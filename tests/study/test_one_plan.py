"""What a study says when never re-optimising is best or tied."""

import math

import pandas as pd
import pytest

import d2dsim
from tests.builders import quickstart, quietly
from tests.study.support import invented_study

NEVER, WORSE, TIED, BETTER = (math.inf,), [0.8, 0.91, 1.0], [0.51, 0.58, 0.72], [0.4, 0.5, 0.6]
WALKING = {"layout__area": [100, 40], "movement__model": "waypoint", "channel__step": 1}


def said(never, crossings):
    ratios = {(1,): [0.5, 0.6, 0.7], NEVER: never}
    figures = {"duration_s": 1200.0, "area_crossings": crossings}
    study = invented_study(
        ratios, **{k: dict.fromkeys(ratios, [v] * 3) for k, v in figures.items()}
    )
    sentences = [each for each in study.conclusion() if "one epoch" in each]
    return sentences, [each for each in study.caveats() if "no time to part" in each]


@pytest.mark.parametrize("never", [TIED, BETTER])
@pytest.mark.parametrize(
    ("crossings", "ending"),
    [
        (None, ", and says nothing of longer runs."),
        (3.0, ", and says nothing of longer runs."),
        (0.0, " in which nobody moves, and says nothing of longer runs or moving nodes."),
        (0.4, ", which is too short for the nodes to get anywhere."),
    ],
)
def test_never_is_explained_when_it_is_best_or_tied(never, crossings, ending):
    sentences, caveats = said(never, crossings)
    assert sentences == [f'Here "never" means one epoch for 1,200 s{ending}']
    assert len(caveats) == (crossings == 0.4)


def test_nothing_is_said_when_never_loses():
    assert said(WORSE, 0.4) == ([], [])


def test_a_short_walk_is_warned_of():
    scenario = quickstart(duration=4, movement__speed=2, **WALKING)
    with pytest.warns(d2dsim.errors.StudyWarning) as warned:
        study = d2dsim.compare(scenario, ["1 h"], replications=2, workers=0, floor=False)
    assert any("travel only 0.08 times" in str(each.message) for each in warned)
    assert "one epoch for 4 s, which is too short" in " ".join(study.conclusion())


def test_crossings_count_only_the_nodes_that_move():
    tracks = pd.DataFrame(
        [("a", 0, 0, 0), ("a", 10, 50, 0), ("a", 20, 20, 0), ("b", 0, 0, 40), ("b", 20, 0, 40)],
        columns=["node", "time", "x", "y"],
    )
    keys = {"network__nodes": 2, "control__optimizer": "local", "duration": 20}
    summary = quietly(quickstart(movement__file=tracks, **keys)).summary
    assert summary["area_crossings"] == pytest.approx((50 + 30) / 40)
    assert quietly(quickstart(layout__area=[9, 9], **keys)).summary["area_crossings"] == 0
    assert quietly(quickstart(**keys)).summary["area_crossings"] is None
