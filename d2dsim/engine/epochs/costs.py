"""What epochs and beam refreshes cost, in joules. None of it comes from wall time."""

from collections.abc import Sequence

from d2dsim.scenario import Scenario

__all__ = ["epoch_cost", "refresh_cost"]

#: Nodes by number or, as a count, the first so many.
Nodes = int | Sequence[int]


def _antennas(scenario: Scenario, nodes: Nodes) -> list[int]:
    counts, numbers = scenario.network.antennas, range(nodes) if isinstance(nodes, int) else nodes
    return [counts] * len(numbers) if isinstance(counts, int) else [counts[k] for k in numbers]


def _coefficients(antennas: list[int]) -> int:
    """Of the matrices between every two of these nodes."""
    return sum(antennas) ** 2 - sum([count * count for count in antennas])


def epoch_cost(scenario: Scenario, nodes: Nodes) -> float:
    """A full epoch among the present `nodes`, which measures every distinct subchannel."""
    control = scenario.control
    if not (control.pilot_energy or control.feedback_energy):
        return control.epoch_energy
    antennas = _antennas(scenario, nodes)
    pilots = control.pilot_energy * sum(antennas)
    feedback = control.feedback_energy * _coefficients(antennas)
    return control.epoch_energy + scenario.distinct_channels * (pilots + feedback)


def refresh_cost(
    scenario: Scenario,
    nodes: Nodes,
    subchannels: Sequence[int],
    pairs: Sequence[tuple[int, int]] | None = None,
) -> float:
    """New beams for links on these subchannels: their own and their co-channel matrices only.

    Without `pairs`, each link has two nodes of its own.
    """
    control, pilots, coefficients = scenario.control, 0, 0
    pairs = pairs or [(2 * n, 2 * n + 1) for n in range(len(subchannels))]
    for band in set(subchannels):
        sharing = [pair for pair, own in zip(pairs, subchannels, strict=True) if own == band]
        sending = sum(_antennas(scenario, [tx for tx, _ in sharing]))
        pilots += sending
        coefficients += sending * sum(_antennas(scenario, list({rx for _, rx in sharing})))
    fixed = control.refresh_energy
    if fixed is None:
        whole = _coefficients(_antennas(scenario, nodes)) * scenario.distinct_channels
        fixed = control.epoch_energy * coefficients / whole
    return fixed + control.pilot_energy * pilots + control.feedback_energy * coefficients
