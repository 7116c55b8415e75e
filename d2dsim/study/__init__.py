"""Many runs: sweeps on shared seeds, their workers and their statistics."""

from d2dsim.study.analysis.comparison import best_intervals
from d2dsim.study.contests.standard import standard_scenarios
from d2dsim.study.contests.standings import Standings
from d2dsim.study.contests.start import contest
from d2dsim.study.loading import load
from d2dsim.study.results import Contest, Study
from d2dsim.study.sweeps import compare, sweep
from d2dsim.study.tuning.answer import Tuning
from d2dsim.study.tuning.search import tune

__all__ = [
    "Contest",
    "Standings",
    "Study",
    "Tuning",
    "best_intervals",
    "compare",
    "contest",
    "load",
    "standard_scenarios",
    "sweep",
    "tune",
]
