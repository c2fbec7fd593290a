"""The sampler: arrays in, trees out. `layout` explains the state and `sweep` the order of work."""

from .burn_in import WARM_UP_ROWS
from .chain import run_chain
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
