"""The errors and warnings that d2dsim raises on purpose.

Filter or catch a warning by its class, since its wording may change:

    warnings.simplefilter("error", d2dsim.errors.OverloadWarning)
"""

from contextvars import ContextVar

#: While this holds a list, each ResultWarning adds itself to it, whatever the filters then do.
given_warnings: ContextVar[list["ResultWarning"] | None] = ContextVar("given", default=None)


class InputError(ValueError):
    """Raised when a scenario, a file or an argument is wrong.

    The message names the key, file or row, and says how to mend it.

    Example:
        >>> d2dsim.Scenario.load("quickstart", {"network.nodez": 4})
        Traceback (most recent call last):
        d2dsim.errors.InputError: quickstart: unknown key network.nodez;
        did you mean "network.nodes"?
    """


class ResultWarning(UserWarning):
    """Warns that a result is valid but easy to misread, as when a backlog never stops growing.

    Every warning in `d2dsim.errors` is a subclass, so you can filter them all or one kind at a
    time.

    Example:
        >>> import warnings
        >>> overloaded = d2dsim.Scenario.load("quickstart", {"workload.rate": 1, "duration": 30})
        >>> with warnings.catch_warnings():
        ...     warnings.simplefilter("error", d2dsim.ResultWarning)
        ...     run = d2dsim.simulate(overloaded)
        Traceback (most recent call last):
        d2dsim.errors.UndoneWorkWarning: ... were unfinished ...
    """

    def __init__(self, *args: object) -> None:
        super().__init__(*args)
        if (given := given_warnings.get()) is not None:
            given.append(self)


class InputFileWarning(ResultWarning):
    """A file may not have been read as it was meant, or part of it is not used."""


class UnusedKeyWarning(ResultWarning):
    """A scenario sets a key that the chosen models or policy do not read."""


class UserCodeWarning(ResultWarning):
    """A user's own object may carry its state from one run into the next."""


class RecoveryWarning(ResultWarning):
    """Stored work is unfinished, is done again, or may not resume as it would have gone on."""


class FloorWarning(ResultWarning):
    """There is no floor, or it is not a proven bound on this result."""


class StudyWarning(ResultWarning):
    """A study's comparison or conclusion could mislead."""


class RunWarning(ResultWarning):
    """A finished run's figures could mislead. A study gives one example of each subclass."""


class UndoneWorkWarning(RunWarning):
    """Tasks were lost or dropped, or were unfinished when the run ended."""


class OverloadWarning(RunWarning):
    """Backlogs grew beyond chance, or must grow since an overloaded node offloaded nothing."""


class ExcessLoadWarning(RunWarning):
    """More work arrives than all the CPUs together can do."""


class UnclearedBacklogWarning(RunWarning):
    """A large backlog was left, and the run is too short to tell a burst from an overload."""


class WarmupWarning(RunWarning):
    """Delays had not settled by the middle of the run."""


class ChannelEndedWarning(RunWarning):
    """The radio was still in use after the end of the channel's file."""


class UnrealisticRateWarning(RunWarning):
    """Links were planned at rates that no real radio reaches."""


class SlowLinksWarning(RunWarning):
    """Direct links spent far longer on the air than they were planned to."""


class NothingOffloadedWarning(RunWarning):
    """The optimiser made plans, but no task was offloaded."""
