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
from d2dsim.records.overload import uncleared_nodes

__all__ = ["findings_in", "has_steady_load", "overloads_itself"]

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


def has_steady_load(summary: _Stored, scenario: _Stored) -> bool:
    """Whether a run of this stored scenario had its tasks arrive at one mean rate.

    That is not so for a trace, a batch, submitted tasks or a daily profile.
    """
    return summary.get("local_load") is not None and not scenario["workload"].get("daily_profile")


def overloads_itself(summary: _Stored) -> bool:
    """Whether a node kept all its own tasks, though they are more than its CPU can do."""
    sheds_load = summary["tasks_offloaded"] or summary.get("tasks_dropped")
    return not sheds_load and (summary.get("local_load") or 0) >= 1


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
                f"{count:,} of {arrived:,} tasks ({count / arrived * 100:.3g}%) were {words}; they "
                "enter energy_ratio at their local cost, and total_j and the delays leave them "
                "out, so judge the run by cost_j",
            )


def _overload(manifest: _Stored, summary: _Stored) -> Iterator[Finding]:
    """The strongest sign, if there is any, that the run had no steady state."""
    # Dropping keeps queues finite at any load.
    keeps_all = not summary.get("tasks_dropped")
    own_load, load = summary.get("local_load"), manifest.get("network_load", 0)
    if summary.get("nodes_overloaded"):
        yield _grown_backlog(manifest, summary)
    elif overloads_itself(summary):
        yield Finding(
            OverloadWarning,
            {"local_load": own_load},
            "the run cannot be steady: it offloaded nothing, and a node's own tasks are "
            f"{own_load:.3g} times what its CPU can do (local_load), so delays depend on the "
            "duration",
        )
    elif keeps_all and load >= 1 and has_steady_load(summary, manifest["scenario"]):
        yield Finding(
            ExcessLoadWarning,
            {"load": load},
            f"the run cannot be steady: the load is {load:.3g} times what all the CPUs together "
            "can do, so delays depend on the duration",
        )
    elif nodes := uncleared_nodes(manifest, summary):
        doubt = "tell a burst from an overload" if keeps_all else "show its steady state"
        yield Finding(
            UnclearedBacklogWarning,
            {"nodes": nodes},
            f"the backlog of {_named(nodes)} had not cleared when arrivals stopped, and the run "
            f"is too short to {doubt}; lengthen duration",
        )


def _grown_backlog(manifest: _Stored, summary: _Stored) -> Finding:
    jammed = manifest.get("jammed_nodes")
    nodes = jammed or manifest["overloaded_nodes"]
    named = _named(nodes) + (", which waits for a saturated radio or wire," if jammed else "")
    if has_steady_load(summary, manifest["scenario"]):
        text = (
            f"the run is not steady: the backlog of {named} grew beyond chance (nodes_overloaded). "
            "Delays depend on the duration, and no lasting system could have this energy_ratio"
        )
    else:
        text = (
            f"the backlog of {named} had not cleared when arrivals stopped (nodes_overloaded), "
            "and was left to the drain"
        )
    return Finding(OverloadWarning, {"nodes": nodes, "waits_to_be_sent": bool(jammed)}, text)


def _named(nodes: list[int]) -> str:
    more = f" and {len(nodes) - _MOST_NAMED} more" if len(nodes) > _MOST_NAMED else ""
    return f"node{'s' * (len(nodes) > 1)} {', '.join(map(str, nodes[:_MOST_NAMED]))}{more}"
