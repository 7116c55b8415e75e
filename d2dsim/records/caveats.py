"""The findings that follow from a finished run's summary and manifest."""

from collections.abc import Iterator, Mapping
from typing import Any

from d2dsim.common.findings import Finding
from d2dsim.errors import (
    ExcessLoadWarning,
    OverloadWarning,
    UnclearedBacklogWarning,
    UndoneWorkWarning,
    WarmupWarning,
)
from d2dsim.records.groups import NO_CLASS
from d2dsim.records.manifest import flat_keys

__all__ = [
    "ENOUGH_TASKS",
    "LEFT_TO_THE_DRAIN",
    "UNDONE_MEANS",
    "UNSTEADY_MEANS",
    "findings_in",
    "has_steady_load",
    "overloads_itself",
]

#: What a finding means for the figures, in a run and in a study alike.
UNDONE_MEANS = (
    "they enter energy_ratio at their local cost, and total_j and the delays leave them out, so "
    "judge by cost_j"
)
UNSTEADY_MEANS = "delays depend on the duration, and no lasting system could have this energy_ratio"
LEFT_TO_THE_DRAIN = "had not cleared when arrivals stopped, and was left to the drain"
#: With fewer, a controller may well offload none by chance.
ENOUGH_TASKS = 10
_MOST_NAMED = 8
_Stored = Mapping[str, Any]


def findings_in(manifest: _Stored, summary: _Stored) -> Iterator[Finding]:
    """Whether the run left tasks undone, was not steady, or had not settled."""
    yield from _undone_work(summary)
    yield from _overload(manifest, summary)
    if manifest.get("warmup_at_limit"):
        yield Finding(
            WarmupWarning,
            {"warmup_s": summary["warmup_s"]},
            'log.warmup = "auto" left out half of the run, the most that it may: delays had not '
            "settled; lengthen duration",
        )


def has_steady_load(summary: _Stored, keys: _Stored) -> bool:
    """Whether tasks arrived at one mean rate, in a run whose scenario has these dotted `keys`.

    That is not so for a trace, a batch, submitted tasks or a daily profile.
    """
    profiles = (value for key, value in keys.items() if key.endswith(".daily_profile"))
    # A study stores a varied list as text.
    return summary.get("local_load") is not None and all(p in (None, [], "[]") for p in profiles)


def overloads_itself(summary: _Stored) -> bool:
    """Whether a node kept all its own tasks, though they are more than its CPU can do."""
    by_chance = summary["epochs"] and summary["tasks_arrived"] < ENOUGH_TASKS
    sheds_load = summary["tasks_offloaded"] or summary.get("tasks_dropped")
    return not (sheds_load or by_chance) and (summary.get("local_load") or 0) >= 1


def _undone_work(summary: _Stored) -> Iterator[Finding]:
    fates = {
        "unfinished": f"unfinished when drain_limit ended the run at {summary['end_s']:g} s",
        "lost": "lost to empty batteries or departed helpers",
        "dropped": "dropped",
    }
    arrived = summary["tasks_arrived"]
    for fate, words in fates.items():
        if count := summary.get(f"tasks_{fate}"):
            yield Finding(
                UndoneWorkWarning,
                {"fate": fate, "tasks": count, "share": count / arrived},
                f"{count:,} of {arrived:,} tasks ({count / arrived * 100:.3g}%) were {words}; "
                + UNDONE_MEANS,
            )


def _overload(manifest: _Stored, summary: _Stored) -> Iterator[Finding]:
    """The strongest sign, if there is any, that the run had no steady state."""
    # Dropping keeps queues finite at any load.
    keeps_all = not summary.get("tasks_dropped")
    own_load, load = summary.get("local_load"), manifest.get("network_load", 0)
    is_steady = has_steady_load(summary, flat_keys(manifest["scenario"]))
    known_to_be_stable = own_load is not None and own_load < 1 and not summary["tasks_offloaded"]
    if summary.get("nodes_overloaded"):
        yield _grown_backlog(manifest, is_steady)
    elif overloads_itself(summary):
        yield Finding(
            OverloadWarning,
            {"local_load": own_load},
            "the run cannot be steady: it offloaded nothing, and a node's own tasks are "
            f"{own_load:.3g} times what its CPU can do (local_load), so delays depend on the "
            "duration",
        )
    elif keeps_all and load >= 1 and is_steady:
        yield Finding(
            ExcessLoadWarning,
            {"load": load},
            f"the run cannot be steady: the load is {load:.3g} times what all the CPUs together "
            "can do, so delays depend on the duration",
        )
    elif (nodes := manifest.get("backlogged_nodes")) and not known_to_be_stable:
        doubt = "tell a burst from an overload" if keeps_all else "show its steady state"
        yield Finding(
            UnclearedBacklogWarning,
            {"nodes": nodes},
            f"the backlog of {_named(nodes)} had not cleared when arrivals stopped, and the run "
            f"is too short to {doubt}; lengthen duration",
        )


def _grown_backlog(manifest: _Stored, is_steady: bool) -> Finding:
    jammed = manifest.get("jammed_nodes")
    nodes = jammed or manifest["overloaded_nodes"]
    named = _named(nodes) + (", which waits for a saturated radio or wire," if jammed else "")
    text = f"the backlog of {named} {LEFT_TO_THE_DRAIN} (nodes_overloaded)"
    if is_steady:
        text = (
            f"the run is not steady: the backlog of {named} grew beyond chance (nodes_overloaded), "
            f"so {UNSTEADY_MEANS}"
        )
    facts = {"nodes": nodes, "waits_to_be_sent": bool(jammed)}
    if starved := manifest.get("starved_classes"):
        facts["starved_classes"] = list(starved)
        text += "".join(
            f'; the class "{name or NO_CLASS}" starves, with {share:.0%} of its work not yet ended '
            "when arrivals stopped"
            for name, share in list(starved.items())[:_MOST_NAMED]
        )
    return Finding(OverloadWarning, facts, text)


def _named(nodes: list[int]) -> str:
    more = f" and {len(nodes) - _MOST_NAMED} more" if len(nodes) > _MOST_NAMED else ""
    return f"node{'s' * (len(nodes) > 1)} {', '.join(map(str, nodes[:_MOST_NAMED]))}{more}"
