"""Choose the outcome's family, by how well short pilot fits predict each row from the others.

The normal family stays unless another is clearly better, and the treatment acts on its scale.
"""

from __future__ import annotations

import numpy as np

from dowhy_sbcf._model import additivity
from dowhy_sbcf._model.families import Family, candidates
from dowhy_sbcf._model.families.rare_gains import misses_rare_gains
from dowhy_sbcf._model.families.shapes import Shape
from dowhy_sbcf._model.pilots import Pilot, Pilots
from dowhy_sbcf._model.study import Study

_FEWEST_ROWS = 100
_LARGEST_GAIN = 5.0  # in one row's log density, so that a few rows cannot decide
_CLEAR = 2.0  # standard errors
# In log density a row. A mild skew is not worth giving up effects that add in the outcome's units.
_LEAST_GAIN, _GAIN_OF_A_CURVE = 0.01, 0.05
_WORSE_MEANS, _CLEARLY_WORSE = 1.1, 3.0  # a ratio of squared errors, and its standard errors
_ALMOST_EXACT = 0.01  # a mean squared error, in variances of the outcome


def select_family(pilots: Pilots, plain: Family) -> Family:
    """`plain` is the family that needs no choice: normal, or that of a binary outcome."""
    study = pilots.whole
    sample, settings, name = study.sample, study.settings, study.settings.outcome_family
    automatic = name == "auto"
    if not candidates.has_choice(plain, study.basis, name):
        return plain
    weighted = study.counted
    shape = Shape.of(sample.y[weighted])
    # Only the doubly robust step keeps a wrong guess from biasing the average.
    if automatic and not (settings.doubly_robust and _is_worth_asking(study, shape, weighted)):
        return plain
    small = pilots.study
    families = candidates.propose(sample, shape, small.sample, name, settings.allows_two_parts)
    if not families or (len(families) == 1 and not automatic):
        return families[0] if families else plain
    if (
        automatic
        and families[0].name == "positive"
        and additivity.lowest_values_shift(small.sample)
    ):
        return plain
    widths = shape.widths(small.sample.y)
    tried = [pilots.run(family, widths) for family in families]
    best = tried[-1] if _gains(tried[-1], tried[0]).mean() > _LEAST_GAIN else tried[0]
    if not automatic:
        return best.family
    if additivity.spread_stays(best.family, best.posterior, small.sample, small.query):
        return plain
    if misses_rare_gains(best.fitted, best.posterior, sample, study.query):
        return plain
    normal = pilots.run(plain, widths)
    if sample.outcome.is_ordered:
        return plain if _is_better(normal, best, _LEAST_GAIN) else best.family
    least = _LEAST_GAIN if shape.has_ties else _GAIN_OF_A_CURVE
    return best.family if _is_better(best, normal, least) else plain


def _is_worth_asking(study: Study, shape: Shape, rows: np.ndarray) -> bool:
    sample = study.sample
    if sample.outcome.is_ordered:
        return True
    if len(rows) < _FEWEST_ROWS or not sample.names or not candidates.kinds_of(shape):
        return False
    return additivity.arms_share_point_masses(sample.y[rows], sample.strata[rows])


def _gains(pilot: Pilot, rival: Pilot) -> np.ndarray:
    return (pilot.log_densities - rival.log_densities).clip(-_LARGEST_GAIN, _LARGEST_GAIN)


def _is_better(pilot: Pilot, rival: Pilot, least_gain: float) -> bool:
    """In density, and not at the cost of its means, which are what an effect is made of."""
    gains, own, others = _gains(pilot, rival), pilot.squared_errors, rival.squared_errors
    if others.mean() < _ALMOST_EXACT:  # the errors are then misfit, which a few rows dominate
        worse_means = own.mean() > 2 * others.mean()
    else:
        worse_means = own.mean() > _WORSE_MEANS * others.mean() and _exceeds(
            own - others, _CLEARLY_WORSE
        )
    return gains.mean() > least_gain and _exceeds(gains, _CLEAR) and not worse_means


def _exceeds(differences: np.ndarray, n_errors: float) -> bool:
    return bool(differences.mean() > n_errors * differences.std() / np.sqrt(len(differences)))
