"""The studies in examples/ run, in their short form, and reach their conclusions."""

import re
import runpy
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

plt.switch_backend("agg")


@pytest.fixture
def run(tmp_path, monkeypatch):
    def run_example(name, *arguments):
        script = Path(__file__).resolve().parents[1] / "examples" / name
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sys, "argv", [name, "--quick", *arguments])
        return runpy.run_path(str(script), run_name="__main__")

    yield run_example
    plt.close("all")


def test_ihdp_study_on_a_file_of_the_same_shape(run, tmp_path, capsys):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.binomial(1, 0.4, (985, 29))).add_prefix("flag")
    data["bw"] = rng.integers(600, 2500, 985)
    data["bw_2000"] = (data["bw"] > 2000).astype(int)
    data["treat"] = rng.binomial(1, 0.38, 985)
    data["iq"] = (85 + 9 * data["treat"] + rng.normal(0, 10, 985)).round().mask(data.index < 77)
    data.to_csv(tmp_path / "trial.csv", index=False)
    run("ihdp.py", "trial.csv")
    printed = capsys.readouterr().out
    assert "Leaving out 77 of 985" in printed
    assert float(re.search(r"Average effect: (\S+) IQ", printed)[1]) == pytest.approx(9, abs=2)
    assert {"ihdp.png", "ihdp.html"} <= {path.name for path in tmp_path.iterdir()}


def test_comparison_scores_every_estimator(run):
    scores = pd.DataFrame(run("comparison.py")["scores"]).T
    assert scores.shape == (4, 4)
    assert np.isfinite(scores).all(axis=None)
    assert scores.loc["ShrinkageBCF", "R score"] > 0
    assert scores.loc["ShrinkageBCF", "true error"] < scores.loc["LinearDML", "true error"]


@pytest.mark.extended
def test_the_targeting_policy_gains_within_its_budget(run, tmp_path):
    found = run("policy.py")
    for choice in (found["by_row"], found["by_rule"]):
        assert choice.share_treated <= 0.4 + 1e-9
        assert ((found["true_effect"] - 3) * choice.table["treat"]).mean() > 0.5
    assert {"policy.png", "policy.html"} <= {path.name for path in tmp_path.iterdir()}


def test_the_best_dose_of_fertiliser_differs_by_soil(run, tmp_path):
    found = run("doses.py")
    doses = found["best"].table["treatment"].groupby(found["X"]["soil"]).median()
    assert doses["clay"] + 10 < doses["sand"]
    assert (tmp_path / "doses.png").exists()


def test_surgery_costs_lives_early_and_saves_them_later(run, tmp_path):
    gaps = run("survival.py")["gaps"]
    assert gaps["upper"].iloc[0] < 0 < gaps["lower"].iloc[-1]
    assert (tmp_path / "survival.png").exists()
