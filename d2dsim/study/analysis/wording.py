"""A study's findings in words, and its table as people read it."""

from __future__ import annotations

import html
import itertools
import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from d2dsim.records.caveats import overloads_itself
from d2dsim.records.groups import figure_of
from d2dsim.study.analysis.caveats import listed
from d2dsim.study.analysis.comparison import MORE_IS_BETTER, unstable
from d2dsim.study.analysis.gaps import causes_in, floor_sentences, has_drops, has_floor
from d2dsim.study.analysis.one_plan import meaning_of_never
from d2dsim.study.analysis.samples import WITH_IDLE
from d2dsim.study.analysis.stability import backlog_fault, grows, unstable_word
from d2dsim.study.base import StudyRuns
from d2dsim.study.design import groups_of
from d2dsim.study.labels import ALL_LOCAL, INTERVAL, NEVER, format_value, label_of, short_names
from d2dsim.study.settings import is_adaptive

if TYPE_CHECKING:
    import pandas as pd

__all__ = [
    "BASELINES",
    "MORE_SEEDS",
    "Footnote",
    "as_html",
    "conclusion",
    "gap_table",
    "heading_of",
    "interval_ranges",
    "is_restricted",
    "joined",
    "number",
    "readable_table",
    "scope",
    "span",
    "standing",
]

#: What the baselines' labels stand for.
BASELINES = {NEVER: "never re-optimising", ALL_LOCAL: "computing locally"}

MORE_SEEDS = "Run more seeds with --replications to settle what is undecided."

_MOST_GROUPS = 12


class Footnote(str):
    """A sentence that does not bear on the answer. The report has it, and commands leave it out."""


def number(value: float) -> str:
    """Four figures, or a dash for no value."""
    if math.isnan(value):
        return "-"
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:#.4g}"


def span(low: float, high: float) -> str:
    """The ends of an interval, or a dash for none."""
    return "-" if math.isnan(low) else f"{number(low)} to {number(high)}"


def joined(phrases: Sequence[str], word: str = "and") -> str:
    """Such as "a, b and c"."""
    return f" {word} ".join(filter(None, [", ".join(phrases[:-1]), *phrases[-1:]]))


def interval_ranges(tried: Iterable[float], chosen: Collection[float]) -> str:
    """Such as "1 s or 5 to 10 s": a range spans no interval that was tried and not chosen."""
    ranges = []
    for inside, stretch in itertools.groupby(sorted(tried), chosen.__contains__):
        names = [format_value(INTERVAL, x) for x in stretch]
        if inside:
            first = names[0].removesuffix(f" {names[-1].rpartition(' ')[2]}")
            ranges.append(f"{first} to {names[-1]}" if len(names) > 1 else names[0])
    return joined(ranges, "or")


def scope(study: StudyRuns) -> str:
    """The study's size, and what became of its tasks."""
    size = f"{len(study.settings)} settings, {len(study.runs):,} runs"
    if study.runs.empty:
        return size
    arrived, completed = (study.runs[name] for name in ("tasks_arrived", "tasks_completed"))
    missing = arrived.sum() - completed.sum()
    fate = f"{missing:,} in all dropped, lost or unfinished" if missing else "all completed"
    about = "" if arrived.nunique() == 1 else "about "
    return f"{size}, {about}{arrived.mean():,.0f} tasks a run, {fate}"


def conclusion(study: StudyRuns, metric: str, by: Sequence[str]) -> list[str]:
    """See `Study.conclusion`."""
    if study.runs.empty:
        return ["No run has finished."]
    table = study.ranking(metric, by)
    winners = table[table["best"]].to_dict("records")
    if not winners:
        return [f"No replication has a {metric} for every setting."]
    if by:
        lead = f"The best setting at each value of {' and '.join(by)}, by {metric}:"
        shown = [_best_of_group(study, table, by, row) for row in winners[:_MOST_GROUPS]]
        more = len(winners) - len(shown)
        rest = [f"The table has {more} more groups."] if more else []
        if table["undecided"].any():
            rest.append(MORE_SEEDS)
        rest += meaning_of_never(study, table)
        return [lead, *shown, *rest, *_stability(study, table, metric), *_measure(table, metric)]
    best = winners[0]
    return [
        *_none_stable(study, table),
        _headline(study, table, best, metric),
        *_margins(table, metric),
        *_ties(table, best),
        *_undecided(table),
        *meaning_of_never(study, table),
        *_stability(study, table, metric, best),
        *_measure(table, metric, best),
        *map(Footnote, floor_sentences(study, table, best) if metric == "energy_ratio" else ()),
    ]


def _headline(study: StudyRuns, table: pd.DataFrame, best: Mapping[str, Any], metric: str) -> str:
    """It leads with all that are tied, since luck decides which of those comes first."""
    leaders = table[table["tied"]]
    if study.keys == [INTERVAL] and not is_adaptive(study.design.scenario["control"]):
        subject = f"It is best {', or '.join(_advice(table, leaders))}"
    elif len(leaders) > 1:
        names = leaders.sort_values("difference", key=abs)["setting"]
        subject = f"The best settings are {listed(names)}"
    else:
        subject = f"The best setting is {best['setting']}"
    evidence = f"95% interval {span(best['mean_low'], best['mean_high'])}, {best['replications']}"
    if math.isnan(best["mean_low"]):
        evidence = f"{best['replications']} identical"
    evidence = f"{evidence} replications" if best["replications"] > 1 else "one replication"
    if best["mean_low"] == best["mean_high"]:
        evidence = "by definition"
    if table["undecided"].any():
        subject = f"So far {subject[0].lower()}{subject[1:]}"
    which = f" for {best['setting']}" if len(leaders) > 1 else ""
    name = f"the restricted mean of {metric}" if is_restricted(table) else metric
    return f"{subject}: {name} is {number(best['mean'])}{which} ({evidence}){_lost(best)}."


def _advice(table: pd.DataFrame, leaders: pd.DataFrame) -> Iterator[str]:
    tried = table.loc[~table["setting"].isin(BASELINES), INTERVAL]
    chosen = leaders.loc[~leaders["setting"].isin(BASELINES), INTERVAL]
    if len(chosen):
        yield f"to re-optimise every {interval_ranges(tried, set(chosen))}"
    if NEVER in set(leaders["setting"]):
        yield "never to re-optimise"
    if ALL_LOCAL in set(leaders["setting"]):
        yield "to compute every task locally"


def _margins(table: pd.DataFrame, metric: str) -> Iterator[str]:
    contends = table["tied"] | table["undecided"]
    beaten = table[table["setting"].isin(BASELINES) & ~contends & (table["mean"] > 0)]
    # One that is not stable is never tied, however good its mean.
    sign, end = (
        (-1, "difference_high") if figure_of(metric) in MORE_IS_BETTER else (1, "difference_low")
    )
    worse = sign * beaten[end].fillna(beaten["difference"]) > 0
    beaten = beaten[worse | ~unstable(beaten)]
    side = "above" if figure_of(metric) in MORE_IS_BETTER else "below"
    margins = [
        f"{abs(row['difference']) / row['mean']:.1%} {side} {BASELINES[row['setting']]}"
        for row in beaten.to_dict("records")
    ]
    if margins:
        yield f"That is {joined(margins)}."


def _ties(table: pd.DataFrame, best: Mapping[str, Any]) -> Iterator[str]:
    tied = table[table["tied"] & ~table["best"]]
    if tied.empty:
        rivals = table["mean"][~_barred(table)].count()
        if rivals > 1 and not table["undecided"].any():
            which = "setting" if rivals == table["mean"].count() else "stable setting"
            yield Footnote(f"Every other {which} is worse, after correcting for their number.")
    elif not tied["difference"].any():
        yield f"It has the very same mean as {listed(tied['setting'])}."
    else:
        names = listed(tied["setting"])
        yield f"{best['setting']} cannot be told from {names}; more replications may part them."


def _undecided(table: pd.DataFrame) -> Iterator[str]:
    if names := list(table.loc[table["undecided"], "setting"]):
        yield (
            f"These seeds leave {listed(names)} undecided: not shown to be worse than the best, "
            "and not close to it. Run more seeds with --replications."
        )


def _barred(table: pd.DataFrame) -> pd.Series:
    """The rows of one group that could not be best, since others are stable and they are not."""
    return unstable(table) & ~unstable(table[table["best"]]).any()


def _none_stable(study: StudyRuns, table: pd.DataFrame) -> Iterator[str]:
    if not unstable(table[table["best"]]).any():
        return
    if unstable_word(study) == "unstable":
        yield "No setting is stable: backlogs grow in all, so what follows will not last."
    else:
        yield "No setting had cleared its backlog when arrivals stopped."


def _stability(
    study: StudyRuns, table: pd.DataFrame, metric: str, best: Mapping[str, Any] | None = None
) -> Iterator[str]:
    """Which settings were passed over, and where computing locally is overloaded."""
    runs = study.runs[study.runs["setting"] == ALL_LOCAL]
    overloaded = sum(map(overloads_itself, runs.to_dict("records")))
    passed = table.loc[unstable(table) & ~table["tied"] if best is None else _barred(table)]
    labels = [label for label in passed["setting"] if label != ALL_LOCAL or not overloaded]
    if labels:
        fault = backlog_fault(study)
        yield f"With {listed(labels)}, {fault}, and such a setting is never best over a stable one."
    if overloaded:
        sentence = (
            f"Computing locally overloads a node in {overloaded} of {len(runs)} networks, so its "
            "delays depend on the duration."
        )
        # The energy ratio of computing locally is 1, however long its queues grow.
        yield Footnote(sentence) if metric == "energy_ratio" else sentence
    if best is not None and best["stable"]:
        setting = study.setting(best["setting"])
        own = [e.summary for owner, e in study.entries() if owner is setting and not e.error]
        if best.get("overloaded_runs") or grows(own, setting, study.design.scenario):
            yield (
                f"With {setting.label}, some runs left a backlog that chance could just explain; "
                "more replications or a longer duration would show whether it is stable."
            )


def _measure(
    table: pd.DataFrame, metric: str, best: Mapping[str, Any] | None = None
) -> Iterator[str]:
    """What the means are means of, where there is more than one way to take them."""
    if metric == "energy_ratio" and table["pooled"].notna().any():
        if best is None:
            yield Footnote(
                "These are means of the runs' ratios; pooled is all energy over all local energy."
            )
        else:
            yield Footnote(
                f"{number(best['mean'])} is the mean of the runs' ratios; pooled, as all energy "
                f"over all local energy, it is {number(best['pooled'])}."
            )
    if figure_of(metric) in WITH_IDLE and "window_s" in table and table["window_s"].notna().any():
        yield "Idle energy is counted over one window: on each seed, until the last setting ends."


def heading_of(metric: str, table: pd.DataFrame) -> str:
    """The heading of a column of this table's means."""
    return f"{metric} (restricted)" if is_restricted(table) else metric


def is_restricted(table: pd.DataFrame) -> bool:
    """Whether the means of this table are of lifetimes cut off at a window."""
    return "censored" in table and bool(table["window_s"].lt(math.inf).any())


def _best_of_group(
    study: StudyRuns, table: pd.DataFrame, by: Sequence[str], row: Mapping[str, Any]
) -> str:
    best = study.setting(row["setting"])
    group = next(group for group in groups_of(study.settings, by) if best in group)
    choices = [key for key in study.keys if key not in by]
    rivals = []
    for column, words in (("tied", "tied with"), ("undecided", "undecided against")):
        marked = set(table.loc[table[column] & ~table["best"], "setting"])
        if names := [
            label_of({k: s.values[k] for k in choices}) for s in group if s.label in marked
        ]:
            rivals.append(f" ({words} {listed(names)})")
    doubt = (
        f"; every setting there is marked {unstable_word(study)}" if row["stable"] is False else ""
    )
    return (
        f"With {label_of({key: best.values[key] for key in by})}: "
        f"{label_of({key: best.values[key] for key in choices})}, at {number(row['mean'])}"
        f"{_lost(row)}{''.join(rivals)}{doubt}."
    )


def _lost(row: Mapping[str, Any]) -> str:
    shares = {fate: row[f"{fate}_share"] for fate in ("lost", "dropped")}
    fates = [f"{share * 100:.3g}% of tasks {fate}" for fate, share in shares.items() if share > 0]
    return f", with {' and '.join(fates)}" if fates else ""


def standing(row: Mapping[str, Any]) -> str:
    """The word "best", "tied" or "undecided" for a row of a comparison, or "" if it is none."""
    return next((word for word in ("best", "tied", "undecided") if row[word]), "")


def readable_table(study: StudyRuns, metric: str, by: Sequence[str]) -> pd.DataFrame:
    """The study's main table with text in every cell, for terminals and pages."""
    import pandas as pd

    if study.runs.empty:
        return pd.DataFrame()
    table = study.ranking(metric, by)
    places = _decimal_places(table)
    values = {setting.label: setting.values for setting in study.settings}

    mark = unstable_word(study)
    heading = heading_of(metric, table)
    pooled = metric == "energy_ratio" and "pooled" in table and table["pooled"].notna().any()

    def fixed(value: float, sign: str = "") -> str:
        return "-" if math.isnan(value) else f"{value:{sign},.{places}f}"

    def names(label: str) -> dict[str, str]:
        columns = short_names(study.keys)
        if len(columns) < 2:
            return {"interval" if INTERVAL in columns else "setting": label}
        return {name: format_value(key, values[label][key]) for key, name in columns.items()}

    def verdict(row: Mapping[str, Any]) -> str:
        rank = standing(row) or row.get("verdict", "")
        return ", ".join(filter(None, [rank, mark if row["stable"] is False else ""]))

    drops = has_drops(table)

    def ends(row: Mapping[str, Any]) -> str:
        low, high = row["difference_low"], row["difference_high"]
        return "-" if math.isnan(low) else f"{fixed(low, '+')} to {fixed(high, '+')}"

    rows = [
        {
            **names(row["setting"]),
            "runs": str(row["replications"]),
            heading: fixed(row["mean"]),
            **({"pooled": fixed(row["pooled"])} if pooled else {}),
            "vs best": "" if row["best"] else fixed(row["difference"], "+"),
            "paired 95%": "" if row["best"] else ends(row),
            "p95 (s)": number(row["p95_delay_s"]),
            "lost": "-" if math.isnan(row["lost_share"]) else f"{row['lost_share'] * 100:.3g}%",
            **({"dropped": f"{row['dropped_share'] * 100:.3g}%"} if drops else {}),
            "": verdict(row),
        }
        for row in table.to_dict("records")
    ]
    return pd.DataFrame(rows)


def gap_table(table: pd.DataFrame) -> pd.DataFrame:
    """Each setting's floor and its gap by cause, as text. It is empty if none has a floor."""
    import pandas as pd

    causes = causes_in(table) if has_floor(table) else {}
    rows = [
        {"setting": row["setting"], "energy_ratio": number(row["mean"])}
        | {"floor": number(row["floor"])}
        | {name: "-" if math.isnan(row[c]) else f"{row[c]:+.4f}" for c, name in causes.items()}
        | {"runs below": "-" if math.isnan(row["floor"]) else f"{row['below_floor']:.0f}"}
        for row in (table.to_dict("records") if has_floor(table) else ())
    ]
    return pd.DataFrame(rows)


def _decimal_places(table: pd.DataFrame) -> int:
    """Enough for four figures of the means, and up to three more to show a narrow interval."""
    size = table["mean"].abs().median()
    places = 3 - math.floor(math.log10(size)) if size > 0 else 3
    widths = table["difference_high"] - table["difference_low"]
    narrowest = widths[widths > 1e-9 * size].min()
    needed = 1 - math.floor(math.log10(narrowest)) if narrowest > 0 else 0
    return max(0, places, min(needed, places + 3))


def as_html(
    title: str, sentences: Sequence[str], caveats: Sequence[str], table: pd.DataFrame
) -> str:
    """A notebook's display. The classes stop MathJax from reading a `$` in a name."""
    notes = "".join(f"<li>Warning: {html.escape(caveat)}</li>" for caveat in caveats)
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><h4>{html.escape(title)}</h4>'
        f"<p>{html.escape(' '.join(sentences))}</p><ul>{notes}</ul>"
        f"{'' if table.empty else table.to_html(index=False, border=0, max_rows=60)}</div>"
    )
