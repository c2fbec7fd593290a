"""Simulated rollouts. In each, trends are parallel given the covariates, and only given them."""

import zlib
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd

POPULATION = 400_000  # units in the draw that gives the true averages
FIRST_YEAR = 2001


class Panel(NamedTuple):
    Y: np.ndarray  # [unit, period], NaN where there is no row
    adoption: np.ndarray  # each unit's first treated period, or inf
    X: pd.DataFrame  # a row for each unit
    effects: np.ndarray  # [unit, period]: the mean given covariates, exposure and cohort
    groups: np.ndarray | None = None

    @property
    def exposure(self):
        return np.arange(self.Y.shape[1]) - self.adoption[:, None]

    def comparisons(self):
        """For each cohort and treated period: the long differences, and the units on each side."""
        for cohort in np.unique(self.adoption[np.isfinite(self.adoption)]).astype(int):
            for period in range(cohort, self.Y.shape[1]):
                change = self.Y[:, period] - self.Y[:, cohort - 1]
                treated = ~np.isnan(change) & (self.adoption == cohort)
                controls = ~np.isnan(change) & (self.adoption > period)
                if treated.any() and controls.any():
                    yield cohort, period, change, treated, controls

    @property
    def scored(self):
        """[unit, period]: the treated rows that have a comparison."""
        rows = np.zeros(self.Y.shape, bool)
        for _, period, _, treated, _ in self.comparisons():
            rows[treated, period] = True
        return rows

    def averages(self):
        """The mean effect of the scored rows, and a series of it by exposure."""
        rows = self.scored
        effects = pd.Series(self.effects[rows])
        return effects.mean(), effects.groupby(self.exposure[rows].astype(int)).mean()

    def long(self):
        """The arguments of a fit."""
        unit, period = np.nonzero(~np.isnan(self.Y))
        return {
            "Y": self.Y[unit, period],
            "T": 1 * (period >= self.adoption[unit]),
            "unit": unit,
            "time": FIRST_YEAR + period,
            "X": self.X.iloc[unit].reset_index(drop=True),
            "groups": None if self.groups is None else self.groups[unit],
        }


# The mean effect, from the covariates, the exposure, and the share of the panel before adoption.
EFFECTS = {
    "constant": lambda x, e, late: 1.0,
    "exposure": lambda x, e, late: 0.5 + 0.3 * e,
    "linear": lambda x, e, late: 0.8 + 0.5 * x[1] - 0.3 * x[2] + 0.1 * e,
    "growing": lambda x, e, late: (1.4 - 0.6**e) * (1 + 0.6 * x[1] + 0.6 * np.sin(1.5 * x[2])),
    "fading": lambda x, e, late: 0.2 + 1.5 * (x[1] > 0.3) * 0.7**e - 0.8 * (x[2] > 0) * x[3],
    "cohort": lambda x, e, late: (1.5 - 1.2 * late) * (0.5 + (x[0] > 0)) + 0.15 * e * x[3],
}


class Design(NamedTuple):
    units: int
    periods: int
    columns: int
    cohorts: tuple[int, ...]
    trends: str
    noise: str
    effect: str
    unexplained: float = 0.4  # the sd of a unit's own part of the effect
    never: float = 0.4  # the share never treated, among typical units
    unbalanced: bool = False
    group_size: int = 1
    treated: int | None = None  # exactly this many units adopt


DESIGNS = {
    "linear, constant": Design(500, 6, 5, (2, 3, 4), "linear", "independent", "constant", 0.0),
    "linear, AR(1)": Design(600, 8, 8, (3, 5, 6), "linear", "AR(1)", "growing"),
    "linear, random walk": Design(400, 10, 10, (4, 6, 8), "linear", "random walk", "cohort"),
    "linear, heavy tails": Design(500, 5, 6, (1, 2, 3, 4), "linear", "heavy tails", "linear"),
    "curved, independent": Design(1000, 6, 6, (2, 3, 4), "curved", "independent", "growing"),
    "curved, constant": Design(600, 8, 8, (3, 5, 6), "curved", "AR(1)", "constant"),
    "curved, unequal noise": Design(800, 5, 10, (2, 3), "curved", "unequal", "fading"),
    "two periods, linear": Design(600, 2, 5, (1,), "linear", "independent", "linear", never=0.6),
    "two periods, curved": Design(1000, 2, 8, (1,), "curved", "unequal", "fading", never=0.6),
    "unbalanced": Design(800, 8, 6, (3, 4, 6), "linear", "AR(1)", "fading", unbalanced=True),
    "all treated in the end": Design(
        500, 7, 5, (2, 3, 4, 5, 6), "linear", "random walk", "exposure", never=0.0
    ),
    "40 groups": Design(600, 6, 5, (2, 4), "linear", "AR(1)", "linear", group_size=15),
    "five treated": Design(300, 6, 5, (3,), "linear", "AR(1)", "linear", treated=5),
    "five treated, staggered": Design(
        300, 6, 5, (2, 3, 4), "linear", "unequal", "constant", treated=5
    ),
}


def adopt(index, cohorts, never, rng):
    """A multinomial logit, in which a unit with a high index adopts early."""
    dates, shares = [*cohorts], [(1 - never) / len(cohorts)] * len(cohorts)
    if never:
        dates, shares = [*dates, np.inf], [*shares, never]
    logits = np.log(shares) + np.outer(index, np.linspace(1, 0, len(dates)))
    return np.array(dates, float)[np.argmax(logits + rng.gumbel(size=logits.shape), axis=1)]


def _noise(kind, x, shape, rng):
    shocks = rng.normal(size=shape)
    if kind == "AR(1)":
        for t in range(1, shape[1]):
            shocks[:, t] = 0.7 * shocks[:, t - 1] + np.sqrt(1 - 0.7**2) * shocks[:, t]
    if kind == "random walk":
        return 0.6 * shocks.cumsum(axis=1)
    if kind == "heavy tails":
        return rng.standard_t(3, size=shape) / np.sqrt(3)
    if kind == "unequal":  # by a covariate of adoption, by unit, and growing with time
        by_unit = np.exp(0.3 * x[0] + 0.3 * rng.normal(size=(shape[0], 1)) - 0.18)
        return shocks * by_unit * np.linspace(0.8, 1.2, shape[1])
    return shocks


def _trends(kind, x, periods):
    """The untreated paths, and an index of adoption that shares their covariates."""
    t = np.linspace(0, 1, periods)
    common, span = t + 0.3 * np.sin(2.0 * np.arange(periods)), 0.5 * np.sqrt(periods)
    if kind == "linear":
        index = 0.7 * x[0] + 0.4 * x[1] - 0.5 * (x[3] - 0.4)
        return common + span * t * (0.8 * x[0] + 0.4 * x[1] - 0.5 * x[3] + 0.3 * x[4]), index
    bend, corner = np.abs(x[0]) - 0.8, (x[1] > 0) * (x[2] > 0) - 0.3
    paths = t**2 * (bend + 0.4 * x[0]) + np.sqrt(t) * corner + 0.5 * np.sin(4 * t) * np.tanh(x[4])
    return common + span * paths, 0.9 * bend + 0.9 * corner + 0.3 * x[0]


def _with_gaps(Y, adoption, x, rng):
    """Units enter late, leave early (more so by a covariate), and miss a tenth of the periods."""
    n, t = len(Y), np.arange(Y.shape[1])
    enters = (rng.random((n, 1)) < 0.25) * rng.integers(1, len(t) // 2 + 1, size=(n, 1))
    leaves = rng.random((n, 1)) < np.where(x[1] > 0, 0.35, 0.15)
    last = t[-1] - leaves * rng.integers(1, len(t) // 2, size=(n, 1))
    # A gap just before or at adoption would hide its date from every method.
    missed = (rng.random(Y.shape) < 0.1) & ~np.isin(t - adoption[:, None], [-1, 0])
    return np.where((t < enters) | (t > last) | missed, np.nan, Y)


def draw(design, rng):
    n, size, shape = design.units, design.group_size, (design.units, design.periods)
    groups = np.arange(n) // size

    def by_group(*columns):
        return rng.normal(size=(groups[-1] + 1, *columns))[groups]

    X = 0.5 * by_group(design.columns) + 0.4 * rng.normal(size=(n, 1))
    X += np.sqrt(1 - 0.5**2 - 0.4**2) * rng.normal(size=X.shape)
    X[:, 3], X[:, 4] = X[:, 3] > 0.25, 1.6 * (np.exp(X[:, 4] / 2) - 1.13)  # binary, and skewed
    x, hidden = X.T[:, :, None], 0.7 * by_group(1) + 0.7 * rng.normal(size=(n, 1))
    paths, index = _trends(design.trends, x, design.periods)
    index = np.bincount(groups, (index + 0.5 * hidden)[:, 0]) / np.bincount(groups)
    adoption = adopt(index, design.cohorts, design.never, rng)[groups]

    start = np.minimum(adoption, design.periods)[:, None]
    exposure = np.arange(design.periods) - start
    effects = EFFECTS[design.effect](x, exposure.clip(0), start / design.periods) * (exposure >= 0)
    own = design.unexplained * (0.6 * by_group(1) + 0.8 * rng.normal(size=(n, 1)))
    Y = 2 * hidden + x[0] + np.abs(x[2]) + paths + _noise(design.noise, x, shape, rng)
    Y += effects + own * (exposure >= 0) + 0.3 * (size > 1) * by_group(design.periods)
    if design.unbalanced:
        Y = _with_gaps(Y, adoption, x, rng)
    return Panel(
        Y, adoption, pd.DataFrame(X).add_prefix("x"), effects, groups if size > 1 else None
    )


def take(panel, units):
    X = panel.X.iloc[units].reset_index(drop=True)
    return Panel(panel.Y[units], panel.adoption[units], X, panel.effects[units])


def simulate(name, seed):
    design, rng = DESIGNS[name], np.random.default_rng([seed, zlib.crc32(name.encode())])
    if not design.treated:
        return draw(design, rng)
    panel = draw(design._replace(units=5 * design.units), rng)
    adopters, others = np.flatnonzero(panel.adoption < np.inf), np.isinf(panel.adoption)
    units = [*adopters[: design.treated], *np.flatnonzero(others)][: design.units]
    return take(panel, np.sort(units))


@cache
def population(name):
    """The true averages, from one very large draw."""
    return draw(DESIGNS[name]._replace(units=POPULATION), np.random.default_rng(0)).averages()
