"""The keys for devices, radios, tasks, the controller and logging. Values are in SI units."""

import math
import re
from collections.abc import Callable
from typing import Annotated, Any

from pydantic import PlainValidator, ValidationInfo

from d2dsim.errors import InputError
from d2dsim.scenario import fields
from d2dsim.scenario.distributions import Distribution, Spread
from d2dsim.scenario.fields import (
    Cost,
    Count,
    Flag,
    Frequency,
    Level,
    NodePower,
    NodeTime,
    Number,
    Power,
    PowerOrZero,
    Section,
    Seed,
    Share,
    Size,
    Source,
    Text,
    Time,
    TimeOrNever,
    TimeOrZero,
    list_of,
    one_of,
    per_node,
    quantity,
)

OPTIMIZERS = ("greedy-wmmse", "nlip-wmmse", "matching-wmmse", "random-wmmse", "local")
#: The tables that `[log]` can switch off.
LOGGED_TABLES = ("tasks", "energy", "epochs", "links")
#: Changes that keep a run's summary and none of its tables.
NO_TABLES = {f"log.{table}": False for table in LOGGED_TABLES}
_THERMAL_NOISE_DBM_PER_HZ = -174.0
_INSTANT = quantity("time", zero=True)
_ABSENCE = fields.row_of("[node, leaves, rejoins]", fields.whole(0), _INSTANT, _INSTANT)


class Network(Section):
    nodes: Count = 10
    antennas: Count = 6
    seed: Seed | None = None
    cpu_rate: Annotated[Spread, per_node("bit rate")] = Distribution("uniform", (0.1e6, 2e6))
    cpu_power: NodePower = Distribution("uniform", (0.5, 1.0))
    idle_power: Annotated[Spread, per_node("power", zero=True)] = 0.0
    battery: Annotated[Spread, per_node("energy", endless="mains")] | None = None
    mean_uptime: NodeTime | None = None
    mean_downtime: NodeTime | None = None
    absences: Annotated[
        tuple[tuple[int, float, float], ...], list_of("[[node, leaves, rejoins], ...]", _ABSENCE)
    ] = ()


class Radio(Section):
    alternatives = (("noise", "noise_figure"),)

    subchannels: Count = 3
    bandwidth: Frequency = 1e6
    power_budget: Power = 5.0
    power_cap: NodePower | None = None
    noise: Power | None = None
    noise_figure: Level | None = None
    circuit_power: PowerOrZero = 0.0
    combiner: Annotated[str, one_of("frozen", "tracking")] = "frozen"
    rate: Annotated[str, one_of("adaptive", "fixed")] = "adaptive"
    rate_margin: Share = 0.8

    @property
    def noise_power(self) -> float:
        """Watts of noise in one subchannel."""
        if self.noise_figure is None:
            return self.noise or 1.0
        return self.bandwidth * 10 ** ((_THERMAL_NOISE_DBM_PER_HZ + self.noise_figure - 30) / 10)


class Workload(Section):
    implies = (("file", "arrivals", "trace"), ("burst_factor", "arrivals", "bursty"))
    alternatives = (("rate", "load"), ("deadline", "deadline_column"))

    arrivals: Annotated[str, one_of("poisson", "bursty", "batch", "trace")] = "poisson"
    rate: Annotated[Spread, per_node("task rate", zero=True)] | None = None
    load: Annotated[Spread, per_node("number", zero=True)] | None = None
    size: Annotated[Spread, per_node("size")] = Distribution("uniform", (1e6, 20e6))
    deadline: NodeTime | None = None
    burst_factor: Number | None = None
    burst_length: Time | None = None
    calm_length: Time | None = None
    daily_profile: Annotated[
        tuple[float, ...], list_of("[weight, weight, ...]", quantity("number", zero=True))
    ] = ()
    day_length: Time = 86400.0
    file: Source | None = None
    time_column: Text = "time"
    size_column: Text = "bits"
    node_column: Text | None = None
    deadline_column: Text | None = None
    size_unit: Size = 1.0
    time_unit: Time = 1.0
    time_origin: Annotated[str, one_of("zero", "first")] | None = None


def _parse_optimizer(value: Any, info: ValidationInfo) -> Any:
    if callable(value) or (isinstance(value, str) and value in OPTIMIZERS):
        return value
    match = re.fullmatch(r"(.+):([\w.<>]+)", value) if isinstance(value, str) else None
    if match is None:
        raise InputError(
            f"{value!r} is not one of {', '.join(OPTIMIZERS)}, nor package.module:function or "
            f"file.py:function{fields.suggest(str(value), OPTIMIZERS)}"
        )
    home, function = match.groups()
    return f"{fields.locate(home, info)}:{function}" if home.endswith(".py") else value


class Control(Section):
    optimizer: Annotated[str | Callable[..., Any], PlainValidator(_parse_optimizer)] = OPTIMIZERS[0]
    restarts: Annotated[int, PlainValidator(fields.whole(1, 10_000))] = 10
    delay_price: PowerOrZero = 0.0
    work_limit: Count | None = None
    interval: TimeOrNever = math.inf
    horizon: Time | None = None
    latency: TimeOrZero = 0.0
    between_epochs: Annotated[str, one_of("link", "wait", "local")] = "link"
    max_backlog: Time | None = None
    deadline_aware: Flag = True
    epoch_energy: Cost = 0.0
    pilot_energy: Cost = 0.0
    feedback_energy: Cost = 0.0
    rate_trigger: Share | None = None
    rate_action: Annotated[str, one_of("optimize", "refresh")] = "optimize"
    backlog_trigger: Size | None = None
    min_interval: Time | None = None
    refresh_interval: TimeOrNever = math.inf
    refresh_energy: Cost | None = None


class Log(Section):
    sample: Time | None = None
    warmup: TimeOrZero = 0.0
    bound: Flag = False
    tasks: Flag = True
    energy: Flag = True
    epochs: Flag = True
    links: Flag = True
    task_every: Count = 1
    epoch_every: Count = 1


class Limits(Section):
    """What a run may be estimated to need before it is refused. Sizes are in bits."""

    memory: Size | None = None
    disk: Size | None = None
    run_time: Time = 30 * 86400.0
