"""Control: a `View` goes in and a `Decision` comes out."""

from d2dsim.control.policy import Decision, Part, Policy, PolicyError
from d2dsim.control.queue_aware import QueueAware
from d2dsim.control.standard import OptimizerPolicy
from d2dsim.control.state.overtaking import Overtaken
from d2dsim.control.view import Estimate, Itemized, View

__all__ = [
    "Decision",
    "Estimate",
    "Itemized",
    "OptimizerPolicy",
    "Overtaken",
    "Part",
    "Policy",
    "PolicyError",
    "QueueAware",
    "View",
]
