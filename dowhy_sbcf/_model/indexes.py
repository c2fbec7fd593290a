"""Which indexes a Shrinkage BCF has, and which covariates each may use.

X and W each have an index in the prognostic surface, which the effect may follow too. Covariates
that may not modify the effect have a third. Each treatment regressor has another, of X.
"""

import numpy as np

from dowhy_sbcf._data import Sample
from dowhy_sbcf._model import priors
from dowhy_sbcf._model.families import Family
from dowhy_sbcf._model.settings import Settings
from dowhy_sbcf._model.splits import split_weights
from dowhy_sbcf._model.terms.standard_features import StandardFeatures
from dowhy_sbcf._sampler import IndexPrior

_PROGNOSTIC, _OF_W, _SHARED, _MODIFYING = 1, 2, 3, 4  # roles, in the order of the features
_MOST_SLOPES = 2000  # beyond this the draws are too large, and each slope is updated too seldom


def learn_features(
    sample: Sample, settings: Settings, family: Family, n_regressors: int
) -> StandardFeatures:
    """Those of the prognostic surface alone come first, and those of the effect alone last."""
    roles = _roles(sample, settings)
    wanted = [j for j in np.argsort(roles, kind="stable").tolist() if roles[j]]
    if (
        not (settings.linear and settings.sparse and family.smooth)
        or len(wanted) * (1 + n_regressors) > _MOST_SLOPES
    ):
        return StandardFeatures.learn(sample, [])
    features = StandardFeatures.learn(sample, wanted)
    too_many = len(features) * (1 + n_regressors) > _MOST_SLOPES
    return StandardFeatures.learn(sample, []) if too_many else features


def index_priors(
    sample: Sample,
    settings: Settings,
    features: StandardFeatures,
    baseline: int,
    effects: dict[int, float],
    heavy_tails: bool,
    thin_share: float,
) -> tuple[IndexPrior, ...]:
    """Terms are known by their regressors' places. Each of `effects` has a factor on its prior.

    Under `heavy_tails` the effect's links are straight, and it follows the prognostic index only if
    overlap is poor. They would take a few large residuals at one end for a steep effect.
    """
    roles = _roles(sample, settings)[features.features.variables]
    first_w, first_shared, last_shared = np.searchsorted(
        roles, [_OF_W, _SHARED, _MODIFYING]
    ).tolist()
    arms, prognostic = effects.items(), (baseline, priors.PROGNOSTIC_LINK, 1.0)
    outlook, own_link = priors.outlook_link(thin_share), priors.EFFECT_LINK
    follows = not heavy_tails or outlook != priors.BY_OUTLOOK_LINK
    if heavy_tails:
        outlook, own_link = outlook._replace(curved=0.0), own_link._replace(curved=0.0)
    by_outlook = [(regressor, outlook, factor) for regressor, factor in arms if follows]
    indexes = [
        (range(first_w), [prognostic]),
        (range(first_w, first_shared), [prognostic, *by_outlook]),
        (range(first_shared, last_shared), [prognostic, *by_outlook]),
    ]
    for regressor, factor in arms:
        links = [(regressor, own_link, factor), (baseline, priors.CODING_LINK, factor)]
        indexes.append((range(first_shared, len(roles)), links))
    return tuple(priors.index_prior(span, links) for span, links in indexes if span)


def _roles(sample: Sample, settings: Settings) -> np.ndarray:
    """Of each covariate, or 0 if it has none.

    An index has no use for split weights, so a surface for which the user gave some goes without.
    """
    assert settings.effect is not None
    prognostic = split_weights(settings.prognostic, sample.names, sample.variables) > 0
    modifies = split_weights(settings.effect, sample.names, sample.variables) > 0
    prognostic &= not settings.prognostic.split_weights
    modifies &= not settings.effect.split_weights
    is_w = np.arange(len(modifies)) >= len(sample.x)
    cases = [is_w & modifies & prognostic, modifies & prognostic, modifies & ~is_w, prognostic]
    return np.select(cases, [_OF_W, _SHARED, _MODIFYING, _PROGNOSTIC])
