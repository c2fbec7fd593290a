"""The likelihoods that the sampler knows. Each has a class for Python and steps for a sweep."""

from ..problem import Likelihood
from .interval import IntervalLikelihood
from .normal import NormalLikelihood
from .probit import ProbitLikelihood
