"""The families, other than the normal, that could serve an outcome."""

import numpy as np
from scipy.stats import skew

from dowhy_sbcf._data import Sample
from dowhy_sbcf._model.families.base import Family
from dowhy_sbcf._model.families.bounded import KINDS
from dowhy_sbcf._model.families.latent import Latent
from dowhy_sbcf._model.families.screening import Screen, screened
from dowhy_sbcf._model.families.shapes import Shape
from dowhy_sbcf._model.families.two_part import TwoPart
from dowhy_sbcf._model.treatments import Basis

NAMES = ("auto", "normal", *KINDS)
_MOST_NAMED_RATINGS = 101
_LARGEST_TYPICAL_COUNT = 50  # whole numbers above it, such as dollars, are amounts
_LEAST_SKEW = 0.3
_LEAST_GAIN = 0.01  # in log likelihood a row, over no transformation
# A second part needs this share of the rows at the floor, and this many above it in each arm.
_LEAST_AT_FLOOR, _LEAST_ABOVE = 0.15, 15


def has_choice(plain: Family, basis: Basis, name: str) -> bool:
    if plain.name != "normal" or name == "normal":
        return False
    if not basis.allows_link and name != "auto":
        raise ValueError(
            f"outcome_family={name!r} bends the response to a dose, but dose_curve=False keeps it "
            "straight. Leave one of the two out."
        )
    return basis.allows_link


def kinds_of(shape: Shape) -> list[str]:
    """Those that an automatic choice should consider."""
    is_count = shape.is_count and shape.median <= _LARGEST_TYPICAL_COUNT
    if shape.has_few_values:
        return ["count"] * is_count + ["ordinal"] * (not (is_count and shape.peters_out))
    if not (shape.is_piled or (shape.is_amount and _skew(shape) > _LEAST_SKEW)):
        return []
    return ["count" if is_count else "positive"]


def propose(sample: Sample, shape: Shape, some: Sample, name: str, two_parts: bool) -> list[Family]:
    """The best transformation for `some` of the sample's rows, and then a model in two parts."""
    if name == "auto":
        kinds = ["ordinal"] if sample.outcome.is_ordered else kinds_of(shape)
    elif fault := fault_of(name, shape):
        raise ValueError(
            f"outcome_family={name!r} does not fit the outcome {sample.outcome.name!r}, which "
            f"{fault}. Pass outcome_family='auto' or 'normal'."
        )
    else:
        kinds = [name]
    screen = Screen(screened(some), shape)
    best = max(map(screen.best, kinds), key=lambda candidate: candidate.log_likelihood)
    if name == "auto" and not shape.has_ties and best.gain < _LEAST_GAIN * len(screen.y):
        return []
    families: list[Family] = [Latent.chosen(sample, shape, best)]
    if two_parts and best.kind != "ordinal" and _has_two_parts(some, shape):
        floor, rest = float(shape.values[0]), Shape(shape.values[1:], shape.counts[1:])
        above = screened(sample, (sample.y > floor) & (sample.row_weights > 0))
        amount = Latent.chosen(above, rest, Screen(above, rest).best(best.kind))
        families.append(TwoPart.chosen(sample, best.kind, floor, amount))
    return families


def fault_of(name: str, shape: Shape) -> str | None:
    """Why the family of this name cannot fit an outcome, if it cannot."""
    lowest, n_values = shape.values[0], len(shape.values)
    if name == "positive" and n_values > 1 and not shape.is_amount:
        return f"goes down to {lowest:g}, with no floor there"
    if name == "count" and not shape.is_count:
        odd = lowest if lowest < 0 else shape.values[shape.values % 1 != 0][0]
        return f"has the value {odd:g}, which is not a count"
    if name == "ordinal" and n_values > _MOST_NAMED_RATINGS:
        return f"has {n_values:,} distinct values, and the limit is {_MOST_NAMED_RATINGS}"
    return None


def _skew(shape: Shape) -> float:
    values = np.repeat(shape.values / np.abs(shape.values).max(), shape.counts)
    return float(skew(values - values[0]))


def _has_two_parts(some: Sample, shape: Shape) -> bool:
    above = some.y > shape.values[0]
    sides, names = some.treatment.sides(some.t, None)
    fewest = np.bincount(sides, above, len(names)).min()
    varied = len(np.unique(some.y[above])) > 2 and shape.values[0] >= 0
    return bool(above.mean() <= 1 - _LEAST_AT_FLOOR and fewest >= _LEAST_ABOVE and varied)
