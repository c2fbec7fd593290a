"""Real outcomes with planted effects: each numeric column of each public data set in turn."""

import importlib
import re
import zlib
from functools import cache

import numpy as np
import pandas as pd
from scipy.special import expit
from scipy.stats import skew
from sklearn.linear_model import RidgeCV
from sklearn.model_selection import cross_val_score
from sklearn.tree import DecisionTreeRegressor

from benchmarks.reliability.plans import with_plan
from benchmarks.reliability.study import Study, standard_ranks

# Left out: simulated outcomes, second copies of a study, and tables of under 150 rows.
FILES = """acic2017_x.csv.gz acic2018_nslm.csv.gz actg175.csv framing.csv hillstrom.csv.gz
ihdp_trial_raw.csv jobs2.csv lalonde_cps.csv.gz lalonde_nsw.csv lalonde_psid.csv pension_401k.csv
social_pressure.csv.gz twins.csv.gz""".split()  # noqa: SIM905
PACKAGED = """Mroz abortion adult_services avocado black_politicians castle ccdrug close_college
close_elections_lmb credit_cards gapminder gov_transfers mortgages nhefs organ_donations
restaurant_inspections scorecard social_insure texas thornton_hiv""".split()  # noqa: SIM905
# Row numbers, and the hundred-odd dummies and trends that were generated for one regression.
NOT_MEASURED = re.compile(r"Unnamed.*|unit|unitid|id|seqn|r20\d+|trend_\d+|(lead|lag)\d+")
FEWEST_ROWS, MOST_COVARIATES, MOST_LEVELS = 150, 20, 60
ROWS = [500, 1000, 1000, 2000, 3000]


@cache
def table(source, folder):
    if source in PACKAGED:
        frame = importlib.import_module(f"causaldata.{source}").load_pandas().data
    else:
        frame = pd.read_csv(folder / source)
    columns = {}
    for name, column in frame.items():
        if NOT_MEASURED.fullmatch(name) or column.nunique() < 2:
            continue
        if pd.api.types.is_numeric_dtype(column):
            columns[name] = column.astype(float)
        elif column.nunique() <= MOST_LEVELS:
            columns[name] = column.astype("category")
    return pd.DataFrame(columns)


def outcomes(folder):
    """Every (source, column). Without a folder, those of `causaldata` alone."""
    return [
        (source, name)
        for source in [*(FILES if folder else []), *PACKAGED]
        for name, column in table(source, folder).select_dtypes(float).items()
        if column.count() >= FEWEST_ROWS
    ]


def make(source, column, seed, folder):
    rng = np.random.default_rng([seed, zlib.crc32(f"{source} {column}".encode())])
    frame = table(source, folder).dropna(subset=column)
    n_rows = rng.choice(ROWS)
    while (rows := frame.iloc[rng.permutation(len(frame))[:n_rows]])[column].nunique() < 2:
        n_rows *= 2  # a very rare event
    y, X = rows[column].to_numpy(), _covariates(rows.reset_index(drop=True), column, rng)
    ranks = np.array([standard_ranks(values) for _, values in X.items()]).clip(-2, 2)
    assignment = rng.choice(["coin", "covariates"])
    T = rng.binomial(1, 0.5 if assignment == "coin" else _propensity(ranks, y, rng), len(y))
    planted = rng.choice(["nil", "constant", "varying"])
    Y, effect = _plant(y, T, _pattern(planted, ranks, rng), rng)
    traits = {"outcome": _kind(y, X), "assignment": str(assignment), "effect": str(planted)}
    return with_plan(Study(Y, T, X, effect[None], traits), rng)


def _covariates(rows, outcome, rng):
    """Some of the other columns. One that merely recodes the outcome is not a covariate."""
    y, others = rows[outcome], rows.drop(columns=outcome)
    names = [name for name, x in others.items() if x.nunique() > 1 and not _recodes(x, y)]
    return others[[names[i] for i in np.sort(rng.permutation(len(names))[:MOST_COVARIATES])]]


def _recodes(x, y):
    present = x.notna()
    if y.nunique() == 2:
        by_gaps = not present.all() and present.groupby(y).nunique().max() == 1
        return by_gaps or x.groupby(y).nunique().max() == 1
    first, second = standard_ranks(x[present]), standard_ranks(y[present])
    return np.allclose(first, second) or np.allclose(first, -second)


def _propensity(ranks, y, rng):
    """Follows the two covariates most related to the outcome, so that it confounds, and another."""
    relations = ranks @ standard_ranks(pd.Series(y))
    leaders = np.argsort(-np.abs(relations), kind="stable")[:2]
    index = np.sign(relations[leaders]) @ ranks[leaders] + ranks[rng.integers(len(ranks))]
    return expit(rng.uniform(-1, 0.3) + 0.8 * index / (index.std() or 1)).clip(0.05, 0.95)


def _pattern(planted, ranks, rng):
    """Each row's effect, between -1 and 1."""
    if planted != "varying":
        return np.full(ranks.shape[1], 0.5 * (planted == "constant"))
    trend, step = ranks[rng.integers(len(ranks), size=2)]
    return 0.2 + 0.4 * np.tanh(trend) + 0.4 * (step > 0)


def _plant(y, T, pattern, rng):
    """Add the effect. A binary outcome stays binary: a loaded coin replaces some of its values."""
    if len(np.unique(y)) > 2 or not pattern.any():
        effect = 0.6 * y.std() * pattern
        return y + T * effect, effect
    replaced_share = 0.25
    coin = rng.random(len(y)) < 0.5 + (T - 0.5) * pattern
    Y = np.where(rng.random(len(y)) < replaced_share, coin, y == y.max())
    return Y.astype(float), replaced_share * pattern


def _kind(y, X):
    counts = np.unique(y, return_counts=True)[1]
    if len(counts) == 2:
        return "binary" if counts.min() > 0.05 * len(y) else "rare event"
    numbers = pd.get_dummies(X, dtype=float)
    numbers = numbers.fillna(numbers.median()).to_numpy()
    for model in (RidgeCV(), DecisionTreeRegressor(random_state=0)):
        if cross_val_score(model, numbers, y, cv=3).min() > 0.98:
            return "almost no noise"
    if len(counts) <= 10:
        return "few values"
    if counts.max() > 0.2 * len(y):
        return "point mass"
    return "skewed" if abs(skew(y)) > 1.5 else "continuous"
