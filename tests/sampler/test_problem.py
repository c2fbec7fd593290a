"""A problem's rows stay together, whichever arrays it has."""

from dataclasses import dataclass

import numpy as np
from numpy.testing import assert_array_equal

from dowhy_sbcf._sampler import Problem
from tests.sampler import problems


@dataclass(frozen=True)
class Censored(Problem):
    limits: np.ndarray | None = None


def test_a_new_array_follows_its_rows_and_keeps_unlike_rows_apart():
    repeated = problems.clustered().take(np.arange(120) % 3)
    problem = Censored(**vars(repeated), limits=np.arange(120) % 2)
    assert_array_equal(problem.take(np.array([3, 4, 7])).limits, [1, 0, 1])
    assert_array_equal(repeated.merged().counts, [40] * 3)
    assert_array_equal(problem.merged().counts, [20] * 6)
