"""The papers' estimators in plain NumPy. Nothing here imports the package.

Inverse propensities are normalised to sum to 1 in each arm, as Hajek's are.
"""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

Z_95 = NormalDist().inv_cdf(0.975)


class Twin(NamedTuple):
    value: float
    influence: np.ndarray  # each row's part in the error, for the rows at hand
    plug_in: float = np.nan  # the outcome model's own answer

    def sd(self, clusters=None):
        """The sandwich, with Liang and Zeger's sums over any clusters."""
        sums = self.influence if clusters is None else np.bincount(clusters, self.influence)
        return np.sqrt(len(sums) / (len(sums) - 1) * np.sum(sums**2))


def arm_mean(y, had_arm, mean, chance, weights):
    """Robins, Rotnitzky and Zhao (1994): the augmented inverse-propensity mean under one arm."""
    inverse = weights * had_arm / chance
    plug_in, error = np.average(mean, weights=weights), np.average(y - mean, weights=inverse)
    return Twin(plug_in + error, inverse / inverse.sum() * (y - mean), plug_in)


def difference(after, before):
    return Twin(*(a - b for a, b in zip(after, before, strict=True)))


def aipw(y, t, means, e, weights):
    """`means` are the expected outcomes under the control and under the treatment."""
    return difference(
        arm_mean(y, t == 1, means[1], e, weights), arm_mean(y, t == 0, means[0], 1 - e, weights)
    )


def on_the_treated(y, t, means, e, weights):
    """Hahn (1998): the controls' residuals count by their odds of treatment."""
    own, odds, gaps = weights * t, weights * (1 - t) * e / (1 - e), y - means[0]
    value = np.average(gaps, weights=own) - np.average(gaps, weights=odds)
    influence = own / own.sum() * (y - means[1]) - odds / odds.sum() * gaps
    return Twin(value, influence, np.average(means[1] - means[0], weights=own))


def on_the_controls(y, t, means, e, weights):
    return Twin(*(-each for each in on_the_treated(y, 1 - t, means[::-1], 1 - e, weights)))


def projection(y, t, means, e, weights, columns):
    """Semenova and Chernozhukov (2021), normalised in each arm. A twin for each column's slope."""
    design = np.column_stack([np.ones(len(y)), *columns])

    def solver(weights):
        return np.linalg.solve(design.T * weights @ design, design.T * weights)

    values = plug_ins = solver(weights) @ (means[1] - means[0])
    influence = 0
    for sign, inverse, mean in [(1, t / e, means[1]), (-1, (1 - t) / (1 - e), means[0])]:
        loadings = solver(weights * inverse)
        values = values + sign * loadings @ (y - mean)
        influence = influence + sign * loadings * (y - mean)
    return [Twin(*each) for each in zip(values, influence, plug_ins, strict=True)][1:]


def partially_linear(y, dose, expected_dose, fitted, slopes, weights):
    """Robinson (1988): the slope of the residuals on the dose's unexplained part."""
    left = weights * (dose - expected_dose - np.average(dose - expected_dose, weights=weights))
    loadings, plug_in = left / (left @ dose), np.average(slopes, weights=weights)
    return Twin(plug_in + loadings @ (y - fitted), loadings * (y - fitted), plug_in)


def polynomial_contrast(y, dose, strata, chosen, before, after, degree):
    """Robinson's regression on the dose's powers, in which each stratum has its own level."""
    powers = np.arange(1, degree + 1)
    columns = [dose**power for power in powers]
    *left, outcome = (v - stratum_means(v, np.ones(len(y)), strata) for v in (*columns, y))
    design = np.transpose(left) * chosen[:, None]
    solver = np.linalg.pinv(design)
    loadings = (after**powers - before**powers) @ solver
    return Twin(loadings @ outcome, loadings * (outcome - design @ (solver @ outcome)))


# With discrete covariates and each stratum's own share of the treated as its propensity, a doubly
# robust estimator is the stratified one, whatever its outcome model. So the rest need no model.


def stratum_means(values, rows, strata):
    """For every row: the mean of `values` over the `rows` of its stratum."""
    return (np.bincount(strata, values * rows) / np.bincount(strata, rows))[strata]


def stratified(y, t, strata, chosen):
    means = [stratum_means(y, t == arm, strata) for arm in (0, 1)]
    return aipw(y, t, means, stratum_means(t, np.ones(len(t)), strata), 1.0 * chosen)


def wald(y, t, z, strata, chosen):
    """Frolich (2007): the instrument's effect on the outcome, over that on the treatment."""
    gain, uptake = (stratified(each, z, strata, chosen) for each in (y, t))
    value = gain.value / uptake.value
    return Twin(value, (gain.influence - value * uptake.influence) / uptake.value)


def mediation_formula(y, t, m, strata, chosen, arm, mediator_arm):
    """Pearl (2001): the mean outcome under `arm`, with a binary mediator as under another.

    The influence is that of Tchetgen Tchetgen and Shpitser (2012).
    """
    outcomes = [stratum_means(y, (t == arm) & (m == value), strata) for value in (0, 1)]
    asked, own = (stratum_means(m, t == each, strata) for each in (mediator_arm, arm))
    mean, at_m = outcomes[0] + asked * (outcomes[1] - outcomes[0]), np.choose(m, outcomes)
    inverse = [(t == each) / stratum_means(t == each, np.ones(len(t)), strata) for each in (0, 1)]
    ratio = np.where(m, asked / own, (1 - asked) / (1 - own))
    influence = inverse[arm] * ratio * (y - at_m) + inverse[mediator_arm] * (at_m - mean)
    return Twin(mean[chosen].mean(), influence * chosen / chosen.sum())


def front_door(y, t, m, strata, chosen):
    """Pearl's formula, for a binary mediator: its change, times its effect within the arms."""
    e = stratum_means(t, np.ones(len(t)), strata)
    chances = [stratum_means(m, t == arm, strata) for arm in (0, 1)]
    means = [[stratum_means(y, (t == arm) & (m == k), strata) for k in (0, 1)] for arm in (0, 1)]
    gains = [with_it - without for without, with_it in means]
    change, gain = chances[1] - chances[0], (1 - e) * gains[0] + e * gains[1]
    own, fitted = np.choose(t, chances), np.choose(2 * t + m, [*means[0], *means[1]])
    of_outcome = change * (m - own) / (own * (1 - own)) * (y - fitted)
    of_mediator = gain * (t - e) / (e * (1 - e)) * (m - own)
    of_treatment = change * (gains[1] - gains[0]) * (t - e)
    influence = of_outcome + of_mediator + of_treatment
    return Twin((change * gain)[chosen].mean(), influence * chosen / chosen.sum())


def restricted_mean(time, event, horizon):
    """The area under Kaplan and Meier's curve, and its influence. No two times may be equal."""
    order = np.argsort(time)
    ends, at_risk = np.minimum(time[order], horizon), np.arange(len(time), 0, -1)
    hazards = (event & (time < horizon))[order] / at_risk
    areas = np.cumprod(1 - hazards) * np.diff(ends, append=horizon)
    steps = np.cumsum(areas[::-1])[::-1] / at_risk
    influence = np.cumsum(steps * hazards) - steps * hazards * at_risk
    return Twin(ends[0] + areas.sum(), influence[np.argsort(order)])


def stratified_restricted_means(time, event, t, strata, chosen, horizon):
    """The gain in time up to the horizon, with each stratum counted by its `chosen` rows."""
    value, influence = 0.0, np.zeros(len(time))
    for stratum in np.unique(strata[chosen]):
        for arm, sign in [(0, -1), (1, 1)]:
            rows, share = (strata == stratum) & (t == arm), np.mean(strata[chosen] == stratum)
            own = restricted_mean(time[rows], event[rows], horizon)
            value, influence[rows] = value + sign * share * own.value, sign * share * own.influence
    return Twin(value, influence)
