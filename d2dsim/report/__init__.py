"""Plots, the HTML report, and the animated replay of a run.

Each plot takes a `Run` or a `Study`, draws on the matplotlib Axes `ax` or on a new figure, and
returns the Axes. A `label` names the curves, so that several results can share one Axes. In a plot
that cannot be overlaid, it is the title.
"""

from d2dsim.report.contest_plots import metric_against
from d2dsim.report.day_plots import best_interval_over_time
from d2dsim.report.gaps import gap_to_floor
from d2dsim.report.graph_plot import task_graph
from d2dsim.report.map import network_map
from d2dsim.report.page import write_report
from d2dsim.report.player import Replay, replay
from d2dsim.report.run_plots import (
    backlog_by_node,
    delay_distribution,
    energy_over_time,
    link_timeline,
    rate_against_age,
)
from d2dsim.report.study_plots import (
    best_interval_map,
    differences,
    energy_against_delay,
    energy_against_interval,
)
from d2dsim.report.style import column_axes, save_figure
from d2dsim.report.timeline import task_timeline

__all__ = [
    "Replay",
    "backlog_by_node",
    "best_interval_map",
    "best_interval_over_time",
    "column_axes",
    "delay_distribution",
    "differences",
    "energy_against_delay",
    "energy_against_interval",
    "energy_over_time",
    "gap_to_floor",
    "link_timeline",
    "metric_against",
    "network_map",
    "rate_against_age",
    "replay",
    "save_figure",
    "task_graph",
    "task_timeline",
    "write_report",
]
