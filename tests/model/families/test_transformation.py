import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import ndtr
from scipy.stats import lognorm, truncnorm

from dowhy_sbcf._model.families.screening import truncated_moments
from dowhy_sbcf._model.families.shapes import Shape, staircase
from dowhy_sbcf._model.families.transformation import MeanTable, Transformation

KNOTS = np.linspace(-12, 12, 2000)
MEANS, SDS = np.meshgrid(np.linspace(-3, 3, 23), [0.05, 0.33, 0.9, 1.4])


def test_the_mean_of_an_exponential_is_the_log_normal_one():
    table = MeanTable(Transformation(KNOTS, np.exp(KNOTS)), np.array([-0.5, 0.5]))
    expected = np.exp(MEANS + SDS**2 / 2) * np.cosh(0.5)
    assert_allclose(table(MEANS, -2 * np.log(SDS)), expected, rtol=6e-3)


def test_the_mean_of_a_staircase_adds_up_its_steps():
    table = MeanTable(staircase(np.array([-0.4, 1.0]), np.array([1, 2, 5])), np.zeros(1))
    expected = 1 + ndtr((MEANS + 0.4) / SDS) + 3 * ndtr((MEANS - 1) / SDS)
    assert_allclose(table(MEANS, -2 * np.log(SDS)), expected, atol=0.02)


def test_densities_are_on_the_outcomes_own_scale():
    y = np.array([0.3, 1.7, 20.0])
    found = Transformation(KNOTS, np.exp(KNOTS)).log_densities(y, np.ones(3), np.full(3, 0.4), 0.8)
    assert_allclose(found, lognorm.logpdf(y, 0.8, scale=np.exp(0.4)), atol=0.01)


@pytest.mark.parametrize("y", [[0, 0, 1, 2, 7], [3, 4, 59, 63, 64, 900], [200, 250, 300]])
def test_every_count_comes_back_from_its_latent_values(y):
    y = np.array(y, float)
    for curve in Shape.of(y).of_counts():
        curve.check()
        lower, upper = curve.bounds(y).clip(curve.knots[0] - 1, curve.knots[-1] + 1)
        assert_allclose(curve((lower + upper) / 2), y)


def test_truncated_moments_hold_far_in_the_tails():
    low, high = np.array([-np.inf, -1, 9, -41, 2]), np.array([0.5, 0.2, np.inf, -40, 2.01])
    assert_allclose(truncated_moments(low, high), truncnorm.stats(low, high), rtol=1e-3, atol=1e-6)
