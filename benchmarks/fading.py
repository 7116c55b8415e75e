"""What subchannels, uneven antennas and a city cost the channel, and its speed against Sionna's.

The comparison needs `pip install sionna-no-rt`.
"""

import sys
from collections.abc import Callable, Iterator

import numpy as np

from benchmarks.harness import Figure, best_seconds, in_new_process, peak_mebibytes, show
from d2dsim import Scenario, make_channel
from d2dsim.world import make_places
from d2dsim.world.wireless.beams import Beams
from d2dsim.world.wireless.channel import Channel
from d2dsim.world.wireless.fading_kernels import SINUSOIDS

TIMES = 200
# Sionna gets the best of these (batch, time steps), in its default single precision.
SHAPES = [(1, 16), (1, 64), (1, 256), (4, 64), (16, 16)]
SUBCHANNELS = 4
KINDS = {
    "jakes": {},
    "moving": {"layout.area": [50, 50], "movement.speed": 1.0},
    "block": {"channel.fading": "block", "channel.coherence": 0.1},
}


def channel_work(changes: dict[str, object]) -> dict[str, Callable[[], object]]:
    scenario = Scenario.load("quickstart", changes | {"radio.subchannels": SUBCHANNELS})
    channel, paths = make_channel(scenario), np.arange(SUBCHANNELS)
    beam = np.ones((SUBCHANNELS, channel.antennas), complex)
    beams = Beams.between(paths, paths + SUBCHANNELS, beam, beam, paths)
    return {
        "building": lambda: make_channel(scenario),
        "an estimate": lambda: [channel.estimate(1.0) for _ in range(10)],
        "a transfer": lambda: [channel.through(beams, 5, 64) for _ in range(10)],
    }


def selective_costs() -> Iterator[Figure]:
    for kind, changes in KINDS.items():
        flat = channel_work(changes)
        selective = channel_work(changes | {"channel.delay_spread": 1e-7})
        for name in flat:
            turns = [[best_seconds(work[name]) for work in (flat, selective)] for _ in range(15)]
            one, many = np.min(turns, axis=0)
            label = f"{kind} fading, {name}: {SUBCHANNELS} subchannels over flat"
            yield Figure(label, many / one, at_most=SUBCHANNELS)


def least_seconds(works: list[Callable[[], object]]) -> np.ndarray:
    return np.min([[best_seconds(work) for work in works] for _ in range(5)], axis=0)


def server_work(changes: dict[str, object], counts: list[int]) -> dict[str, Callable[[], object]]:
    """Of four paths, one goes to node 0."""
    nodes = {"network.nodes": len(counts), "network.antennas": counts}
    channel = make_channel(Scenario.load("quickstart", changes | nodes))
    real = (np.arange(max(counts)) < np.array(counts)[:, None]).astype(complex)
    rx = np.arange(4)
    beams = Beams.between(rx + 4, rx, real[rx + 4], real[rx])
    return {
        "an estimate": lambda: [channel.estimate(1.0) for _ in range(3)],
        "a transfer": lambda: [channel.through(beams, 5, 64) for _ in range(3)],
    }


def uneven_costs() -> Iterator[Figure]:
    for kind, changes in KINDS.items():
        works = [server_work(changes, counts) for counts in ([2] * 11, [16] + [2] * 10, [16] * 11)]
        for name in works[0]:
            few, uneven, many = least_seconds([work[name] for work in works])
            label = f"{kind} fading, {name}: one server, from all 2 to all 16"
            detail = f"{few / 3e-6:.0f}, {uneven / 3e-6:.0f} and {many / 3e-6:.0f} µs"
            yield Figure(label, 100 * (uneven - few) / (many - few), "%", at_most=15, detail=detail)


def city_seconds(changes: dict[str, object], nodes: int) -> dict[str, float]:
    """A call's time over 1,000 cells of ten nodes; a transfer has 2 own paths and 30 others."""
    side = 50 * (nodes / 10) ** 0.5
    city = {"network.nodes": nodes, "network.antennas": 4, "layout.area": [side, side]}
    city |= {"control.cell_size": 50, "channel.path_loss": "indoor", "channel.shadowing": "3gpp"}
    channel, rng = (
        make_channel(Scenario.load("quickstart", changes | city)),
        np.random.default_rng(0),
    )
    cells = [np.arange(10) + 10 * cell % nodes for cell in range(1000)]
    beam = np.full((32, 4), 0.5 + 0j)

    def estimates() -> None:
        for cell in cells:
            channel.estimate(1.0, channel.pairs_among(cell))

    senders = [np.append(cell[2:4], rng.integers(nodes, size=30)) for cell in cells]
    every = [
        Beams.between(tx, np.tile(cell[:2], 16), beam, beam)
        for tx, cell in zip(senders, cells, strict=True)
    ]

    def transfers() -> None:
        for beams in every:
            channel.through(beams, 5, 16)

    channel.through(Beams.between(cells[0][:1], cells[0][1:2], beam[:1], beam[:1]), 0, 1)
    channel.between(0.0, 0, 1)
    return {
        "an estimate of new pairs": best_seconds(estimates, 1),
        "an estimate again": best_seconds(estimates, 2),
        "a transfer on new paths": best_seconds(transfers, 1),
    }


def full_city_mebibytes() -> float:
    """What the largest kind of channel adds to a process, once it has had to forget pairs."""
    city = {"network.nodes": 10_000, "network.antennas": 4, "layout.area": [1600, 1600]}
    city |= {"control.cell_size": 50, "channel.path_loss": "indoor", "channel.shadowing": "3gpp"}
    scenario = Scenario.load("quickstart", KINDS["moving"] | city)
    make_channel(scenario.replace({"network.nodes": 300})).between(0.0, 0, 1)
    before, places = peak_mebibytes(), make_places(scenario)
    channel = Channel(scenario, places)
    for sender in range(70):
        channel.between(0.0, sender, np.arange(10_000))
    return peak_mebibytes() - before


def city_costs() -> Iterator[Figure]:
    for kind in ("jakes", "moving"):
        small, large = (city_seconds(KINDS[kind], nodes) for nodes in (10, 10_000))
        for name, seconds in large.items():
            label, detail = (
                f"{kind} fading, {name}: 10,000 nodes over 10",
                f"{seconds * 1e3:.0f} µs",
            )
            target = 2 if "again" in name else None
            yield Figure(label, seconds / small[name], at_most=target, detail=detail)
    mebibytes = in_new_process(full_city_mebibytes)
    yield Figure("a full channel of 10,000 walkers", mebibytes, "MiB", at_most=1.2 * 1024)


def our_rate() -> float:
    channel = make_channel(Scenario.load("quickstart"))
    size = channel.at(0.0).size

    def generate():
        for index in range(TIMES):
            channel.at(index * channel.step)

    return TIMES * size / best_seconds(generate, repeats=10)


def sionna_rate() -> float:
    import torch
    from sionna.phy.channel.tr38901 import TDL

    torch.set_num_threads(1)
    model = TDL(
        "A", 100e-9, 3.5e9, num_sinusoids=SINUSOIDS, min_speed=1.0, num_rx_ant=6, num_tx_ant=6
    )
    rates = []
    for shape in SHAPES:
        with torch.no_grad():
            size = model(*shape, 500.0)[0].numel()
            rates.append(size / best_seconds(lambda shape=shape: model(*shape, 500.0), repeats=10))
    return max(rates)


def measure() -> Iterator[Figure]:
    yield from selective_costs()
    yield from uneven_costs()
    yield from city_costs()
    ours = our_rate()
    yield Figure("fading coefficients a second", ours / 1e6, "million")
    try:
        theirs = sionna_rate()
    except ImportError:
        print("Sionna is not installed, so its ratio is not measured.", file=sys.stderr)
        return
    detail = f"against {theirs / 1e6:.1f} million"
    yield Figure(
        "fading coefficients a second, over Sionna", ours / theirs, at_least=10, detail=detail
    )


if __name__ == "__main__":
    show(measure())
