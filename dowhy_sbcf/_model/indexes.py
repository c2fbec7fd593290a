"""Which indexes a Shrinkage BCF has, and which covariates each may use.

The effect may depend on X alone. So the covariates that may modify it have an index of their own in
the prognostic surface, which the effect may follow too. Each treatment regressor has another.
"""

import numpy as np

from dowhy_sbcf._data import Sample
from dowhy_sbcf._model import priors
from dowhy_sbcf._model.families import Family
from dowhy_sbcf._model.settings import Settings
from dowhy_sbcf._model.splits import split_weights
from dowhy_sbcf._model.terms.standard_features import StandardFeatures
from dowhy_sbcf._sampler import IndexPrior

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
) -> tuple[IndexPrior, ...]:
    """Terms are known by their regressors' places. Each of `effects` has a factor on its prior.

    Under `heavy_tails` the effect's links are straight, and it does not follow the prognostic
    index. They would take a few large residuals at one end of an index for a steep effect.
    """
    roles = _roles(sample, settings)[features.features.variables]
    first_shared, last_shared = np.searchsorted(roles, [2, 3]).tolist()
    arms, prognostic = effects.items(), (baseline, priors.PROGNOSTIC_LINK, 1.0)
    by_outlook = [(regressor, priors.BY_OUTLOOK_LINK, factor) for regressor, factor in arms]
    own_link = priors.EFFECT_LINK
    if heavy_tails:
        by_outlook, own_link = [], own_link._replace(curved=0.0)
    indexes = [
        (range(first_shared), [prognostic]),
        (range(first_shared, last_shared), [prognostic, *by_outlook]),
    ]
    for regressor, factor in arms:
        links = [(regressor, own_link, factor), (baseline, priors.CODING_LINK, factor)]
        indexes.append((range(first_shared, len(roles)), links))
    return tuple(priors.index_prior(span, links) for span, links in indexes if span)


def _roles(sample: Sample, settings: Settings) -> np.ndarray:
    """For each covariate: 1 if it is only prognostic, 3 if it only modifies, 2 if both, else 0.

    An index has no use for split weights, so a surface for which the user gave some goes without.
    """
    assert settings.effect is not None
    x = sample.x_encoder
    prognostic = split_weights(settings.prognostic, sample.names, sample.variables) > 0
    modifies = np.pad(split_weights(settings.effect, x.names, x.variables) > 0, (0, len(sample.w)))
    prognostic &= not settings.prognostic.split_weights
    modifies &= not settings.effect.split_weights
    return np.where(modifies, 3 - prognostic, prognostic).astype(int)
