"""Every family with every treatment and design, as the registries list them and the docs show them.

Clusters, weights, W, missing outcomes and a second outcome take turns among the combinations.
"""

import inspect
import re
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import dowhy_sbcf
from dowhy_sbcf import interpret
from dowhy_sbcf._data.treatments import read_treatment
from dowhy_sbcf._estimators import ForestEstimator, effect_model_of
from dowhy_sbcf._model.families.candidates import NAMES
from dowhy_sbcf._model.treatments import BASES
from dowhy_sbcf._storage import schema

pytestmark = pytest.mark.filterwarnings("ignore::dowhy_sbcf.FitWarning")

N_ROWS, N_PERIODS = 600, 4
SHORT = {
    "n_chains": 2,
    "n_burnin": 40,
    "n_draws": 20,
    "thin": 1,
    "prognostic_trees": 10,
    "effect_trees": 6,
}
FAMILIES = [name for name in NAMES if name != "auto"] + ["binary", "survival"]
DESIGNS = {
    name: kind
    for name in dowhy_sbcf.__all__
    if inspect.isclass(kind := getattr(dowhy_sbcf, name)) and issubclass(kind, ForestEstimator)
}
# From a latent value and a coin: the column, the options, and a low and a high treatment.
TREATMENTS = {
    "Two arms": (lambda z, coin: 1 * (z > 0), {}, (0, 1)),
    "Several arms": (lambda z, coin: np.digitize(z, [-0.5, 0.5]), {}, (0, 2)),
    "Several treatments": (
        lambda z, coin: pd.DataFrame({"a": z > 0, "b": coin}),
        {},
        ((0, 0), (1, 1)),
    ),
    "A dose": (lambda z, coin: 5 + z.clip(-2, 2) / 2, {"discrete_treatment": False}, (4.5, 5.5)),
    "A dose, with `dose_curve=False`": (
        lambda z, coin: 5 + z.clip(-2, 2) / 2,
        {"discrete_treatment": False, "dose_curve": False},
        (4.5, 5.5),
    ),
}
EXTRAS = ["nothing", "groups", "missing", "W", "outcomes", "sample_weight", "groups and W"]


def documented_grid():
    page = (Path(__file__).parents[1] / "docs" / "choosing.md").read_text(encoding="utf-8")
    head, _, *lines = (
        re.search(r"\| Treatment \| `Shrink.*?\n\n", page, re.S)[0].strip().splitlines()
    )
    designs, rows = re.findall(r"`(\w+)`", head), [line.strip("| ").split(" | ") for line in lines]
    return {
        (row[0], design): cell
        for row in rows
        for design, cell in zip(designs, row[1:], strict=True)
    }


def study(family, treatment, design, extra):
    """The treatment raises the outcome, all through any mediator."""
    rng, takes = np.random.default_rng(0), inspect.signature(DESIGNS[design].fit).parameters
    make, options, _ = TREATMENTS[treatment]
    unit, time = np.divmod(np.arange(N_ROWS), N_PERIODS)
    X = pd.DataFrame(rng.normal(size=(N_ROWS, 3)), columns=["age", "income", "health"])
    Z, given = rng.normal(size=N_ROWS), {}
    latent = 0.3 * X["age"].to_numpy() + 0.8 * Z + 0.5 * rng.normal(size=N_ROWS)
    if "unit" in takes:
        X, latent = (
            X.iloc[unit].reset_index(drop=True),
            time + 0.5 - rng.integers(1, 7, N_ROWS)[unit],
        )
        given |= {"unit": unit, "time": time}
    T = make(latent, rng.integers(2, size=N_ROWS))
    amount = np.reshape(np.asarray(T, float), (N_ROWS, -1)).sum(axis=1)
    M = 0.8 * (amount - amount.mean()) / amount.std() + rng.normal(size=N_ROWS)
    index = 0.4 * X["age"].to_numpy() + 0.6 * M + 0.5 * rng.normal(size=N_ROWS)
    given |= {name: values for name, values in {"Z": Z, "M": M}.items() if name in takes}
    # Small counts suit every family that can be named.
    Y = pd.Series(np.floor(2 * np.exp(index / 2)).clip(max=8), name="sold")
    if family == "binary":
        Y = pd.Series(1.0 * (index > 0), name="sold")
    elif family == "survival":
        lasts, leaves = np.exp(index / 2), rng.exponential(6, N_ROWS)
        Y, given["event"] = pd.Series(np.minimum(lasts, leaves), name="sold"), lasts <= leaves
    else:
        options = options | {"outcome_family": family}
    if extra == "missing" and family != "survival":
        Y, options = Y.mask(rng.random(N_ROWS) < 0.15), options | {"missing_outcome": "at_random"}
    if extra == "outcomes" and family != "survival":
        Y = pd.DataFrame({"sold": Y, "other": rng.permutation(Y)})
    extras = {"groups": unit // 4, "sample_weight": rng.uniform(0.5, 2, N_ROWS)[unit]}
    given |= {name: values for name, values in extras.items() if name in extra}
    given |= {"X": X[["age", "income"]], "W": X[["health"]]} if "W" in extra else {"X": X}
    return DESIGNS[design](progress=False, random_state=0, **SHORT, **options), Y, T, given


def combinations():
    grid = documented_grid()
    for number, (design, treatment, family) in enumerate(product(DESIGNS, TREATMENTS, FAMILIES)):
        cell = grid[treatment, design]
        is_refused = cell == "no" or (cell == "as a number" and family not in ("normal", "binary"))
        marks = [pytest.mark.extended] * bool(number % 11 and not is_refused)
        extra = EXTRAS[number % len(EXTRAS)]
        yield pytest.param(family, treatment, design, extra, is_refused, marks=marks)


@pytest.mark.usefixtures("blank_images")
@pytest.mark.parametrize(
    ("family", "treatment", "design", "extra", "is_refused"), list(combinations())
)
def test_a_combination_works_throughout_or_is_refused_by_name(
    family, treatment, design, extra, is_refused, reloaded, tmp_path
):
    whole, Y, T, given = study(family, treatment, design, extra)
    if is_refused:
        names = "outcome_family|event|dose_curve=False|discrete_treatment=False|The treatment T has"
        with pytest.raises((ValueError, TypeError), match=names):
            whole.fit(Y, T, **given)
        return
    model, (T0, T1) = whole.fit(Y, T, **given).outcomes_["sold"], TREATMENTS[treatment][2]
    assert model.outcome_family_ == family
    summary = model.summary(T0=T0, T1=T1)
    line = summary.table.xs(effect_model_of(model).estimand.measure).iloc[0]
    assert summary.doubly_robust
    assert 0 < line["lower"] < line["estimate"] < line["upper"] < np.ptp(Y.dropna())
    loaded, X = reloaded(whole), given["X"][:50]
    assert_array_equal(loaded.effect_draws(X, T0=T0, T1=T1), whole.effect_draws(X, T0=T0, T1=T1))
    pd.testing.assert_frame_equal(loaded.summary().table, whole.summary().table)
    terms = {"outcome": "sold", "cost": 0.01, "value": 10, "spend": 1, "refit": extra == "nothing"}
    page = interpret.report(whole, tmp_path / "page.html", T0=T0, T1=T1, **terms).read_text("utf-8")
    assert " raises " in page
    if not effect_model_of(model).estimand.no_policy:
        named = {"T0": T0, "T1": None if treatment == "A dose" else T1, "outcome": "sold"}
        plan = interpret.policy(loaded, X, cost=0.01, value=10, spend=0.2, **named)
        assert 0.15 < plan.spent <= 0.2
        again, own = plan.assign(X[::-1]).sort_index(), plan.table["treatment"]
        # The plan spends its last money by moving some doses, of 4 to 6, a step or two.
        is_same = (again - own).abs() < 0.3 if treatment == "A dose" else again == own
        assert is_same.mean() > 0.9


def test_the_grid_has_every_treatment_basis_and_design():
    latent, coin = np.linspace(-2, 2, 100), np.arange(100) % 2
    treatments = [
        read_treatment(
            make(latent, coin),
            options.get("discrete_treatment", True),
            "auto",
            options.get("dose_curve", True),
        )[0]
        for make, options, _ in TREATMENTS.values()
    ]
    assert {next(b for b in BASES if b.accepts(each)) for each in treatments} == set(BASES)
    assert set(documented_grid()) == set(product(TREATMENTS, DESIGNS))
    # A time to an event is a design of its own in a file, but one of `ShrinkageBCF`'s families.
    assert (
        len({kind for kind in schema.DESIGN._tags if kind.__module__.startswith("dowhy")})
        == len(DESIGNS) + 1
    )
