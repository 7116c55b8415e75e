"""The figures of a summary in words, for the axes of plots."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.axis import Axis

__all__ = ["metric_in_words", "tick_shares"]

_NAMES = {
    "energy_ratio": "Energy / all-local energy",
    "total_j": "Total energy (J)",
    "battery_powered_j": "Energy of nodes on batteries (J)",
    "compute_j": "Computing energy (J)",
    "transmit_j": "Transmitted energy (J)",
    "circuit_j": "Radio circuits' energy (J)",
    "control_j": "Energy of epochs (J)",
    "listen_j": "Listening energy (J)",
    "wire_j": "Energy of wires (J)",
    "idle_j": "Idle energy (J)",
    "idle_w": "Idle power (W)",
    "harvested_j": "Harvested energy (J)",
    "spilled_j": "Spilled energy (J)",
    "wasted_j": "Wasted energy (J)",
    "local_j": "All-local energy (J)",
    "forgone_j": "Local energy of undone tasks (J)",
    "p50_delay_s": "Median delay (s)",
    "p95_delay_s": "95th percentile of delay (s)",
    "p99_delay_s": "99th percentile of delay (s)",
    "offloaded_share": "Tasks offloaded",
    "lost_share": "Tasks lost",
    "dropped_share": "Tasks dropped",
    "undone_share": "Tasks undone",
    "miss_rate": "Deadlines missed",
    "lifetime_s": "Time to the first death (s)",
    "nodes_dead": "Nodes that died",
    "epochs_unproved": "Epochs without a proof",
    "end_s": "End of the run (s)",
}
_UNITS = {"j": "J", "s": "s", "w": "W", "bps": "bit/s"}


def metric_in_words(metric: str) -> str:
    """Such as "phone: Deadlines missed" for "phone.miss_rate".

    Any other name is spelt out, so that a user's "peak_w" becomes "Peak (W)".
    """
    owner, _, figure = metric.rpartition(".")
    stem, _, end = figure.rpartition("_")
    spelt = f"{stem} ({_UNITS[end]})" if stem and end in _UNITS else figure
    spelt = spelt.replace("_", " ").strip() or figure
    words = _NAMES.get(figure, spelt[:1].upper() + spelt[1:])
    return f"{owner}: {words}" if owner else words


def tick_shares(axis: Axis, metric: str) -> None:
    """Write the ticks in per cent, if the metric is a share."""
    if metric.endswith(("_share", "miss_rate", "error_rate")):
        axis.set_major_formatter(lambda share, _: f"{share * 100:.6g}%")
