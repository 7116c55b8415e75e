"""The keys for where nodes are, how they move and the channel between them, in SI units."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated

from pydantic import PlainValidator

from d2dsim.errors import InputError
from d2dsim.scenario.fields import Frequency, Section, Time, one_of, quantity

if TYPE_CHECKING:
    from d2dsim.scenario.scenario import Scenario


class Layout(Section):
    pass


class Movement(Section):
    pass


class Channel(Section):
    implies = (("coherence", "fading", "block"), ("doppler", "fading", "jakes"))

    fading: Annotated[str, one_of("jakes", "block", "static")] = "static"
    doppler: Frequency | None = None
    coherence: Time | None = None
    step: Time | None = None
    estimation_error: Annotated[float, PlainValidator(quantity("number", zero=True))] = 0.0


def check_surroundings(scenario: Scenario) -> None:
    """Refuse keys of these sections that do not go together."""
    channel = scenario.channel
    if channel.fading == "jakes" and channel.doppler is None:
        raise InputError('channel.doppler is missing: "jakes" fading needs it')
    if channel.fading == "block" and channel.coherence is None and channel.doppler is None:
        raise InputError('channel.coherence is missing: "block" fading needs it')
