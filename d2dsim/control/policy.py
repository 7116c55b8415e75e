"""What a controller is, and what it answers."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from numpy.typing import ArrayLike

from d2dsim.control.view import View
from d2dsim.optimize import Plan, PlanError
from d2dsim.records.tables import TaskRecord
from d2dsim.scenario import Scenario

__all__ = ["Decision", "Part", "Placement", "Policy", "PolicyError"]


class PolicyError(PlanError):
    """Raised when a policy breaks a rule or raises an exception of its own.

    The message names the policy, the simulated time and the cause.

    Example:
        >>> class Astray(d2dsim.Policy):
        ...     def route(self, task, view):
        ...         return 99
        >>> d2dsim.simulate(d2dsim.Scenario.load("quickstart", {"control.policy": Astray}))
        Traceback (most recent call last):
        d2dsim.control.policy.PolicyError: the policy Astray, at 1.4... s: task 0 has a bad
        placement: the node must be a whole number from 0 to 9, not 99
    """


class Part(NamedTuple):
    """A policy's order to compute a task, or a share of it, at one node.

    Return one from `Policy.route`, or a list of them to split the task. The built-in rules do not
    overrule it.

    Attributes:
        node: where it is computed: the task's origin or a helper, as a row of the view.
        share: its share of the bits, cycles and result that are still waiting. Less than 1 needs
            `workload.divisible`.
        speed: the share of full speed to compute it at, under `network.cpu_speed = "scaled"`.
        power: the watts to send it with from its origin, in place of `radio.direct_power`.
        via: a relay or gateway to pass through, in place of the quickest path.
        reason: your own words, for the `steps` table and `run.explain`.
        priority: its rank in every queue, in place of its task's, under
            `network.queue_order = "priority"`. The lowest goes first.

    Example:
        >>> class Halves(d2dsim.Policy):
        ...     def route(self, task, view):  # node 50 is a server
        ...         return [d2dsim.Part(task.origin, share=0.5), d2dsim.Part(50, share=0.5)]
        >>> keys = {"control.policy": Halves, "workload.divisible": True, "duration": "1 s"}
        >>> run = d2dsim.simulate(d2dsim.Scenario.load("many-servers", keys))
        >>> run.steps.query("task == 0")[["part", "kind", "node"]]
           part     kind  node
        0     0  compute    10
        1     1     send    10
        2     1  compute    50
    """

    node: int
    share: float = 1.0
    speed: float | None = None
    power: float | None = None
    via: int | None = None
    reason: str | None = None
    priority: float | None = None


#: An answer for one task: a node, one or more parts, a word, or None for the built-in rules.
Placement = int | Part | Sequence[Part] | str | None


@dataclass(frozen=True, eq=False)
class Decision:
    """A policy's answer at an epoch: the links to use, and where the waiting tasks go.

    Return one from `Policy.decide`. Every field is optional, and K is the number of nodes.

    Attributes:
        plan: the links, as a `Plan`; by default none. A link need not save computing.
        hold: (K,) mask of the nodes that, while they have no open link, keep their waiting and
            new tasks for the next epoch instead of computing them.
        close: (tx, rx) pairs of the plan that take no task after the one in flight.
        next_epoch: seconds from now to the next epoch, in place of `control.interval`.
        abort_at_saving: a link that saves computing gives a task up when its radio energy
            reaches this multiple of the saving. Time counts too, at the plan's `delay_price`, if
            that lets it go on. Give one number, or one for each link. Infinity means never.
        abort_at_planned: any other link does so at this multiple of its planned radio energy.
        speed: (K,) shares of full speed until the next epoch, if `network.cpu_speed` is "scaled".
            NaN leaves a CPU to its governor.
        place: a dictionary from the numbers of tasks in `view.waiting` to any answer that `route`
            may give.

    Example:
        >>> class EveryMinute(d2dsim.Policy):
        ...     def decide(self, view):
        ...         return d2dsim.Decision(view.solve(), next_epoch=60)
        >>> scenario = d2dsim.Scenario.load("quickstart", {"control.policy": EveryMinute})
        >>> d2dsim.simulate(scenario).epochs["time_s"].head(3).tolist()
        [0.0, 60.0, 120.0]
    """

    plan: Plan = field(default_factory=Plan.empty)
    hold: ArrayLike | None = None
    close: Collection[Sequence[int]] = ()
    next_epoch: float | None = None
    abort_at_saving: float | Sequence[float] = 1.0
    abort_at_planned: float | Sequence[float] = 3.0
    speed: ArrayLike | None = None
    place: Mapping[int, Placement] | None = None


class Policy:
    """The base class for your own controller, which decides where tasks are computed.

    Subclass it, and give the class as the scenario's `control.policy`. Write `route` to place each
    task as it arrives, `decide` to plan at regular epochs, or both. `control.knowledge` says
    whether it sees the truth, or only what the last epoch reported.

    Every run makes its own instance, with `control.params` as keyword arguments, and stores it in
    checkpoints. So keep any state in the instance, and draw random numbers from `view.rng`.

    Example:
        >>> class Quickest(d2dsim.Policy):
        ...     def route(self, task, view):
        ...         return int(view.estimate(task).delay_s.argmin())
        >>> keys = {"control.policy": Quickest, "duration": "1 s"}
        >>> run = d2dsim.simulate(d2dsim.Scenario.load("many-servers", keys))
        >>> round(run.summary["mean_delay_s"], 1)
        0.4
    """

    #: Whether it links a node only to one that computes more cheaply, with or without the price
    #: of time. Epochs then end sooner as the work drains.
    links_only_to_save = False
    #: Set it to False in a policy that only routes, and reads no other node's state. It then pays
    #: for no epochs and, unless `control.knowledge` is "live", sees the network as at time 0.
    reads_state = True

    def wants_epochs(self, scenario: Scenario) -> bool:
        """Return whether to call `decide` in this scenario. By default, it is if there is one.

        It is called before the run, and may be called more than once.
        """
        return type(self).decide is not Policy.decide

    def decide(self, view: View) -> Plan | Decision:
        """Choose the links at an epoch, and return a `Plan` or a `Decision`.

        The links in `view.problem.pinned` have a transfer in flight, and must be in the plan.
        """
        raise NotImplementedError("this policy holds no epochs")

    def route(self, task: TaskRecord, view: View) -> Placement:
        """Choose where to compute a task that has just arrived at a present node.

        `task` is a `TaskRecord`, which the queues in `view` do not count yet. Return one of these:

        - a node, to have the task computed there;
        - a `Part` or a list of them, to split it or to set its speed, power or path;
        - "drop", to give it up;
        - "send", to queue it for its node's planned link;
        - "compute", to give it to its own node's CPU for good;
        - "hold", to keep it for the next epoch;
        - None, to leave it to the scenario's rules. So does "send" if there is no link.

        A task with a graph comes a stage at a time, once the stage's predecessors are done. Then
        `task.stage` is its name, and `task.bits` is all that it needs, wherever that lies.
        """
        return None

    def schedule(self, task: TaskRecord, view: View) -> Mapping[str, int | Part] | None:
        """Place stages ahead, as a task arrives. `task.graph` has its stages and edges.

        Return a node or a `Part` for any of the stages, by their names. They queue at their CPUs in
        the order of this dictionary. The others are given to `route` when their time comes.

        Example:
            >>> class Ahead(d2dsim.Policy):
            ...     def schedule(self, task, view):  # node 50 is a server
            ...         return {stage.name: 50 for stage in task.graph.stages if not stage.pinned}
        """
        return None
