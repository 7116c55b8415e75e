"""One frozen instant of the network: what an optimiser is given."""

import inspect
from collections.abc import Sequence
from dataclasses import FrozenInstanceError
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from d2dsim.common.checks import whole_number
from d2dsim.errors import InputError
from d2dsim.optimize.arguments import (
    Array,
    as_node_counts,
    as_node_values,
    as_number,
    counting,
    filled,
    read_only,
)
from d2dsim.optimize.kernels.pricing import mark_savings
from d2dsim.optimize.plan import Plan
from d2dsim.optimize.ports import links_that_fit
from d2dsim.optimize.problem_checks import (
    as_channel,
    as_link_values,
    as_mask,
    as_pins,
    check_channel,
)
from d2dsim.optimize.rates import as_efficiency_cap, as_snr_gap

_MOST_COUNT = 2**62
_NO_PINS = read_only(np.zeros((0, 2), np.int64))


class Problem:
    """One instant of the network, for an optimiser to decide who offloads to whom.

    It holds the waiting work, the CPUs and the channels of K nodes with up to N antennas each. It
    cannot be changed, and its units are SI.

    Args:
        bits: (K,) bits waiting at each node; may be 0. Per-node values may also be one number.
        cpu_rate: (K,) bit/s.
        cpu_power: (K,) watts while computing.
        channel: complex (K, K, N, N): sender, receiver, receive antenna, transmit antenna; or
            (S, K, K, N, N), one for each subchannel. The diagonal is ignored. It is viewed, not
            copied: do not change it while in use.
        subchannels: how many there are, each `bandwidth` hertz wide.
        power_budget: watts that all senders together may radiate.
        noise: watts at each receiver.
        circuit_power: watts that a sending link draws besides, both ends together.
        pinned: (tx, rx) pairs that must be in the plan, whatever they save.
        allowed: (K, K) mask of the pairs that may be linked. Pins override it.
        power_cap: watts that one node may radiate.
        max_links: the most links in a plan, pins included.
        previous: the plan in force, for optimisers that want it.
        delay_price: watts that a second of sending or computing is worth. It decides which pairs
            are `candidates`, and `matching-wmmse` buys speed with it. It is never billed.
        max_spectral_efficiency: the most bit/s/Hz that a link carries, or None for no cap.
        snr_gap: the ratio, at least 1, by which a link needs more SINR than Shannon's formula.
        streams: (K,) how many senders each node can receive at once. A helper sends nothing.
        node_antennas: (K,) how many of the N antennas each node has; by default all. Entries of
            `channel` beyond them are padding, and are not read. A node with 0 is never linked.
        work_per_bit: (K,) the CPU work of each node's bits over that of a typical bit, which is
            what `cpu_rate` counts. The radio carries `bits` whatever their work.
        link_energy: (K, K) joules that the link from the row to the column costs whatever its
            beams, such as the return of its results. They are 0 or more, and may be infinite. The
            diagonal is ignored.
        link_time: (K, K) seconds that each link takes whatever its beams, in the same form.

    Raises:
        InputError: naming the field that is wrong.

    Example:
        >>> import numpy as np
        >>> problem = d2dsim.Problem(
        ...     bits=[8e6, 0], cpu_rate=[1e6, 4e6], cpu_power=1.0, channel=np.ones((2, 2, 1, 1)),
        ...     subchannels=1, power_budget=1.0, bandwidth=1e6, noise=1 / 255,
        ... )
        >>> problem.local_energy  # node 0 computes for 8 s at 1 W
        8.0
        >>> plan = d2dsim.solve(problem)
        >>> plan.pairs, round(plan.energy, 2)  # 1 s of sending and 2 s of computing
        ([(0, 1)], 3.0)
    """

    bits: Array
    cpu_rate: Array
    cpu_power: Array
    channel: Array
    subchannels: int
    power_budget: float
    bandwidth: float
    noise: float
    circuit_power: float
    pinned: tuple[tuple[int, int], ...]
    allowed: Array | None
    power_cap: Array | None
    max_links: int | None
    previous: Plan | None
    delay_price: float
    max_spectral_efficiency: float | None
    snr_gap: float
    streams: Array
    node_antennas: Array
    work_per_bit: Array
    link_energy: Array | None
    link_time: Array | None
    #: `channel` as (layers, K, K, N, N), with a layer for each subchannel or one that all share.
    layers: Array
    #: Whether any node has more than one stream.
    shares_helpers: bool
    _has_all_antennas: bool

    def __init__(
        self,
        bits: ArrayLike,
        cpu_rate: ArrayLike,
        cpu_power: ArrayLike,
        channel: ArrayLike,
        subchannels: int,
        power_budget: float,
        bandwidth: float,
        noise: float,
        circuit_power: float = 0.0,
        pinned: Sequence[Sequence[int]] | Array = (),
        allowed: ArrayLike | None = None,
        power_cap: ArrayLike | None = None,
        max_links: int | None = None,
        previous: Plan | None = None,
        delay_price: float = 0.0,
        max_spectral_efficiency: float | None = None,
        snr_gap: float = 1.0,
        streams: ArrayLike = 1,
        node_antennas: ArrayLike | None = None,
        work_per_bit: ArrayLike = 1.0,
        link_energy: ArrayLike | None = None,
        link_time: ArrayLike | None = None,
    ) -> None:
        channel = as_channel(channel)
        nodes, antennas = channel.shape[-3:-1]
        counts = antennas if node_antennas is None else node_antennas
        streams = as_node_counts("streams", streams, nodes, 1, _MOST_COUNT)
        if power_cap is not None:
            power_cap = as_node_values(
                "power_cap", power_cap, nodes, "watts", zero=True, infinite=True
            )
        vars(self).update(
            node_antennas=as_node_counts("node_antennas", counts, nodes, 0, antennas),
            cpu_rate=as_node_values("cpu_rate", cpu_rate, nodes, "bit/s"),
            cpu_power=as_node_values("cpu_power", cpu_power, nodes, "watts", zero=True),
            subchannels=whole_number("subchannels", subchannels, 1, _MOST_COUNT),
            power_budget=as_number("power_budget", power_budget, "watts"),
            bandwidth=as_number("bandwidth", bandwidth, "hertz"),
            noise=as_number("noise", noise, "watts"),
            circuit_power=as_number("circuit_power", circuit_power, "watts", zero=True),
            power_cap=power_cap,
            max_spectral_efficiency=as_efficiency_cap(max_spectral_efficiency),
            snr_gap=as_snr_gap(snr_gap),
            streams=streams,
            shares_helpers=max(streams.tolist()) > 1,
            _has_all_antennas=node_antennas is None,
        )
        demands = pinned, allowed, max_links, previous, delay_price, work_per_bit
        self._set_instant(bits, channel, *demands, link_energy, link_time)

    def _set_instant(
        self,
        bits: ArrayLike,
        channel: Array,
        pinned: Sequence[Sequence[int]] | Array = (),
        allowed: ArrayLike | None = None,
        max_links: int | None = None,
        previous: Plan | None = None,
        delay_price: float = 0.0,
        work_per_bit: ArrayLike = 1.0,
        link_energy: ArrayLike | None = None,
        link_time: ArrayLike | None = None,
    ) -> None:
        """Check and set the fields that are not the network's."""
        nodes, pins = len(self.streams), as_pins(pinned, self.streams, self.node_antennas)
        if max_links is not None and whole_number("max_links", max_links, 0) < len(pins):
            raise InputError(f"max_links is {max_links}, but {len(pins)} pairs are pinned")
        if previous is not None and not isinstance(previous, Plan):
            raise InputError(f"previous must be a Plan or None, not a {type(previous).__name__}")
        vars(self).update(
            bits=as_node_values("bits", bits, nodes, "bits", zero=True),
            channel=channel,
            pinned=pins,
            allowed=None if allowed is None else as_mask(allowed, nodes),
            max_links=None if max_links is None else int(max_links),
            previous=previous,
            delay_price=as_number("delay_price", delay_price, "watts", zero=True),
            work_per_bit=as_node_values(
                "work_per_bit", work_per_bit, nodes, "typical bits", zero=True
            ),
            link_energy=as_link_values("link_energy", link_energy, nodes, "joules"),
            link_time=as_link_values("link_time", link_time, nodes, "seconds"),
            layers=channel if channel.ndim == 5 else channel[None],
        )
        antennas = None if self._has_all_antennas else self.node_antennas
        check_channel(channel, self.subchannels, antennas, self.power_budget / self.noise)

    @property
    def nodes(self) -> int:
        """K, the number of nodes."""
        return len(self.bits)

    @property
    def antennas(self) -> int:
        """N, the most antennas that a node may have, which is the length of a beam."""
        return self.channel.shape[-1]

    @cached_property
    def joules_per_bit(self) -> Array:
        """(K,) what computing one typical bit costs at each node."""
        return read_only(self.cpu_power / self.cpu_rate)

    @cached_property
    def cost_per_bit(self) -> Array:
        """(K,) `joules_per_bit` plus the price of the time that the bit takes."""
        if not self.delay_price:
            return self.joules_per_bit
        return read_only((self.cpu_power + self.delay_price) / self.cpu_rate)

    @cached_property
    def link_cost(self) -> Array | None:
        """(K, K) `link_energy` plus the price of `link_time`, or None if both are nothing."""
        if self.link_time is None or not self.delay_price:
            return self.link_energy
        joules = 0.0 if self.link_energy is None else self.link_energy
        return read_only(joules + self.delay_price * self.link_time)

    @cached_property
    def work(self) -> Array:
        """(K,) each node's waiting work, in typical bits."""
        return read_only(self.bits * self.work_per_bit)

    @cached_property
    def pins(self) -> Array:
        """`pinned` as a (pins, 2) array."""
        return read_only(np.array(self.pinned, np.int64)) if self.pinned else _NO_PINS

    @cached_property
    def ports(self) -> Array:
        """(P,) the node to which each usable receiving stream, or port, belongs.

        Every node's first port comes before the others. A node has at most K - 1. With one stream,
        port k is node k.
        """
        first = counting(self.nodes)
        if not self.shares_helpers:
            return first
        others = np.minimum(self.streams, max(1, self.nodes - 1)) - 1
        return read_only(np.concatenate((first, first.repeat(others))))

    @cached_property
    def real_antennas(self) -> Array:
        """(K, N) mask of the antennas that each node has."""
        return read_only(counting(self.antennas) < self.node_antennas[:, None])

    @cached_property
    def free_streams(self) -> Array:
        """(K,) how many senders each node can receive besides its pins; 0 for a pinned sender."""
        if not self.pinned:
            return self.streams
        free = self.streams.copy()
        for t, r in self.pinned:
            free[t] = 0
            free[r] -= 1
        return read_only(free)

    @cached_property
    def most_links(self) -> int:
        """The most links that a plan can have, pins included."""
        most = self.nodes // 2
        if self.shares_helpers:
            most = links_that_fit(self.streams.tolist(), self.pinned)
        return most if self.max_links is None else min(most, self.max_links)

    @cached_property
    def local_energy(self) -> float:
        """Joules if every node computes its own bits."""
        total = 0.0
        # Added in the order that `price` uses, so that a plan without links costs exactly this.
        for work, joules in zip(self.work.tolist(), self.joules_per_bit.tolist(), strict=True):
            total += work * joules
        return total

    @cached_property
    def compute_saving(self) -> Array:
        """(K, K) joules of computing saved if the row's bits go to the column; may be negative."""
        cost = self.joules_per_bit
        saving = cost[:, None] - cost
        saving *= self.work[:, None]
        return read_only(saving)

    @cached_property
    def link_saving(self) -> Array:
        """(K, K) joules that a link has left for its radio, `compute_saving` less `link_energy`."""
        if self.link_energy is None:
            return self.compute_saving
        return read_only(self.compute_saving - self.link_energy)

    @cached_property
    def priced_saving(self) -> Array:
        """(K, K) `link_saving` plus the price of the computing time saved, less `link_time`'s."""
        if not self.delay_price:
            return self.link_saving
        saving = self.work[:, None] * (self.cost_per_bit[:, None] - self.cost_per_bit)
        return read_only(saving if self.link_cost is None else saving - self.link_cost)

    @cached_property
    def linkable(self) -> Array:
        """(K, K) mask of the pairs that a policy may add to the pins, whatever they save."""
        return self._within_rules(counting(self.nodes)[:, None] != counting(self.nodes))

    @cached_property
    def saves_computing(self) -> Array:
        """(K, K) mask of the `linkable` pairs that take work to a node that computes more cheaply.

        That is in energy alone, or in energy plus priced time. An optimiser's plan may add only
        these to the pins.
        """
        mask = self._cheaper_by(self.joules_per_bit)
        if self.delay_price:
            mask |= self._cheaper_by(self.cost_per_bit)
        return self._within_rules(mask)

    @cached_property
    def candidates(self) -> Array:
        """(K, K) mask of the `linkable` pairs whose `priced_saving` is above 0."""
        if not self.delay_price:
            return self.energy_candidates
        return read_only(self.saves_computing & (self.priced_saving > 0))

    @cached_property
    def energy_candidates(self) -> Array:
        """(K, K) the `candidates` if time had no price. The paper's optimisers use these."""
        if self.link_energy is None and not self.delay_price:
            return self.saves_computing
        return read_only(self.saves_computing & (self.link_saving > 0))

    def _cheaper_by(self, cost: Array) -> Array:
        mask = np.empty((self.nodes, self.nodes), np.bool_)
        mark_savings(self.work, cost, mask)
        return mask

    def _within_rules(self, mask: Array) -> Array:
        """Clear the pairs of `mask` that `allowed`, the pins or a lack of antennas rule out."""
        if self.allowed is not None:
            mask &= self.allowed
        if 0 in self.node_antennas.tolist():
            has_radio = self.node_antennas > 0
            mask &= has_radio[:, None] & has_radio
        for t, r in self.pinned:
            mask[t] = mask[r] = mask[:, t] = False
            if not (self.shares_helpers and self.free_streams[r]):
                mask[:, r] = False
        return read_only(mask)

    @cached_property
    def max_power(self) -> Array:
        """(K,) watts that each node may radiate, which is the lesser of its cap and the budget."""
        if self.power_cap is None:
            return filled(self.nodes, self.power_budget)
        return read_only(np.minimum(self.power_cap, self.power_budget))

    def replace(self, **changes: Any) -> "Problem":
        """Return a copy with some fields changed. Raises InputError for a wrong name or value.

        Example:
            >>> d2dsim.optimize.random_problem().replace(power_budget=2.0).power_budget
            2.0
        """
        for name in changes:
            if name not in _FIELDS:
                raise InputError(f"a Problem has no field {name!r}; it has {', '.join(_FIELDS)}")
        if changes.keys() <= INSTANT_FIELDS - {"channel"}:
            instant = {name: getattr(self, name) for name in INSTANT_FIELDS}
            return SameNetwork(self).at(**instant | changes)
        return Problem(**(self._arguments() | changes))

    def _arguments(self) -> dict[str, Any]:
        """The fields, with defaults left as such so that they suit a channel of another shape."""
        fields = {name: getattr(self, name) for name in _FIELDS}
        if self._has_all_antennas:
            fields["node_antennas"] = None
        if not self.shares_helpers:
            fields["streams"] = 1
        if self.work_per_bit.tolist().count(1.0) == self.nodes:
            fields["work_per_bit"] = 1.0
        return fields

    def __setattr__(self, name: str, value: Any) -> None:
        raise FrozenInstanceError(f"a Problem cannot be changed; use problem.replace({name}=...)")

    def __reduce__(self) -> tuple[Any, ...]:
        return Problem, tuple(self._arguments().values())

    def __repr__(self) -> str:
        return (
            f"<Problem: {self.nodes} nodes, {self.antennas} antennas, {self.subchannels} "
            f"subchannels, {len(self.pinned)} pinned; {self.local_energy:.6g} J if all local>"
        )


_FIELDS = tuple(inspect.signature(Problem).parameters)
#: The fields that differ from one instant of a network to the next.
INSTANT_FIELDS = frozenset(inspect.signature(Problem._set_instant).parameters) - {"self"}
_NETWORK_FIELDS = (
    *(name for name in _FIELDS if name not in INSTANT_FIELDS),
    *("shares_helpers", "_has_all_antennas", "joules_per_bit", "ports"),
)


class SameNetwork:
    """Makes problems for other instants of one problem's network, without checking that again."""

    def __init__(self, problem: Problem) -> None:
        self._fields = {name: getattr(problem, name) for name in _NETWORK_FIELDS}

    def at(self, channel: Array, **instant: Any) -> Problem:
        """The problem with these `INSTANT_FIELDS`. The channel must have the first one's shape."""
        problem = object.__new__(Problem)
        vars(problem).update(self._fields)
        problem._set_instant(channel=as_channel(channel), **instant)
        return problem
