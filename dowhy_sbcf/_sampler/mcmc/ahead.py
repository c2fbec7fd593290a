"""What a second process compiles into the cache, while an installation's first fit starts."""

import numpy as np

from dowhy_sbcf._data import Variable

from ..arrays import aligned_floats, pad_codes
from ..draws import ForestDraws
from ..indexes.draws import CurveDraws
from ..indexes.update import rebuild_indexes, update_indexes
from ..layout import DEGREE, SPLIT
from ..likelihoods.normal import NormalLikelihood, update_noise
from ..problem import ForestPrior, Problem
from .state import new_state


def compile_ahead() -> None:
    """The kernels in `jit.AHEAD`. The arguments have the types of any fit's, and nothing to do."""
    codes, variable = pad_codes(np.ones((1, 1), np.uint16)), Variable(np.zeros(0), 0, False, False)
    forest, noise = ForestPrior(1, (0.5, 1.0), np.ones(1), None, 1.0), NormalLikelihood(1.0, 1.0)
    state = new_state(Problem(codes, [variable], np.zeros(1), [forest], noise, np.ones((1, 1))))
    for step in (rebuild_indexes, update_indexes, update_noise):
        step.address(state)
    first, level_sets = np.zeros(1, np.int64), np.zeros((0, 1), np.uint8)
    ForestDraws(np.zeros(1), first, np.zeros(0, SPLIT), level_sets).predict(codes)
    described = np.zeros((1, 1), np.float32), np.zeros((1, DEGREE + 1)), np.zeros((1, 2))
    CurveDraws(first, 0, *described).add_to(aligned_floats(*codes.shape), codes)
