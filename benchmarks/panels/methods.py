"""Our fit of a panel and the peers', and how each is scored."""

import subprocess
import tempfile
import time
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import chi2

import dowhy_sbcf
from benchmarks.panels.designs import FIRST_YEAR
from benchmarks.runner import coverage, rmse

EVENT_COLUMNS = ["effect", "lower", "upper", "band_lower", "band_upper"]


class Averages(NamedTuple):
    att: float
    interval: tuple[float, float]
    events: pd.DataFrame  # EVENT_COLUMNS by exposure
    pretrend: float  # the p-value of the joint test before adoption


def fit(data, seed, n_jobs=1):
    return dowhy_sbcf.ShrinkageBCFDiD(random_state=seed, n_jobs=n_jobs, progress=False).fit(**data)


def averages_of(model):
    return Averages(
        model.att(), model.att_interval(), model.event_study(), model.pretrend_p_value()
    )


def callaway_santanna(data, seed):
    """Doubly robust, against the units not yet treated, by the package diff-diff."""
    from diff_diff import CallawaySantAnna

    X = pd.DataFrame(data["X"])
    rows = X.assign(**{name: data[name] for name in ["Y", "unit", "time", "groups"]})
    by_unit = rows["time"].where(data["T"] == 1).groupby(rows["unit"])
    rows["cohort"] = by_unit.transform("min").fillna(0).astype(int)
    rows = rows[rows["cohort"] != rows.groupby("unit")["time"].transform("min")]
    result = CallawaySantAnna(
        control_group="not_yet_treated",
        base_period="universal",
        cluster=None if data["groups"] is None else "groups",
        pscore_fallback="unconditional",
        n_bootstrap=999,
        seed=seed,
    ).fit(rows, "Y", "unit", "time", "cohort", list(X) or None)
    study = result.aggregate("event_study")
    columns = ["att", "conf_int_lower", "conf_int_upper", "cband_lower", "cband_upper"]
    events = study.to_dataframe().set_index("event_time")[columns].set_axis(EVENT_COLUMNS, axis=1)
    early, pretrend = np.asarray(study.vcov_index) < -1, np.nan
    if early.any():
        gaps = events["effect"][np.asarray(study.vcov_index)[early]].to_numpy()
        pretrend = chi2.sf(gaps @ np.linalg.pinv(study.vcov[early][:, early]) @ gaps, len(gaps))
    return Averages(result.overall_att, result.overall_conf_int, events, pretrend)


def grf(panel, seed):
    """[unit, period] effects. Each exposure's forest stacks the cohorts, and may split on them."""
    clusters, stack = np.arange(len(panel.Y)) if panel.groups is None else panel.groups, []
    for cohort, period, change, treated, controls in panel.comparisons():
        units = np.flatnonzero(treated | controls)
        # Centred, so that the forest need not learn each pair of periods' common change.
        columns = {"exposure": period - cohort, "change": change - change[controls].mean()}
        rows = pd.DataFrame(columns | {"arm": 1 * treated, "cluster": clusters, "cohort": cohort})
        stack.append(rows.join(panel.X).iloc[units])
    rows = pd.concat(stack)
    with tempfile.TemporaryDirectory() as folder:
        given, answer = Path(folder, "rows.csv"), Path(folder, "effects.csv")
        rows.to_csv(given, index=False)
        script = Path(__file__).with_name("grf.R")
        subprocess.run(["Rscript", script, given, answer, str(seed)], check=True)
        rows = rows.assign(effect=pd.read_csv(answer).to_numpy()[:, 0]).query("arm == 1")
    effects = np.full(panel.Y.shape, np.nan)
    effects[rows.index, rows["cohort"] + rows["exposure"]] = rows["effect"]
    return effects


def score_averages(averages, panel, truth):
    """An exposure that the panel can show, but that gets no interval, counts as missed."""
    att, by_exposure = truth
    before = averages.events.dropna().query("index < -1")
    events = pd.concat([before, averages.events.reindex(panel.averages()[1].index)])
    true = by_exposure.reindex(events.index, fill_value=0.0)
    covered = true.between(events["lower"], events["upper"]).astype(float)
    low, high = averages.interval
    return {
        "error": averages.att - att,
        "width": high - low,
        "average": coverage(low, high, att),
        "exposures": covered[covered.index >= 0].mean(),
        **{f"exposure {int(e)}": hit for e, hit in covered.items()},
        "band": float(true.between(events["band_lower"], events["band_upper"]).all()),
        "false alarm": np.nan if np.isnan(averages.pretrend) else float(averages.pretrend < 0.05),
    }


def _score_rows(model, panel):
    unit, period = np.nonzero(panel.scored)
    X, adoption, truth = panel.X.iloc[unit], panel.adoption[unit], panel.effects[unit, period]
    asked = {"exposure": period - adoption.astype(int), "cohort": FIRST_YEAR + adoption.astype(int)}
    return {
        "root PEHE": rmse(model.effect(X, **asked), truth),
        "without cohort": rmse(model.effect(X, exposure=asked["exposure"]), truth),
        "rows": coverage(*model.effect_interval(X, **asked), truth),
    }


def score_ours(panel, truth, seed):
    """Every score, from one fit. What is refused counts as missed."""
    scores = dict.fromkeys(["average", "exposures", "band", "rows"], 0.0)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            start = time.process_time()
            model = fit(panel.long(), seed)
            scores["seconds"] = time.process_time() - start
            scores |= score_averages(averages_of(model), panel, truth)
            scores |= _score_rows(model, panel)
            scores["detected"] = float(dowhy_sbcf.interpret.heterogeneity(model).detected)
        except (ValueError, ArithmeticError) as error:
            scores["refusal"] = str(error)
    said = [str(each.message) for each in caught if each.category is dowhy_sbcf.FitWarning]
    return scores | {"warned": float(bool(said)), "warnings": said}


def score(method, panel, truth, seed):
    if method == "ours":
        return score_ours(panel, truth, seed)
    if method == "CS":
        return score_averages(callaway_santanna(panel.long(), seed), panel, truth)
    return {"root PEHE": rmse(grf(panel, seed)[panel.scored], panel.effects[panel.scored])}
