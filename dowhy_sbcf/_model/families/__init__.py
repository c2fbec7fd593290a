"""Outcome families: the kinds of outcome that the model can fit."""

from dowhy_sbcf._data import Outcome, Sample
from dowhy_sbcf._model.families.base import Contrast, Covariates, Family, Link, Response, Training
from dowhy_sbcf._model.families.latent import Latent
from dowhy_sbcf._model.families.linear_probability import LinearProbability
from dowhy_sbcf._model.families.linearised import Linearised, RestrictedTime
from dowhy_sbcf._model.families.linked import Linked
from dowhy_sbcf._model.families.normal import Normal
from dowhy_sbcf._model.families.probit import Probit
from dowhy_sbcf._model.families.two_part import TwoPart
from dowhy_sbcf._model.treatments import Basis

# These need no choice. `candidates` proposes the others, and `_model.selection` tries them.
FAMILIES: list[type[Normal | Probit]] = [Normal, Probit, LinearProbability]


def additive_family(sample: Sample) -> Normal:
    """For designs that need effects to add up in the outcome's own units."""
    return (LinearProbability if sample.outcome.binary else Normal).of(sample)


def is_additive_for(family: Family, outcome: Outcome) -> bool:
    if outcome.is_timed or type(family) is Linearised:
        return (type(family) is RestrictedTime) == outcome.is_timed
    return type(family) is (LinearProbability if outcome.binary else Normal)


def choose_family(sample: Sample, basis: Basis) -> Family:
    return next(family for family in FAMILIES if family.accepts(sample.outcome, basis)).of(sample)
