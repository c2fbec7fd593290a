"""The named terms whose sum is a model's linear predictor: their priors, and their draws."""

from dowhy_sbcf._model.terms.statement import BASELINE, Model, ModelDraws, Term, TermDraws
from dowhy_sbcf._model.terms.surfaces import EffectSurface, Surface
