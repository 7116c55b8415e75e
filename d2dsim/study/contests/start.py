"""`contest`: controllers against each other and the baselines, on shared seeds."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from d2dsim.errors import InputError
from d2dsim.scenario.scenario import ScenarioSource, as_scenario
from d2dsim.study.contests.entrants import baseline_names, entrants_of
from d2dsim.study.contests.planning import ContestPlan
from d2dsim.study.contests.standard import STANDARD, standard_contest
from d2dsim.study.contests.standings import Standings
from d2dsim.study.results import Contest

__all__ = ["contest"]

_REPLICATIONS = 20


def contest(
    scenario: ScenarioSource,
    controllers: Any = None,
    *,
    over: Mapping[str, Iterable[Any]] | None = None,
    intervals: Iterable[Any] | None = None,
    baselines: bool | Iterable[str] = True,
    replications: int | None = None,
    metric: str | None = None,
    against: str | None = None,
    floor: bool | None = None,
    **options: Any,
) -> Contest | Standings:
    """Compare your controllers with each other and with the baselines, on the same seeds.

    It returns a `Contest`. The scenario "standard" is the standard contest, which fixes `over`,
    `intervals` and `metric` and returns `Standings`. Raises InputError, before any run, as `sweep`
    does.

    Args:
        scenario: a `Scenario`, the path of a TOML file, or the name of a shipped scenario.
        controllers: a dictionary by your own labels, or a list. Each is a `Policy` class, an
            optimiser, "file.py:name", a built-in name, or a dictionary of scenario keys such as
            `{"control.policy": Mine, "control.params.wait": 9}`.
        over: a dictionary from keys to their values. The contest is held at each combination.
        intervals: each controller that holds epochs gets the best of these at each value of
            `over`. It is chosen on other seeds: a quarter as many, and at least 3.
        baselines: whether the baselines join, or the names of the built-in controllers that
            do, such as "queue-aware" or "matching-on-arrival". One that cannot run is left out,
            and `Contest.left_out` says why.
        replications: the number of seeds; by default 20.
        metric: the figure that chooses the intervals and is ranked by default. It is "cost_j" if
            the scenario prices delay or drops, and otherwise "energy_ratio".
        against: the controller whose wins and losses the conclusion tells; by default your first.
        floor: as in `compare`.
        options: `out`, `workers`, `scheduler`, `traces` and the others of `sweep`.

    Example:
        >>> class AnyServer(d2dsim.Policy):
        ...     def route(self, task, view):
        ...         return int(view.rng.choice(view.reachable(task)))
        >>> short = d2dsim.Scenario.load("many-servers", {"duration": 8, "groups.phone.rate": 0.5})
        >>> study = d2dsim.contest(
        ...     short, {"Mine": AnyServer}, baselines=["local"], replications=3, workers=0
        ... )
        >>> study.compare("cost_j", against="local")[["controller", "verdict"]]
          controller    verdict
        0       Mine       wins
        1      local  reference
    """
    if isinstance(scenario, str) and scenario == STANDARD:
        for name, value in {"over": over, "intervals": intervals, "metric": metric}.items():
            if value is not None:
                raise InputError(f"the standard contest is fixed, so it takes no {name}")
        return standard_contest(controllers, baselines, replications, against, floor, **options)
    base = as_scenario(scenario)
    study = ContestPlan(
        base,
        entrants_of(base, controllers, baseline_names(baselines, base)),
        over={} if over is None else over,
        intervals=intervals,
        replications=_REPLICATIONS if replications is None else replications,
        metric=metric,
        against=against,
        floor=floor,
        **options,
    ).run()
    study.warn(study.findings())
    return study
