"""The conditions under which keys have an effect. Each key names its own where it is declared."""

from typing import Any

from d2dsim.common.registry import BASELINES, POLICIES_WITHOUT_OPTIMIZER, STATELESS, entry_of
from d2dsim.scenario.distributions import values_in
from d2dsim.scenario.keys import Unused, Use

__all__ = [
    "for_doppler",
    "for_drawn_harvest",
    "for_epochs",
    "for_harvest",
    "for_optimizer",
    "for_planning",
    "for_rates",
    "needs",
    "no_graph",
    "on_channel",
    "when",
    "with_file",
]


def when(selector: str, *values: str) -> Use:
    """The key is used if `selector`, a key of the same section, has one of these values."""

    def why_not(scenario: Any, key: str, just_set: bool) -> Unused | None:
        cause = _beside(key, selector)
        if (value := scenario.get(cause)) in values:
            return None
        return Unused(f', since {cause} is "{value}"; set {cause} = "{values[0]}" to use it', cause)

    return Use(why_not)


def needs(name: str) -> Use:
    """The key is used if `name`, a key of the same section, is set."""

    def why_not(scenario: Any, key: str, just_set: bool) -> Unused | None:
        cause = _beside(key, name)
        return Unused(f" without {cause}", cause) if scenario.get(cause) is None else None

    return Use(why_not)


def _beside(key: str, name: str) -> str:
    return f"{key.partition('.')[0]}.{name}"


@Use
def with_file(scenario: Any, key: str, just_set: bool) -> Unused | None:
    """The key says how its section's `file` is read, so it is used if that is."""
    file = _beside(key, "file")
    return scenario.why_unused(file) or needs("file").why_not(scenario, key, just_set)


@Use
def no_graph(scenario: Any, key: str, just_set: bool) -> Unused | None:
    if scenario.workload.graph is None:
        return None
    return Unused(", since workload.graph gives the sizes and cycles", "workload.graph")


@Use
def on_channel(scenario: Any, key: str, just_set: bool) -> Unused | None:
    if scenario.radio.link_rate is None:
        return None
    return Unused(", since radio.link_rate replaces the channel", "radio.link_rate")


@Use
def for_doppler(scenario: Any, key: str, just_set: bool) -> Unused | None:
    if scenario.channel.fades_over_scene:
        return None
    return when("fading", "jakes", "block").why_not(scenario, key, just_set)


@Use
def for_rates(scenario: Any, key: str, just_set: bool) -> Unused | None:
    """A trace or a batch takes no rates, but leaves out the nodes whose rate is 0."""
    if {value == 0 for value in values_in(scenario.get(key))} == {True, False}:
        return None
    return when("arrivals", "poisson", "bursty", "slotted").why_not(scenario, key, just_set)


@Use
def for_harvest(scenario: Any, key: str, just_set: bool) -> Unused | None:
    if scenario.network.harvests:
        return None
    return Unused(" without network.harvest_power", "network.harvest_power")


@Use
def for_drawn_harvest(scenario: Any, key: str, just_set: bool) -> Unused | None:
    if scenario.network.draws_harvest:
        return None
    return Unused(" unless network.harvest_power is a distribution", "network.harvest_power")


@Use
def for_planning(scenario: Any, key: str, just_set: bool) -> Unused | None:
    """A scenario's file may keep such a key for the other controllers of a contest."""
    policy = scenario.control.policy
    if just_set and isinstance(policy, str) and policy in BASELINES:
        return Unused(f', since control.policy = "{policy}" plans no links')
    return None


@Use
def for_epochs(scenario: Any, key: str, just_set: bool) -> Unused | None:
    """A baseline holds epochs only to get reports. A file may keep the key for others."""
    control = scenario.control
    if not (just_set and isinstance(control.policy, str) and control.policy in BASELINES):
        return None
    if control.policy in STATELESS:
        return Unused(f', since control.policy = "{control.policy}" holds no epochs')
    if control.knowledge_mode == "live":
        return Unused(
            f', since control.policy = "{control.policy}" sees the network live and holds no '
            'epochs; set control.knowledge = "central"'
        )
    return None


@Use
def for_optimizer(scenario: Any, key: str, just_set: bool) -> Unused | None:
    control, option = scenario.control, key.removeprefix("control.")
    if control.policy in POLICIES_WITHOUT_OPTIMIZER:
        why = "plans no links" if control.policy in BASELINES else "plans its own links"
        unused = Unused(f', since control.policy = "{control.policy}" {why}', "control.policy")
    elif option == "optimizer" or option in entry_of(control.optimizer).options:
        return None
    else:
        unused = Unused(", since this control.optimizer does not take it", "control.optimizer")
    # Setting the key is a request to use it, even along with the choice that ignores it.
    return Unused(unused.reason) if just_set else unused
