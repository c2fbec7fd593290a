"""The models: from checked data and settings, through the sampler, to a posterior."""

from dowhy_sbcf._blocks import Query
from dowhy_sbcf._model.budget import check_budget
from dowhy_sbcf._model.fit import BCFFit, fit_bcf
from dowhy_sbcf._model.settings import ForestSettings, Settings
from dowhy_sbcf._model.splits import Splits
