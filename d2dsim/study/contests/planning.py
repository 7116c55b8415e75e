"""One contest on one scenario: its settings are checked first, and then run."""

from __future__ import annotations

import math
import warnings
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any, cast

from d2dsim.common.checks import whole_number
from d2dsim.errors import InputError, UnusedKeyWarning
from d2dsim.scenario import Scenario
from d2dsim.study.analysis.comparison import best_intervals, check_question, refuse_unlike_costs
from d2dsim.study.contests.entrants import Entrant
from d2dsim.study.design import Lineup, Role
from d2dsim.study.floors import plan_floors
from d2dsim.study.labels import (
    CONTROLLER,
    INTERVAL,
    NEVER,
    OPTIMIZER,
    POLICY,
    format_value,
    label_of,
)
from d2dsim.study.results import Contest
from d2dsim.study.runner import Runner
from d2dsim.study.settings import (
    MOST_RUNS,
    PRICE_KEYS,
    Variant,
    Variants,
    about,
    grid,
    refuse_too_many,
    with_one_knowledge,
)

__all__ = ["ContestPlan"]

_LEAST_TRIALS, _REPLICATIONS_A_TRIAL = 3, 4
#: The number of a condition, and a controller's label.
_Place = tuple[int, str]


class ContestPlan:
    """The controllers of a contest at each value of `over`. See `contest` for the arguments.

    With `lenient`, a user's controller that cannot run is left out, as a baseline would be.

    With `search`, the `intervals` are seconds that rise to infinity, and only some are tried. The
    trials begin with "never", the scenario's own interval and its two neighbours. They go on until
    the best finite interval of each controller has been tried against both of its neighbours.
    """

    def __init__(
        self,
        base: Scenario,
        entrants: Sequence[Entrant],
        *,
        over: Mapping[str, Iterable[Any]],
        intervals: Iterable[Any] | None,
        replications: int,
        metric: str | None,
        against: str | None,
        floor: bool | None,
        lenient: bool = False,
        search: bool = False,
        **options: Any,
    ) -> None:
        self._conditions, self._over = grid(base, over), list(over)
        self._intervals = [] if intervals is None else grid(base, {INTERVAL: intervals})
        self._search = search
        own = [each.changes[INTERVAL] for each in entrants if INTERVAL in each.changes]
        is_finite = (x not in (None, NEVER, math.inf) for x in (*own, base.control.interval))
        if self._intervals or INTERVAL in over or (own and any(is_finite)):
            base = with_one_knowledge(base, self._conditions)
        self._seeds = range(whole_number("replications", replications, 1, MOST_RUNS))
        self._trial_seeds = range(-max(_LEAST_TRIALS, replications // _REPLICATIONS_A_TRIAL), 0)
        refuse_too_many(len(self._conditions) * len(entrants) * replications)
        self._refuse_overlaps(entrants)
        self.runner = Runner(base, [*over, CONTROLLER], "contest", **options)
        self._maker = self.runner.variants
        self._maker.keys = self._over
        self._trial_maker = Variants(base, self._over, None)
        for maker in (self._maker, self._trial_maker):
            maker.share_params([each.changes for each in entrants], self._conditions)

        repriced = {each.label: keys for each in entrants if (keys := each.repricing())}
        priced = base.control.delay_price or base.control.drop_penalty is not None
        priced = priced or any(key in PRICE_KEYS for key in over)
        metric = metric or ("cost_j" if priced and not repriced else "energy_ratio")
        check_question(metric, [], [], scenario=base)
        refuse_unlike_costs(metric, repriced)

        #: The reason why each controller that does not take part is left out.
        self.left_out: dict[str, str] = {}
        self._entered: dict[str, Entrant] = {}
        #: Each controller under each condition, before its interval is chosen.
        self.variants: dict[_Place, Variant] = {}
        #: The trials of each controller that has them, by their place among the intervals.
        self._trials: dict[_Place, dict[int, Variant]] = {}
        all_local = self._all_local(base)
        self._names = [local.setting.label for local in all_local]
        for entrant in entrants:
            try:
                self._enter(entrant)
            except InputError as error:
                if not (entrant.baseline or lenient):
                    raise InputError(f"the controller {entrant.label}: {error}") from None
                self.left_out[entrant.label] = str(error)
        lineup = self._lineup(against, repriced, lenient)
        self._floors, obstacles = plan_floors(all_local, self._over, floor)
        if self._floors and lineup.advantages:
            self._floors, obstacles = [], ["the controllers do not all run on the same network"]
        self.runner.describe(metric=metric, lineup=lineup, floor_obstacles=obstacles)

    def run(self) -> Contest:
        """Choose the intervals on seeds of their own, and then do the runs that are judged."""
        refuse_too_many(
            len(self.variants) * len(self._seeds) + len(self._tried()) * len(self._trial_seeds)
        )
        variants = dict(sorted(self.variants.items(), key=lambda item: item[0][0]))
        ready = [each for place, each in variants.items() if place not in self._trials]
        with self.runner as runner:
            while self._trials:
                runner.fill([*ready, *self._tried()], provisional=True)
                if not (self._search and self._widen_trials()):
                    break
            for (condition, label), best in self._best_trials().items():
                interval = self._intervals[best]
                variants[condition, label] = self._variant(
                    condition, self._entered[label], interval
                )
            runner.fill([*variants.values(), *self._tried(), *self._floors])
            return cast(Contest, runner.finish())

    def _tried(self) -> list[Variant]:
        return [own[number] for own in self._trials.values() for number in sorted(own)]

    def _best_trials(self, *, finite: bool = False) -> dict[_Place, int]:
        """The number of each controller's best interval so far, or of its first if all failed."""
        if not self._trials:
            return {}
        study = self.runner.study()
        trials, winners = study.trials, set()
        if finite:
            trials = trials.part(s for s in trials.settings if s.values[INTERVAL] < math.inf)
        if study.metric in trials.metrics:
            winners = set(best_intervals(trials, study.metric)["setting"])
        return {
            place: next((n for n, each in own.items() if each.setting.label in winners), min(own))
            for place, own in self._trials.items()
        }

    def _widen_trials(self) -> bool:
        """Add the untried neighbours of each best interval, and say whether there were any."""
        before = len(self._tried())
        for (condition, label), best in self._best_trials(finite=True).items():
            own = self._trials[condition, label]
            numbers = [number for number in (best - 1, best + 1) if number not in own]
            own |= self._possible_trials(condition, self._entered[label], numbers)
        return len(self._tried()) > before

    def _refuse_overlaps(self, entrants: Sequence[Entrant]) -> None:
        for key in self._over:
            if key in (POLICY, OPTIMIZER):
                raise InputError(f"over cannot vary {key}; enter each value as a controller")
            if key == INTERVAL and self._intervals:
                raise InputError(f"give intervals or vary {INTERVAL}, not both")
            for entrant in entrants:
                if entrant.changes.get(key) is not None:
                    raise InputError(
                        f"the controller {entrant.label} sets {key}, which over varies"
                    )

    def _all_local(self, base: Scenario) -> list[Variant]:
        """Each condition with no controller. A fault of the condition itself shows here."""
        local = {POLICY: None, OPTIMIZER: "local", "control.params": None}
        maker = Variants(base.replace(local), self._over, None)
        with warnings.catch_warnings(action="ignore", category=UnusedKeyWarning):
            return [each.but(replications=self._seeds) for each in maker.make_all(self._conditions)]

    def _enter(self, entrant: Entrant) -> None:
        label, numbers = entrant.label, range(len(self._conditions))
        variants = [self._variant(number, entrant) for number in numbers]
        for other in self._entered if entrant.baseline else ():
            theirs = [self.variants[number, other].setting.fingerprint for number in numbers]
            is_same = theirs == [variant.setting.fingerprint for variant in variants]
            if is_same and other == label:
                return
            if is_same or other == label:
                raise InputError(f"it is entered as {other}" if is_same else "its name is taken")
        # A policy may hold epochs under one condition and none under another.
        is_tuned = self._intervals and INTERVAL not in entrant.changes
        tuned = [n for n in numbers if is_tuned and variants[n].setting.interval is not None]
        if len(self._intervals) == 1:
            for number in tuned:
                variants[number] = self._variant(number, entrant, self._intervals[0])
        else:
            self._trials |= {(n, label): self._first_trials(n, entrant) for n in tuned}
        self._entered[label] = entrant
        self.variants |= {(number, label): variants[number] for number in numbers}

    def _variant(
        self,
        condition: int,
        entrant: Entrant,
        interval: Mapping[str, Any] | None = None,
        maker: Variants | None = None,
    ) -> Variant:
        changes = {**entrant.changes, **self._conditions[condition], **(interval or {})}
        with warnings.catch_warnings():
            if entrant.baseline or interval:  # the user did not ask for it, or has been told
                warnings.simplefilter("ignore", UnusedKeyWarning)
            variant = (maker or self._maker).build(changes)
        values = variant.setting.values
        return variant.but(
            label=f"{entrant.label}, {self._names[condition]}" if values else entrant.label,
            values={**values, CONTROLLER: entrant.label},
            replications=self._seeds,
            baseline=entrant.baseline,
            interval=variant.scenario.control.interval if _holds_epochs(variant) else None,
        )

    def _first_trials(self, condition: int, entrant: Entrant) -> dict[int, Variant]:
        if self._search:
            start = self._intervals.index({INTERVAL: self._maker.base.control.interval})
            never = len(self._intervals) - 1
            own = {start: self._trial(condition, entrant, start)}
            return own | self._possible_trials(condition, entrant, [start - 1, start + 1, never])
        trials = {n: self._trial(condition, entrant, n) for n in range(len(self._intervals))}
        counts = Counter(trial.scenario.control.interval for trial in trials.values())
        for twice in (interval for interval, count in counts.items() if count > 1):
            raise InputError(f"intervals lists {format_value(INTERVAL, twice)} twice")
        return trials

    def _possible_trials(
        self, condition: int, entrant: Entrant, numbers: Iterable[int]
    ) -> dict[int, Variant]:
        """The trials at those of these intervals that exist and that the controller allows."""
        trials = {}
        for number in (number for number in numbers if 0 <= number < len(self._intervals)):
            with suppress(InputError):
                trials[number] = self._trial(condition, entrant, number)
        return trials

    def _trial(self, condition: int, entrant: Entrant, number: int) -> Variant:
        interval = self._intervals[number]
        with about(f"at the interval {interval[INTERVAL]}"):
            variant = self._variant(condition, entrant, interval, self._trial_maker)
        seconds = variant.scenario.control.interval
        return variant.but(
            role=Role.TRIAL,
            label=f"{variant.setting.label}, {label_of({INTERVAL: seconds})}",
            values={**variant.setting.values, INTERVAL: seconds},
            replications=self._trial_seeds,
        )

    def _lineup(self, against: str | None, repriced: dict[str, list[str]], lenient: bool) -> Lineup:
        """Raises InputError if nobody takes part, or `against` does not."""
        entered = self._entered
        if not entered:
            reasons = "".join(f"; {label}: {why}" for label, why in self.left_out.items())
            raise InputError(f"no controller takes part{reasons or '; name one, or add baselines'}")
        if against is not None and against not in entered:
            if against not in self.left_out:
                known = ", ".join(entered)
                raise InputError(
                    f"against: no controller is labelled {against!r}; there are {known}"
                )
            if not lenient:
                raise InputError(f"against: {against} is left out, since {self.left_out[against]}")
        own = [label for label, entrant in entered.items() if not entrant.baseline]
        against = against or next(iter(own), None)
        return Lineup(
            controllers=list(entered),
            against=against if against in entered else None,
            left_out=self.left_out,
            repriced=repriced,
            advantages={label: keys for label, e in entered.items() if (keys := e.advantages())},
            inherit_optimizer=[label for label in own if OPTIMIZER not in entered[label].changes],
        )


def _holds_epochs(variant: Variant) -> bool:
    from d2dsim.running.user_code import kind_of_control, policy_of

    return kind_of_control(variant.scenario, policy_of(variant.scenario)).holds_epochs
