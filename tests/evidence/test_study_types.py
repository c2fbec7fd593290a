"""Summaries, sensitivity, validation and the report work for every kind of study."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

from dowhy_sbcf import interpret
from tests.marks import with_extended

pytestmark = pytest.mark.filterwarnings("ignore::dowhy_sbcf.FitWarning")
N = 1200
GRADES = ["poor", "fair", "good", "best"]
OPTIONS = {
    "costs": {"outcome_family": "positive"},
    "spend": {"outcome_family": "positive"},
    "counts": {"outcome_family": "count"},
    "grades": {},
    "labels": {},
    "one or five": {},
    "dose": {"discrete_treatment": False},
    "arms": {},
    "weights": {},
    "clusters": {},
    "treated by cluster": {},
    "missing": {"missing_outcome": "at_random"},
    "known scores": {},
    "no scores": {"model_propensity": None},
    "own scores": {"model_propensity": LogisticRegression()},
}
BY_DEFAULT = {"grades", "labels", "dose", "arms", "weights", "clusters", "missing"}


def make(kind):
    """The treatment raises the outcome, and more so where `b` is high."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"a": rng.normal(size=N), "b": rng.normal(size=N)})
    W, groups = pd.DataFrame({"c": rng.choice(list("xyz"), N)}), np.arange(N) // 20
    scores = expit(0.5 * X["a"]).to_numpy()
    T = {
        "dose": scores + rng.normal(size=N),
        "arms": rng.integers(3, size=N),
        "treated by cluster": groups % 2,
    }.get(kind, rng.binomial(1, scores))
    index = 0.4 * X["a"] + T * 1.5 * (X["b"] > 0) + 0.5 * rng.normal(size=N)
    index += 0.3 * rng.normal(size=N)[groups] * ("cluster" in kind)
    Y = {
        "costs": np.exp(index),
        "spend": np.exp(index) * (rng.random(N) < 0.6),
        "counts": rng.poisson(np.exp(index / 2)),
        "grades": pd.cut(index, [-99, 0, 0.7, 1.4, 99], labels=GRADES),
        "labels": np.where(index > 0.5, "yes", "no"),
        "one or five": np.where(index > 0.5, 5, 1),
        "missing": index.where(rng.random(N) < expit(1 + X["b"])),
    }.get(kind, index)
    extra = {"weights": {"sample_weight": rng.random(N) * (groups % 7 > 0)}}
    extra |= {"known scores": {"propensity": scores}}
    extra |= {name: {"groups": groups} for name in ("clusters", "treated by cluster")}
    return {"X": X, "W": W, "T": T, "Y": Y, **extra.get(kind, {})}


@pytest.mark.parametrize("kind", with_extended(OPTIONS, set(OPTIONS) - BY_DEFAULT))
@pytest.mark.usefixtures("blank_images")
def test_the_evidence_agrees_with_the_fit(small, kind, tmp_path):
    rows = make(kind)
    first, second = ({k: v[part] for k, v in rows.items()} for part in (slice(600), slice(600, N)))
    model = small(**OPTIONS[kind]).fit(**first)
    effect = model.summary().table.loc[("effect", 1)]

    found = interpret.sensitivity(model, **first, T1=1)
    assert [found.effect, *found.interval] == pytest.approx(effect[:3].tolist(), rel=1e-3)
    assert 0.05 < found.interval_robustness_value < found.robustness_value < 0.8
    assert found.benchmarks["outcome_strength"].idxmax() in ("a", "b")
    assert (found.e_value is not None) == (kind in ("labels", "one or five"))

    judged = interpret.validate(model, **second)
    assert judged.p_value < 0.01
    everybody = judged.qini.loc[(1, 1.0)]
    assert abs(everybody["gain"] - found.effect) < 1.5 * (everybody["upper"] - everybody["lower"])

    text = interpret.report(model, path=tmp_path / "p.html", **first).read_text(encoding="utf-8")
    assert "robustness value" in text
    assert "had not seen confirms that" in text
    assert "nan" not in text.split("<img")[0]


def test_comparing_within_clusters_is_more_sensitive_where_clusters_differ_in_treatment(
    small, reloaded
):
    rng, groups = np.random.default_rng(0), np.arange(N) // 20
    T = rng.binomial(1, np.where(groups % 2, 0.9, 0.1))
    rows = {"Y": T + rng.normal(size=N), "T": T}
    plain, within = (
        interpret.sensitivity(small().fit(**given), **given)
        for given in (rows, rows | {"groups": groups})
    )
    widths = [np.ptp(each.bounds(0.1, 0.1)[:2]) for each in (within, plain)]
    assert np.divide(*widths) == pytest.approx(np.sqrt(0.25 / 0.09), rel=0.15)
    model = small().fit(**rows, groups=groups)
    assert str(interpret.sensitivity(model, **rows)) == str(within)
    with pytest.raises(ValueError, match="pass groups= too"):
        interpret.sensitivity(reloaded(model), **rows)
