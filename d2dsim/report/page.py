"""The report: one HTML file that needs nothing else, with the conclusion first."""

from __future__ import annotations

import base64
import io
import os
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING

from d2dsim.common.paths import user_path
from d2dsim.errors import InputError
from d2dsim.records import Run
from d2dsim.records.folder import REPORT_SIGNATURE, is_report, replacing
from d2dsim.records.window import Period, Time, checked_window
from d2dsim.report.contents import Contents, Picture, run_contents, study_contents
from d2dsim.report.style import COLUMN, SIZE, save_figure
from d2dsim.study import Study
from d2dsim.study.spreadsheet import write_csv

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["write_report"]

_MOST_ROWS = 500
# A longer table would push the plots out of sight, so it follows them.
_SHORT_TABLE = 16
_CLASS_NOTE = (
    '<p class="note">Joules are what was spent on the tasks of a class. Epochs, listening and '
    "idling belong to no class.</p>"
)
_GROUP_NOTE = (
    '<p class="note">Joules are what a group\'s own nodes spent or gained. Counts, delays, shares, '
    "local_j and cost_j are of the tasks that arrived at them.</p>"
)
# Inches: a column, with room for a legend of many controllers.
_TALL_COLUMN = (COLUMN[0], 3.1)
_OUTCOME_CLASSES = {"wins": "wins", "best": "wins", "tied": "wins", "loses": "loses"}
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1d2430; background: #fff;
  max-width: 62rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h1 { margin: 0 0 1rem; line-height: 1.2 }
h2 { font-size: 1.15rem; margin: 2rem 0 .5rem }
.note, figcaption { color: #566070; font-size: .9rem; margin: .4rem 0 }
.conclusion, .warning { padding: .7rem 1rem; margin: .6rem 0; border-left: 4px solid }
.conclusion { background: #eef5fb; border-color: #0173b2 }
.conclusion p { margin: .25rem 0 }
.conclusion p:first-child { font-size: 1.15rem; font-weight: 600 }
.warning { background: #fff6e5; border-color: #de8f05 }
.scroll { overflow-x: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; font-size: .92rem }
th, td { padding: .25rem .55rem; text-align: right; border-bottom: 1px solid #dde2e8;
  white-space: nowrap }
th:first-child, td:first-child, details td { text-align: left }
td:first-child, details td { white-space: normal; min-width: 5rem }
tr.best { background: #eef5fb; font-weight: 600 }
.board th, .board td { text-align: left }
td.wins { background: #e3f3e6 }
td.loses { background: #fbe7e4 }
figure { margin: 0; break-inside: avoid }
img { width: 100%; max-width: 52rem; height: auto }
details { margin: 2rem 0 }
summary { cursor: pointer; font-weight: 600 }
"""


def write_report(
    results: Run | Study,
    path: str | os.PathLike[str] | None = None,
    *,
    metric: str | None = None,
    by: Sequence[str] | None = None,
    start: Time = None,
    end: Time = None,
) -> Path:
    """Write a run's or a study's report as one HTML page, and return its path.

    By default the page is report.html in the folder of the results. With `start` or `end` it is of
    that window of time, has a name such as report-from-8h-to-18h.html, and nothing goes beside it.

    `metric` (default: the study's own) and `by` are as in `Study.conclusion`. In a study's own
    folder, the tables go beside the page
    (comparison.csv, comparison.tex, sensitivity.csv), and so does the first plot
    (energy.png, and energy.pdf for a column), or every plot of a contest (`contest-*.pdf`). Raises
    InputError rather than replace a file that is not a report.

    Example:
        >>> d2dsim.report.write_report(d2dsim.simulate("quickstart"), "report.html").name
        'report.html'
    """
    if not isinstance(results, Run | Study):
        raise InputError(
            f"a report is of one run or study, not of {type(results).__name__}; for the standard "
            "contest, give one of its `contests`"
        )
    if path is None and results.path is None:
        raise InputError("these results have no folder; give the report a path")
    window = None if start is None and end is None else Period(*checked_window(start, end))
    if isinstance(results, Study):
        results = results if window is None else results.during(start, end)
        window = results.window
    target = Path(results.path or "", _name_for(window)) if path is None else user_path(path)
    _refuse_other_file(target)
    metric = metric or getattr(results, "metric", Study.metric)
    if isinstance(results, Study):
        if results.tuning and (by or metric != "energy_ratio"):
            raise InputError("tune compares energy_ratio alone; use compare for another metric")
        by = results.conditions if by is None else by
        contents = study_contents(results, metric, by)
    else:
        contents = run_contents(results, window)
    images = [_render(picture) for picture in contents.pictures]
    target.parent.mkdir(parents=True, exist_ok=True)
    with replacing(target) as file:
        file.write(_page(contents, images).encode(errors="replace"))
    if isinstance(results, Study) and path is None and window is None and images:
        table = results.ranking(metric, by or ())
        write_csv(table.assign(metric=metric), target.with_name("comparison.csv"))
        with replacing(target.with_name("comparison.tex")) as file:
            file.write(results.to_latex(metric, by=by).encode(errors="replace"))
        if (tested := results.sensitivity_of(metric)) is not None:
            write_csv(tested.assign(metric=metric), target.with_name("sensitivity.csv"))
        figures = {picture.pdf: picture for picture in contents.pictures if picture.pdf}
        if not figures:
            target.with_name("energy.png").write_bytes(images[0])
        for name, picture in (figures or {"energy": contents.pictures[0]}).items():
            with _drawn(picture, _TALL_COLUMN if figures else COLUMN) as ax:
                save_figure(ax, target.with_name(f"{name}.pdf"))
    return target


def _name_for(window: Period | None) -> str:
    words = re.sub(r"(?<=\d) (?!to)", "", f"report {window or ''}").split()
    return "-".join(words) + ".html"


def _refuse_other_file(target: Path) -> None:
    if target.is_dir():
        raise InputError(f"{target} is a folder; name a file, such as {target / 'report.html'}")
    if target.exists() and target.stat().st_size and not is_report(target):
        raise InputError(f"{target} exists and is not a d2dsim report; choose another name")


def _render(picture: Picture) -> bytes:
    image = io.BytesIO()
    with _drawn(picture, SIZE) as ax:
        ax.figure.figure.savefig(image, format="png", dpi=170)
    return image.getvalue()


@contextmanager
def _drawn(picture: Picture, size: tuple[float, float]) -> Iterator[Axes]:
    import seaborn as sns
    from matplotlib.figure import Figure

    with sns.axes_style("whitegrid", {"grid.color": "0.9"}), warnings.catch_warnings():
        # A letter that the font lacks prints as a box; the tables have the name in full.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        ax = Figure(figsize=size, layout="constrained").subplots()
        picture.draw(ax)
        yield ax


def _page(contents: Contents, images: Sequence[bytes]) -> str:
    figures = [
        f"<h2>{escape(picture.title)}</h2><figure>"
        f'<img alt="{escape(picture.title)}" '
        f'src="data:image/png;base64,{base64.b64encode(image).decode()}">'
        f"<figcaption>{escape(picture.caption)}</figcaption></figure>"
        + (
            ""
            if picture.table is None
            else _table(list(picture.table), picture.table.to_numpy().tolist())
        )
        for picture, image in zip(contents.pictures, images, strict=True)
    ]
    rows = contents.table.head(_MOST_ROWS).to_numpy().tolist()
    cut = f" Only the first {_MOST_ROWS} rows are shown." if len(contents.table) > len(rows) else ""
    numbers = (
        f"<h2>The numbers</h2>{_table(list(contents.table), rows)}"
        f'<p class="note">{escape(contents.method + cut)}</p>'
    )
    keys = _table(["key", "value"], list(contents.scenario.items()))
    place = 1 if len(rows) <= _SHORT_TABLE else len(figures)
    parts = [
        f'<!DOCTYPE html><html lang="en"><head><meta charset="utf-8">{REPORT_SIGNATURE}',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        f"<title>{escape(contents.title)}: d2dsim report</title><style>{_STYLE}</style></head>",
        f'<body><p class="note">d2dsim report · {escape(contents.kind)}</p>',
        f'<h1>{escape(contents.title)}</h1><div class="conclusion">',
        *(f"<p>{escape(sentence)}</p>" for sentence in contents.conclusion),
        "</div>",
        _scoreboard(contents),
        *(f'<p class="warning"><b>Warning:</b> {escape(c)}.</p>' for c in contents.caveats),
        f"<h2>By group</h2>{_table(*contents.groups)}{_GROUP_NOTE}" if contents.groups else "",
        f"<h2>By class</h2>{_table(*contents.classes)}{_CLASS_NOTE}" if contents.classes else "",
        *figures[:place],
        numbers if rows else "",
        f"<h2>Under other rules</h2>{_table(*contents.sensitivity)}"
        if contents.sensitivity
        else "",
        *figures[place:],
        f"<details><summary>The scenario, in SI units</summary>{keys}</details></body></html>",
    ]
    return "\n".join(parts)


def _scoreboard(contents: Contents) -> str:
    """A table whose cells are coloured by their first word, and its note."""
    if (board := contents.scoreboard) is None:
        return ""

    def cell(text: str) -> str:
        outcome = _OUTCOME_CLASSES.get(re.split(r"\W", text)[0], "level")
        return f'<td class="{outcome}">{escape(text)}</td>'

    header = "".join(f"<th>{escape(name)}</th>" for name in board)
    rows = "".join(
        f"<tr><td>{escape(name)}</td>{''.join(map(cell, outcomes))}</tr>\n"
        for name, *outcomes in board.to_numpy()
    )
    table = f'<div class="scroll"><table class="board"><tr>{header}</tr>{rows}</table></div>'
    return f'{table if rows else ""}<p class="note">{escape(contents.scoreboard_note)}</p>'


def _table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    def line(cells: Sequence[str], tag: str) -> str:
        start = '<tr class="best">' if cells and cells[-1].split(",")[0] == "best" else "<tr>"
        return start + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    body = "\n".join(line(row, "td") for row in rows)
    return f'<div class="scroll"><table>{line(header, "th")}{body}</table></div>'
