"""The sampler: arrays in, trees out. `layout` explains the state and `sweep` the order of work."""

from .chain import WARM_UP_ROWS, run_chain
from .draws import Draws, ForestDraws
from .problem import ForestPrior, NoisePrior, Problem, Schedule
from .state import pad_codes
from .urn import UNIFORM

__all__ = [
    "UNIFORM",
    "WARM_UP_ROWS",
    "Draws",
    "ForestDraws",
    "ForestPrior",
    "NoisePrior",
    "Problem",
    "Schedule",
    "pad_codes",
    "run_chain",
]
