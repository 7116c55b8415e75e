"""The built-in controllers that `compare` shows beside the intervals, as references."""

from __future__ import annotations

import math
import statistics
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from d2dsim.common.findings import Finding
from d2dsim.errors import InputError, UnusedKeyWarning
from d2dsim.scenario import Scenario
from d2dsim.study.analysis.caveats import caveat
from d2dsim.study.design import Role
from d2dsim.study.labels import INTERVAL, NEVER, ON_ARRIVAL, OPTIMIZER, POLICY
from d2dsim.study.settings import NO_TRIGGERS, Variant, Variants

__all__ = ["on_arrival", "plan_references"]

_QUEUE_AWARE = "queue-aware"
#: Seconds from the end of one epoch's silence until a task may call for the next.
_LEAST_GAP = 1e-3
# Unless asked for, a reference is left out if a run of it is estimated to take over so many
# seconds, and over so many times as long as a run of all the other settings together.
_SLOW_SECONDS, _SLOW_FACTOR = 60, 3


def on_arrival(scenario: Scenario) -> dict[str, Any]:
    """The keys with which `matching-wmmse` plans as each task arrives, and at no other time."""
    return _built_in(None) | {
        OPTIMIZER: "matching-wmmse",
        INTERVAL: NEVER,
        "control.between_epochs": "wait",
        "control.backlog_trigger": "1 bit",
        "control.min_interval": scenario.control.latency + _LEAST_GAP,
    }


def _built_in(policy: str | None) -> dict[str, Any]:
    own = dict.fromkeys([OPTIMIZER, "control.params", "control.min_interval", "control.horizon"])
    return NO_TRIGGERS | own | {POLICY: policy}


def plan_references(
    maker: Variants,
    conditions: Sequence[Mapping[str, Any]],
    judged: Sequence[Variant],
    wanted: bool | None,
) -> tuple[list[Variant], list[Finding]]:
    """The references under each of the `conditions`, and a finding for any that is too slow.

    One that cannot run in the scenario, or is among the `judged`, is left out. `wanted` is
    `compare`'s `references`, and InputError is raised unless it is True, False or None.
    """
    if wanted not in (None, True, False):
        raise InputError(f"references must be True, False or None, not {wanted!r}")
    interval = _interval(maker.base, judged)
    controls = [variant.scenario.control for variant in judged]
    has_queue_aware = any(each.policy == _QUEUE_AWARE and not each.params for each in controls)
    names = [] if wanted is False else [ON_ARRIVAL, *[_QUEUE_AWARE] * (not has_queue_aware)]
    fingerprints = {variant.setting.fingerprint for variant in judged}
    references, findings = [], []
    for name in names:
        made = (_reference(maker, name, condition, interval) for condition in conditions)
        own = [each for each in made if each and each.setting.fingerprint not in fingerprints]
        if wanted or _seconds(own) <= max(_SLOW_SECONDS, _SLOW_FACTOR * _seconds(judged)):
            references += own
        else:
            text = (
                f'the reference "{name}" is left out, since it would take far longer than all the '
                "other runs; --references adds it, and --no-references leaves out both"
            )
            findings.append(caveat(text, reference=name))
    return references, findings


def _interval(scenario: Scenario, judged: Sequence[Variant]) -> float:
    """The scenario's own interval or, if that is "never", the middle of those compared."""
    finite = {variant.scenario.control.interval for variant in judged} - {math.inf}
    if scenario.control.interval < math.inf or not finite:
        return scenario.control.interval
    return statistics.median_low(finite)


def _reference(
    maker: Variants, name: str, condition: Mapping[str, Any], interval: float
) -> Variant | None:
    from d2dsim.running.user_code import kind_of_control

    with suppress(InputError), warnings.catch_warnings(action="ignore", category=UnusedKeyWarning):
        keys = _built_in(name) | {INTERVAL: interval}
        if name == ON_ARRIVAL:
            keys = on_arrival(maker.base.replace({**condition, INTERVAL: NEVER, **_built_in(None)}))
        variant = maker.build({**keys, **condition}, baseline=name)
        spacing = variant.scenario.control.interval
        holds_epochs = kind_of_control(variant.scenario).holds_epochs
        return variant.but(role=Role.REFERENCE, interval=spacing if holds_epochs else None)
    return None


def _seconds(variants: Sequence[Variant]) -> float:
    return sum(variant.needs.seconds for variant in variants)
