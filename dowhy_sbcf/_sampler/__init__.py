"""The MCMC sampler: arrays in, trees out. Start at `layout` for the state, and `mcmc.sweep`."""

from .arrays import pad_codes
from .draws import Draws, ForestDraws
from .indexes.draws import CurveDraws
from .likelihoods import IntervalLikelihood, Likelihood, NormalLikelihood, ProbitLikelihood
from .mcmc.burn_in import WARM_UP_ROWS
from .mcmc.chain import run_chain
from .mcmc.screening import guided
from .problem import ForestPrior, IndexPrior, LinkPrior, Problem, Schedule
from .trees.urn import UNIFORM
