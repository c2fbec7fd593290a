"""The likelihoods that the sampler knows. Each has a class for Python and kernels for `steps`."""

from ..problem import Likelihood
from .normal import NormalLikelihood
from .probit import ProbitLikelihood
