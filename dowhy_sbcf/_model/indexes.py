"""Which indexes a Shrinkage BCF has, and which covariates each may use.

The effect may depend on X alone. So the covariates that may modify it have an index of their own in
the prognostic surface, which the effect may follow too. Each treatment regressor has another.
"""

import numpy as np

from dowhy_sbcf._data import Sample
from dowhy_sbcf._model import priors
from dowhy_sbcf._model.settings import Settings
from dowhy_sbcf._model.smooth import StandardFeatures
from dowhy_sbcf._model.splits import split_weights
from dowhy_sbcf._sampler import IndexPrior

_MOST_SLOPES = 2000  # beyond this the draws are too large, and each slope is updated too seldom


def learn_features(sample: Sample, settings: Settings, n_regressors: int) -> StandardFeatures:
    """Those of the prognostic surface alone come first, and those of the effect alone last."""
    roles = _roles(sample, settings)
    wanted = [j for j in np.argsort(roles, kind="stable").tolist() if roles[j]]
    if not settings.linear or len(wanted) * (1 + n_regressors) > _MOST_SLOPES:
        return StandardFeatures.none()
    features = StandardFeatures.learn(sample, wanted)
    return features if len(features) * (1 + n_regressors) <= _MOST_SLOPES else features.none()


def index_priors(
    sample: Sample, settings: Settings, features: StandardFeatures, factors: np.ndarray
) -> tuple[IndexPrior, ...]:
    """`factors` scale the prior of each regressor's effect."""
    roles = _roles(sample, settings)[features.features.variables]
    first_shared, last_shared = np.searchsorted(roles, [2, 3]).tolist()
    arms, prognostic = list(enumerate(factors.tolist(), 1)), (0, priors.PROGNOSTIC_LINK, 1.0)
    by_outlook = [(regressor, priors.BY_OUTLOOK_LINK, factor) for regressor, factor in arms]
    indexes = [
        (range(first_shared), [prognostic]),
        (range(first_shared, last_shared), [prognostic, *by_outlook]),
    ]
    for regressor, factor in arms:
        links = [(regressor, priors.EFFECT_LINK, factor), (0, priors.CODING_LINK, factor)]
        indexes.append((range(first_shared, len(roles)), links))
    return tuple(priors.index_prior(span, links) for span, links in indexes if span)


def _roles(sample: Sample, settings: Settings) -> np.ndarray:
    """For each covariate: 1 if it is only prognostic, 3 if it only modifies, 2 if both, else 0."""
    assert settings.effect is not None
    x = sample.x_encoder
    prognostic = split_weights(settings.prognostic, sample.names, sample.variables) > 0
    modifies = np.pad(split_weights(settings.effect, x.names, x.variables) > 0, (0, len(sample.w)))
    return np.where(modifies, 3 - prognostic, prognostic).astype(int)
