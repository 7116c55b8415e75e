"""What the page of a run or a study says, apart from how it looks."""

from __future__ import annotations

import json
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

from d2dsim.common.findings import Finding, noting
from d2dsim.records import Run
from d2dsim.records.groups import CLASS_FIGURES, GROUP_FIGURES, dotted_figures
from d2dsim.records.manifest import flat_keys
from d2dsim.records.run import format_figure
from d2dsim.records.window import Period
from d2dsim.report import run_plots, study_plots
from d2dsim.report.contest_plots import metric_against
from d2dsim.report.gaps import gap_to_floor
from d2dsim.report.style import axis_name, literal
from d2dsim.study import Contest, Study
from d2dsim.study.analysis.gaps import has_floor, is_estimated
from d2dsim.study.analysis.phrases import number
from d2dsim.study.analysis.tables import gap_table
from d2dsim.study.analysis.wording import scope
from d2dsim.study.contests.tables import scoreboard
from d2dsim.study.contests.wording import headline, notes, rows_by_condition
from d2dsim.study.folder import has_traces
from d2dsim.study.labels import INTERVAL, POLICY, format_value, label_of

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

__all__ = ["Contents", "Picture", "run_contents", "study_contents"]

_MOST_CURVES = 12
_METHOD = (
    "Every setting ran on the same seeds, so it met the same tasks and the same channel. "
    "“vs best” is the mean of the differences seed by seed, with Student's 95% interval, "
    "widened for skewness if they are delays. “energy_ratio” is the mean of the runs' ratios, and "
    "“pooled” all their energy over all their local energy. "
    "A setting is “tied” if it cannot be told from the best after Bonferroni's correction for the "
    "number of settings and is within 5% of it, and “undecided” if it is further away. "
    "“p95” is the mean of the runs' 95th percentiles of delay, and “lost” the "
    "share of tasks lost. A setting whose backlogs grow, or had not cleared, is marked, and is "
    "never best over a stable one. Nor is one that is “incomplete”, having dropped or left over "
    "1% of its tasks. A “reference” is another controller, and is not ranked."
)
_CONTEST_METHOD = (
    "Every controller ran on the same seeds, so it met the same tasks and the same channel. "
    "“vs best” is the mean of the differences seed by seed, with its 95% interval. A controller is "
    "“tied” if it cannot be told from the best after Bonferroni's correction for all the "
    "comparisons and is within 5% of it, and “undecided” if it is further away. "
    "“delay” is the mean over completed tasks, and “undone” the share of tasks "
    "dropped, lost or unfinished. “pareto” marks a stable controller that no other beats on both "
    "energy_ratio and delay. A controller whose backlogs grow, or that is “incomplete” for leaving "
    "over 1% of its tasks, is marked and never wins."
)
_TUNED_METHOD = (
    "Only the contenders got more runs. “vs best” is the mean difference on the seeds that both "
    "have run, with Student's 95% interval; the means are carried over by such differences to the "
    "same seeds. The fresh seeds are not in this table."
)

#: The titles of a table's columns, and its rows.
_Rows = tuple[list[str], list[list[str]]]


@dataclass(frozen=True)
class Picture:
    """One plot of a page, which `draw` puts on the Axes that it is given."""

    title: str
    caption: str
    draw: Callable[[Axes], Any]
    #: The numbers behind it, as text.
    table: pd.DataFrame | None = None
    #: The name of its column-width PDF in the study's folder, if it has one of its own.
    pdf: str | None = None


@dataclass(frozen=True)
class Contents:
    """The parts of a page, as plain text that is still to be escaped."""

    title: str
    kind: str
    conclusion: list[str]
    caveats: list[str]
    table: pd.DataFrame
    method: str
    pictures: list[Picture]
    scenario: dict[str, str]
    #: Each is a header and its rows.
    sensitivity: tuple[list[str], list[list[str]]] | None = None
    groups: _Rows | None = None
    classes: _Rows | None = None
    #: A contest's wins and losses, which follow its conclusion, and a note on them.
    scoreboard: pd.DataFrame | None = None
    scoreboard_note: str = ""


def study_contents(study: Study, metric: str, by: Sequence[str]) -> Contents:
    """The page of a study. Raises InputError as `Study.compare` does."""
    varied, method = dict.fromkeys(study.keys, "(varied)"), _METHOD
    if isinstance(study, Contest):
        varied = dict.fromkeys([*study.conditions, POLICY, "control.optimizer"], "(varied)")
        varied |= dict.fromkeys([INTERVAL] if study.trials.settings else [], "(varied)")
        method = _CONTEST_METHOD
    contents = Contents(
        title=study.name,
        kind=scope(study),
        conclusion=study.conclusion(metric, by=by),
        caveats=study.caveats(metric, by=by),
        table=study.readable(metric, by),
        method=_TUNED_METHOD if study.tuning else method,
        pictures=[] if study.runs.empty else _study_pictures(study, metric, by),
        scenario=_scenario_keys(study) | varied,
        sensitivity=_sensitivity(study.sensitivity_of(metric)),
    )
    if not isinstance(study, Contest) or study.runs.empty:
        return contents
    table = study.compare(metric, against=study.reference, warn=False)
    return replace(
        contents,
        conclusion=[headline(study, rows_by_condition(study, table), metric, study.reference)],
        scoreboard=scoreboard(study, table, study.reference),
        scoreboard_note=" ".join(notes(study, table, metric)),
    )


def _sensitivity(table: pd.DataFrame | None) -> tuple[list[str], list[list[str]]] | None:
    if table is None or table.empty:
        return None
    return ["key", "value", "best there", "holds for", "does not hold for", "undecided for"], [
        [key, format_value(key, value), best, *(names or "-" for names in named)]
        for key, value, best, _, *named in table.to_numpy()
    ]


def _study_pictures(study: Study, metric: str, by: Sequence[str]) -> list[Picture]:
    def picture(title: str, caption: str, plot: Callable[..., Any], **options: Any) -> Picture:
        return Picture(title, caption, partial(plot, study, metric=metric, **options))

    if isinstance(study, Contest):
        return _contest_pictures(study, metric)
    pictures = []
    intervals = {setting.values.get(INTERVAL) for setting in study.settings}
    few_curves = len(study.settings) <= _MOST_CURVES * len(intervals)
    if INTERVAL in study.keys and len(study.keys) == 3:
        caption = (
            f"Each cell has the best interval, in brackets those tied with it, and its {metric}. "
            "An asterisk marks the edge of the intervals tried, a question mark that another "
            "is undecided, and a dagger that none is stable."
        )
        pictures.append(picture("The best interval", caption, study_plots.best_interval_map))
    if INTERVAL in study.keys and few_curves:
        caption = (
            "The band is the 95% interval of the paired difference from the table's best (a star)."
        )
        pictures.append(
            picture("Against the interval", caption, study_plots.energy_against_interval, by=by)
        )
    if has_floor(table := study.ranking(metric, by)):
        meaning = (
            "This floor is an estimate of the least that a controller with finite queues spends"
            if is_estimated(study)
            else "No controller with finite queues spends less than the floor"
        )
        caption = (
            f"{meaning} in the long run. It is "
            "the mean over the replications, each for its own loads. Radio and computing are "
            "counted beyond the floor's own, so either may be negative; the parts add up."
        )
        draw = partial(gap_to_floor, study)
        pictures.append(Picture("The gap to the floor", caption, draw, gap_table(table)))
    caption = "Paired 95% intervals. Hollow: tied with the best. Grey: undecided."
    if by:
        caption += f" As in the table, each value of {' and '.join(by)} has its own best."
    if not (by and pictures):
        pictures.append(
            picture("Differences from the best", caption, study_plots.differences, by=by)
        )
    if INTERVAL not in study.keys or few_curves:
        caption = "Each point is a setting's mean over the replications."
        pictures.append(picture("Against delay", caption, study_plots.energy_against_delay, by=by))
    return pictures


def _contest_pictures(study: Contest, metric: str) -> list[Picture]:
    figures = {metric: "metric", "energy_ratio": "energy", "mean_delay_s": "delay"}
    figures |= {"undone_share": "undone"} if study.runs["undone_share"].any() else {}
    caption = (
        "Each controller's mean, with its 95% interval over the seeds. Controllers share seeds, so "
        "the table's paired differences can part two whose intervals overlap."
    )
    pictures = [
        Picture(
            axis_name(name), caption, partial(metric_against, study, name), pdf=f"contest-{file}"
        )
        for name, file in (figures | {metric: "metric"}).items()
    ]
    last = study.setting(study.runs["setting"].iloc[-1])
    at = {key: last.values[key] for key in study.conditions}
    where = f" with {label_of(at)}" if at else ""
    caption = "A ring marks a controller that no other beats on both."
    draw = partial(study_plots.energy_against_delay, study, delay="mean_delay_s", at=at)
    pictures.append(
        Picture(
            f"Energy against delay{where}", caption, _titled(draw, at), pdf="contest-energy-delay"
        )
    )
    shown = study.select(at=at)[:_MOST_CURVES]
    runs = [(s, entry) for s, entry in study.entries() if s in shown and not entry.error]
    if study.path and all(has_traces(study.path, entry.key) for _, entry in runs):
        labels = list(dict.fromkeys(setting.label for setting, _ in runs))
        if study.run(labels[0], runs[0][1].replication).has("tasks"):
            draw = partial(run_plots.delay_distribution, study, settings=labels)
            caption = "The tasks of all seeds that were completed."
            pictures.append(
                Picture(f"Delays{where}", caption, _titled(draw, at), pdf="contest-delay-cdf")
            )
    return pictures


def _titled(draw: Callable[..., Any], at: dict[str, Any]) -> Callable[..., Any]:
    """A PDF has no heading, so the figure itself must say which varied values it is for."""
    return lambda ax: draw(ax=ax).title.set_text(literal(label_of(at), 40) if at else "")


_RUN_PICTURES: list[tuple[str, str, str, Callable[..., Any]]] = [
    ("energy", "Energy over time", "Mean power of all nodes, by kind.", run_plots.energy_over_time),
    ("tasks", "Delay", "From arrival to result.", run_plots.delay_distribution),
    ("energy", "Backlog", "Work waiting at each node.", run_plots.backlog_by_node),
    (
        "links",
        "How plans age",
        "A rate can exceed the plan when the links that it expected to interfere are silent.",
        run_plots.rate_against_age,
    ),
    ("links", "Links", "Each bar is a link; the number is its receiver.", run_plots.link_timeline),
]


def run_contents(run: Run, window: Period | None = None) -> Contents:
    """The page of a run or of a `window` of it, with a plot for each table that it kept."""
    import pandas as pd

    ends = {} if window is None else asdict(window)
    warned: list[Finding] = []
    with noting(warned):
        summary = run.summarize(**ends) if ends else run.summary
    of_parts = dotted_figures(run.manifest)
    if window is not None:
        of_parts = {name: summary.pop(name) for name in of_parts}
    figures = [(name, format_figure(v)) for name, v in summary.items() if v is not None]
    on_channel = run.scenario.radio.link_rate is None
    return Contents(
        title=f"{run.manifest['scenario']['name']} {window or ''}".strip(),
        kind="One run",
        conclusion=_run_conclusion(run, summary),
        caveats=[*_run_caveats(run), *map(str, warned)],
        table=pd.DataFrame(figures, columns=["summary", "value"]),
        method="One run is one draw of hardware, tasks and channel; compare settings in a study.",
        pictures=[
            Picture(title, caption, partial(plot, run, **ends))
            for table, title, caption, plot in _RUN_PICTURES
            if run.has(table) and (plot is not run_plots.rate_against_age or on_channel)
        ],
        scenario=_scenario_keys(run),
        groups=_breakdown(run, "groups", of_parts),
        classes=_breakdown(run, "classes", of_parts),
    )


def _breakdown(run: Run, kind: str, figures: dict[str, Any]) -> _Rows | None:
    """A column for each of the run's "groups" or "classes", without the figures that none has."""
    if not (owners := run.manifest.get(kind)):
        return None
    rows = {"nodes": run.by_group()["nodes"].tolist()} if kind == "groups" else {}
    for name in GROUP_FIGURES if kind == "groups" else CLASS_FIGURES:
        rows[name] = [figures[f"{owner}.{name}"] for owner in owners]
    kept = [n for n, values in rows.items() if any(values) or (n == "miss_rate" and 0 in values)]
    shown = [[name, *map(format_figure, rows[name])] for name in kept]
    return ["figure", *owners], shown


def _run_conclusion(run: Run, summary: dict[str, Any]) -> list[str]:
    if not run.finished:
        return ["This run is unfinished, so it has no summary yet."]
    if summary["energy_ratio"] is None:
        return ["No task arrived."]
    forgone = ", counting undone work at that cost" if summary["forgone_j"] else ""
    held = f", held {summary['epochs']:,} epochs," if summary["epochs"] else ""
    sentences = [
        f"The network spent {summary['energy_ratio']:.1%} of the energy of computing every task "
        f"where it arrived{', idle power aside' if summary['idle_j'] else ''}{forgone}.",
        f"It used {number(summary['total_j'])} J in all{held} and offloaded "
        f"{summary['offloaded_share']:.1%} of {summary['tasks_arrived']:,} tasks.",
    ]
    kinds = {"listen_j": "listening", "wire_j": "wires"}
    if spent := [f"{number(summary[k])} J on {name}" for k, name in kinds.items() if summary[k]]:
        sentences.append(f"That includes {' and '.join(spent)}.")
    if summary["harvested_j"]:
        sentences.append(
            f"It harvested {number(summary['harvested_j'])} J, of which full batteries spilled "
            f"{summary['spilled_j'] / summary['harvested_j']:.1%}."
        )
    if summary["mean_delay_s"] is not None:
        mean, p95 = number(summary["mean_delay_s"]), number(summary["p95_delay_s"])
        sentences.append(
            f"Mean delay was {mean} s, and 95% of finished tasks took at most {p95} s."
        )
    if summary["cost_j"] is not None and run.scenario.control.delay_price:
        sentences.append(
            f"With delays and drops priced, its cost was {number(summary['cost_j'])} J."
        )
    return sentences


def _run_caveats(run: Run) -> list[str]:
    if not run.finished:
        return ["the plots stop early; continue the run with --resume"]
    caveats = [finding.text for finding in run.findings]
    log = run.manifest["scenario"]["log"]
    if log["task_every"] > 1 or log["epoch_every"] > 1:
        caveats.append("the tables were thinned, so plots show a sample; the summary counts all")
    return caveats


def _scenario_keys(results: Run | Study) -> dict[str, str]:
    return {
        key: value if isinstance(value, str) else json.dumps(value)
        for key, value in flat_keys(results.manifest["scenario"]).items()
        if value not in (None, [])
    }
