"""A small rollout whose truth is known."""

import numpy as np
import pandas as pd

from dowhy_sbcf import ShrinkageBCFDiD
from tests.dowhy.studies import TINY

SHORT = {"n_chains": 2, "n_burnin": 120, "n_draws": 60, "progress": False, "random_state": 0}
COVARIATES = ["size", "age", "noise"]


def rollout(n_units=400, n_periods=6, seed=0, dates=(2, 3, 4, 99, 99), sd=0.5):
    """Large units adopt early and grow fast. The effect rises with age and with exposure."""
    rng = np.random.default_rng(seed)
    units = pd.DataFrame(rng.normal(size=(n_units, 3)), columns=COVARIATES)
    level, eagerness = rng.normal(size=n_units), units["size"] + 1.5 * rng.normal(size=n_units)
    ranks = (eagerness + level).rank(ascending=False).to_numpy() - 1
    units["cohort"] = np.take(dates, (ranks * len(dates) / n_units).astype(int))
    unit, time = np.divmod(np.arange(n_units * n_periods), n_periods)
    data = units.iloc[unit].reset_index(drop=True).assign(unit=unit, time=time)
    data["exposure"] = time - data["cohort"]
    data["T"] = 1 * (data["exposure"] >= 0)
    data["effect"] = data["T"] * np.where(data["age"] > 0, 2, 1) * (1 + data["exposure"] / 2)
    shocks = rng.normal(size=(n_units, n_periods)).cumsum(axis=1).ravel()
    untreated = 3 * level[unit] + np.sin(time) + 0.5 * data["size"] * time
    return data.assign(
        Y=untreated + data["effect"] + sd * (shocks + rng.normal(size=len(unit))) / 2
    )


def fit(data, X=COVARIATES, options=TINY, **given):
    """Further arguments of the fit are named by their columns."""
    named = {"Y": "Y", "T": "T", "unit": "unit", "time": "time", "X": X, **given}
    arguments = {name: data[column] for name, column in named.items() if column is not None}
    return ShrinkageBCFDiD(**options).fit(**arguments)


def textbook(data, anticipation=0):
    """Callaway and Sant'Anna's long differences, for each treated row that has comparisons."""
    wide = data.pivot(index="unit", columns="time", values="Y")
    cohorts = data.groupby("unit")["cohort"].first()
    weights = data.assign(weight=data.get("weight", 1.0)).pivot(
        index="unit", columns="time", values="weight"
    )
    found = pd.Series(np.nan, data.index)
    for (cohort, time), rows in data[data["T"] == 1].groupby(["cohort", "time"]):
        changes = (wide[time] - wide[cohort - 1 - anticipation]).dropna()
        peers = changes[cohorts[changes.index] > time + anticipation]
        if len(peers) > 1:
            common = np.average(peers, weights=weights[time][peers.index])
            found[rows.index] = changes.reindex(rows["unit"]).to_numpy() - common
    return found
