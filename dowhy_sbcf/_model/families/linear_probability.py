"""A binary outcome fitted as a number, for a treatment whose effect must stay a straight line."""

from dataclasses import replace

from numpy.random import SeedSequence

from dowhy_sbcf._data import Outcome, Sample
from dowhy_sbcf._model.families.base import Covariates, Response
from dowhy_sbcf._model.families.normal import Normal
from dowhy_sbcf._model.settings import Settings
from dowhy_sbcf._model.treatments import Basis
from dowhy_sbcf._sampler import Problem


class LinearProbability(Normal):
    """Its noise is constant, and a rare event is not an extreme to be limited."""

    name = "binary"
    smooth = False
    statistics = ("share of successes",)

    @classmethod
    def accepts(cls, outcome: Outcome, basis: Basis) -> bool:
        return outcome.binary and not basis.allows_link

    def response(self, sample: Sample, settings: Settings, covariates: Covariates) -> Response:
        return super().response(sample, replace(settings, heteroskedastic=False), covariates)

    def guarded(
        self, problem: Problem, sample: Sample, heavy_tails: bool, seed: SeedSequence
    ) -> Problem:
        return problem
