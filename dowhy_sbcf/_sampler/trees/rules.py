"""The prior of a split's rule once its variable is chosen, and small steps within it."""

import math

import numpy as np
from numpy.random import Generator

from ..jit import inlined, kernel
from ..layout import CODE_RANGE, HARD_SLOPE, Record
from .urn import pick

IS_MISSING = 255  # the cut index of a rule that separates missing values from all others
IS_MISSING_PRIOR = 0.25


@kernel
def _missing_right_prior(variable: Record, cut_index: int) -> float:
    """A missing value is a priori a typical one, so it follows the majority."""
    return 1.0 - (cut_index + 0.5) / variable.n_cuts


@kernel
def is_soft(forest: Record, variable: Record, split: Record) -> bool:
    return forest.soft != 0 and variable.smooth != 0 and split.cut_index != IS_MISSING


@kernel
def width(split: Record) -> float:
    return 1.0 / (split.slope * CODE_RANGE)


@inlined
def draw_hard_rule(split: Record, variable: Record, rng: Generator) -> None:
    """Draw a cut of an ordered variable, and the side for missing values, from their prior."""
    split.level_set, split.slope = -1, HARD_SLOPE
    if variable.has_missing and (variable.n_cuts == 0 or rng.random() < IS_MISSING_PRIOR):
        split.cut_index, split.cut, split.missing_right = IS_MISSING, 0.5, 0
        return
    index = pick(rng, variable.n_cuts)
    split.cut_index, split.cut = index, variable.cuts[index]
    split.missing_right = rng.random() < _missing_right_prior(variable, index)


@kernel
def draw_levels(level_set: np.ndarray, variable: Record, rng: Generator) -> None:
    """Toss a coin for every level, for missing values and for levels not yet seen."""
    for byte in range((variable.n_levels + 9) // 8):
        level_set[byte] = pick(rng, np.int64(256))


@kernel
def draw_width(split: Record, forest: Record, rng: Generator) -> None:
    split.slope = 1.0 / (CODE_RANGE * forest.bandwidth * (rng.standard_exponential() + 1e-12))


@kernel
def nudge_cut(split: Record, variable: Record, rng: Generator) -> float:
    """Move the cut by a step of random size; return the prior ratio, or 0 if it cannot move."""
    step = int(math.exp(rng.random() * math.log(1.5 + variable.n_cuts / 4)))
    old = np.int64(split.cut_index)
    new = old + step if rng.random() < 0.5 else old - step
    if old == IS_MISSING or not 0 <= new < variable.n_cuts:
        return 0.0
    split.cut_index, split.cut = new, variable.cuts[new]
    before, after = _missing_right_prior(variable, old), _missing_right_prior(variable, new)
    return after / before if split.missing_right else (1 - after) / (1 - before)


@kernel
def nudge_width(split: Record, forest: Record, rng: Generator) -> float:
    """Take a random step in the logarithm of the width; return prior ratio times Jacobian."""
    factor = math.exp(0.8 * rng.standard_normal())
    before = width(split)
    split.slope /= factor
    return factor * math.exp((1 - factor) * before / forest.bandwidth)
