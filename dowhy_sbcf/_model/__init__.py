"""The models: from checked data and settings, through the sampler, to a posterior."""

from .causal import CausalPosterior
from .chains import schedule_for
from .cluster_draws import ClusterDraws
from .clusters import Clustering
from .coding import arms_or_halves
from .fit import fit_causal
from .query import Query
from .regression import RegressionPosterior, fit_regression
from .settings import ForestSettings, Settings
from .splits import Splits
from .storage import posterior_from_state, posterior_to_state

__all__ = [
    "CausalPosterior",
    "ClusterDraws",
    "Clustering",
    "ForestSettings",
    "Query",
    "RegressionPosterior",
    "Settings",
    "Splits",
    "arms_or_halves",
    "fit_causal",
    "fit_regression",
    "posterior_from_state",
    "posterior_to_state",
    "schedule_for",
]
