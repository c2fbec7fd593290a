"""Write the saved models in ``tests/fixtures``: ``python -m tests.make_saved_fixture``.

The files stand for those that users already have. Once a format is released, its files must
never be written again; a new format gets new files beside them.
"""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from dowhy_sbcf import (
    FitWarning,
    ShrinkageBCF,
    ShrinkageBCFDiD,
    ShrinkageBCFFrontDoor,
    ShrinkageBCFIV,
    ShrinkageBCFMediation,
)
from dowhy_sbcf._storage.archive import VERSION

FOLDER = Path(__file__).parent / "fixtures"
TINY = {
    "n_chains": 2,
    "n_burnin": 40,
    "n_draws": 6,
    "prognostic_trees": 6,
    "effect_trees": 4,
    "progress": False,
    "random_state": 0,
}
# By the suffix of the file's name: the contrast to ask about, and any further arguments.
QUESTIONS = {
    "": ({"T0": "none", "T1": "call"}, ["W", "groups"]),
    "_binary": ({"T0": False, "T1": True}, ["W", "propensity"]),
    "_dose": ({"T0": 1.0, "T1": 2.5}, []),
    "_count": ({"T0": False, "T1": True}, ["W", "groups"]),
    "_ordinal": ({"T0": False, "T1": True}, []),
    "_survival": ({"T0": False, "T1": True}, ["W"]),
    "_instrument": ({"T0": False, "T1": True}, ["W", "groups"]),
    "_mediation": ({"T0": False, "T1": True}, ["W"]),
    "_front_door": ({"T0": False, "T1": True}, ["W", "propensity"]),
    "_panel": ({"T0": False, "T1": True}, ["W"]),
    "_factorial": ({"T0": (False, 0), "T1": (True, 1)}, ["W"]),
    "_timed_dose": ({"T0": 1.0, "T1": 2.5}, ["W"]),
    "_instruments": ({"T0": 1.0, "T1": 2.5}, ["W"]),
    "_mediated_arms": ({"T0": "none", "T1": "call"}, ["W", "groups"]),
}
_CLASSES = {
    "_instrument": ShrinkageBCFIV,
    "_mediation": ShrinkageBCFMediation,
    "_front_door": ShrinkageBCFFrontDoor,
    "_panel": ShrinkageBCFDiD,
    "_instruments": ShrinkageBCFIV,
    "_mediated_arms": ShrinkageBCFMediation,
}


def load(path, suffix):
    return _CLASSES.get(suffix, ShrinkageBCF).load(path)


def rows(n_rows):
    """Return covariates of every kind, made without random numbers, whose streams may change."""
    i = np.arange(n_rows)
    X = pd.DataFrame(
        {
            "âge": np.where(i % 11 == 3, np.nan, np.sin(i)),
            "region": np.array(["north", "south", "east", "west"])[i // 2 % 4],
            "grade": pd.Categorical.from_codes(i // 3 % 3, ["low", "mid", "high"], ordered=True),
            "member": i % 5 < 2,
            7: pd.Timestamp("2020-01-01") + pd.to_timedelta(i * 37 % 101, unit="D"),
        }
    )
    W = pd.DataFrame({"health": np.cos(2.3 * i)})
    return {"X": X, "W": W, "groups": i % 7, "propensity": 0.5 + 0.2 * W["health"].to_numpy()}


def fit_models():
    """Return small fits that between them use every part of the format."""
    rng, n = np.random.default_rng(0), 300
    X, W, groups, propensity = rows(n).values()
    gain = (1 + X["âge"].fillna(2) + 2 * (X["region"] == "south")).to_numpy()
    base = (W["health"] + X["member"] + X["grade"].cat.codes).to_numpy() + rng.normal(size=n) / 2
    arms = pd.Series(rng.choice(["none", "mail", "call"], size=n), name="offer")
    treated, dose = rng.random(n) < propensity, rng.normal(2, 1, size=(n, 1))

    first = ShrinkageBCF(
        categories=["none", "mail", "call"], effect_split_weights={"region": 3, 7: 0.5}, **TINY
    )
    spend = (base + gain * (arms == "call") + groups / 3).rename("spend")
    first.fit(spend, arms, X, W, sample_weight=rng.uniform(1, 2, size=n), groups=groups)
    second = ShrinkageBCF.published(thin=2, **TINY)
    second.fit(np.where(base + gain * treated > 2, "yes", "no"), treated, X, W, propensity)
    third = ShrinkageBCF(discrete_treatment=False, sparse=False, **TINY)
    third.set_params(effect_covariates=["âge", "region"])
    third.fit(base[:, None] + gain[:, None] * dose - dose**2, dose, X)
    visits = (rng.random(n) < 0.5) * (1 + rng.poisson(np.exp(2 + 1.5 * W["health"] + treated / 2)))
    fourth = ShrinkageBCF(outcome_family="count", **TINY).fit(visits, treated, X, W, groups=groups)
    grades = pd.cut(base + gain * treated, [-99, 1, 3, 99], labels=["poor", "fair", "good"])
    fifth = ShrinkageBCF(outcome_family="ordinal", **TINY).fit(grades, treated, X, W)
    sixth = ShrinkageBCF(**TINY)
    sixth.fit(np.exp(base / 2 + treated), treated, X, W, event=rng.random(n) < 0.7)
    took, M = treated & (rng.random(n) < 0.7), np.exp(treated / 2 + rng.normal(size=n) / 2)
    staged = [
        ShrinkageBCFIV(**TINY).fit(base + gain * took, took, Z=treated, X=X, W=W, groups=groups),
        ShrinkageBCFMediation(**TINY).fit(base + gain * M, treated, M=M, X=X, W=W).indirect_,
        ShrinkageBCFFrontDoor(**TINY).fit(
            base + gain * (M > 1), treated, M=M > 1, X=X, W=W, propensity=propensity
        ),
    ]
    unit, month = np.divmod(np.arange(5 * n), 5)
    adopted = month >= rng.integers(2, 7, size=30)[unit % 30]
    sales = base[unit] * (1 + month) + gain[unit] * adopted + rng.normal(size=5 * n)
    by_row = {"X": X.iloc[unit].reset_index(drop=True), "W": W.iloc[unit].reset_index(drop=True)}
    by_row |= {"unit": unit, "time": pd.period_range("2020-01", periods=5, freq="M")[month]}
    staged.append(ShrinkageBCFDiD(**TINY).fit(sales, adopted, groups=unit % 30, **by_row))
    both = pd.DataFrame({"mail": treated, "call": rng.integers(2, size=n)})
    outcomes = pd.DataFrame({"visits": visits, "spend": spend})
    timed = {"Y": np.exp(base / 2), "X": X, "W": W, "event": rng.random(n) < 0.7}
    Z, of_doses = rng.normal(size=(n, 2)), {"discrete_treatment": False, **TINY}
    staged += [
        ShrinkageBCF(outcome_family={"visits": "count"}, **TINY).fit(outcomes, both, X, W),
        ShrinkageBCF(**of_doses).fit(T=dose[:, 0], **timed),
        ShrinkageBCFIV(outcome_family="count", **of_doses).fit(
            visits, dose[:, 0] + Z.sum(axis=1), Z=Z, X=X, W=W
        ),
        ShrinkageBCFMediation(categories=first.categories, **TINY).fit(
            T=arms, M=M, groups=groups, **timed
        ),
    ]
    return dict(zip(QUESTIONS, (first, second, third, fourth, fifth, sixth, *staged), strict=True))


def answers(model, suffix):
    """Return what must survive saving, as lists."""
    contrast, names = QUESTIONS[suffix]
    data = rows(8)
    X, extra = data["X"], {name: data[name] for name in names}
    results = {
        "effect": model.effect(X, **contrast),
        "effect_draws": model.effect_draws(X, **contrast, **extra),
        "effect_interval": model.effect_interval(X, **contrast),
        "const_marginal_ate_interval": model.const_marginal_ate_interval(X),
        "split_probabilities": model.split_probabilities_,
    }
    if suffix in _CLASSES:
        results["summary"] = model.summary(**contrast).table["estimate"]
    else:
        results["outcome"] = model.predict_outcome(X, T=contrast["T1"], **extra)
    if suffix == "_instrument":
        results["intention_to_treat"] = model.intention_to_treat_.effect(X, **extra)
    if suffix == "_panel":
        results["event_study"] = model.event_study()
        results["dated"] = model.effect(X, exposure=1, cohort=pd.Period("2020-03", "M"))
    if suffix == "_survival":
        results["survival"] = model.survival_difference(X, times=[1.0, 2.5], **contrast)
    if "propensity" not in extra:
        results["propensity"] = model.predict_propensity(
            X, W=None if suffix == "_dose" else data["W"]
        )
    return {name: np.asarray(value).tolist() for name, value in results.items()}


def main():
    warnings.simplefilter("ignore", FitWarning)
    FOLDER.mkdir(exist_ok=True)
    expected = {}
    for suffix, model in fit_models().items():
        model.save(FOLDER / f"format_{VERSION}{suffix}.sbcf")
        expected[suffix] = answers(model, suffix)
    (FOLDER / f"format_{VERSION}.json").write_text(json.dumps(expected) + "\n")


if __name__ == "__main__":
    main()
