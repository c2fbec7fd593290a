"""The loss by which EconML's estimators are scored: what the effects leave of the residuals."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from dowhy_sbcf._analysis.subject import Subject
from dowhy_sbcf._effects import EffectModel
from dowhy_sbcf._evidence.gathering import observe
from dowhy_sbcf._evidence.stages import coded_stages
from dowhy_sbcf._model import Query
from dowhy_sbcf._model.attrition import completed
from dowhy_sbcf._model.propensity.built_in import fit_quickly


def loss_of_adjustment(subject: Subject, X: Any, observed: dict[str, Any], options: Any) -> float:
    """The outcome's mean given the covariates is the model's own, over the treatments."""
    contrast = (
        {} if subject.model.treatment.has_control else {"T0": subject.model.treatment.control}
    )
    seen = observe(subject, X, observed, options | contrast)
    model, sample, query = seen.model, seen.sample, seen.rows.query
    residuals = seen.residuals(replace(seen.target, query=query), np.arange(len(query)))
    if model.w_encoder.names or model.group_labels:
        surprises = model.basis.propensity_target.observed(sample.t) - sample.propensity
        given_all, given_x = (_marginal_effects(model, each) for each in (query, Query(query.x)))
        residuals += np.sum((given_all - given_x) * surprises.T, axis=0)
    return float(np.average(residuals**2, weights=seen.answering.row_weights))


def loss_with_instrument(subject: Subject, given: dict[str, Any]) -> float:
    """The means given the covariates come from the quick learner, on the rows that are scored."""
    model, given = subject.model, {name: each for name, each in given.items() if each is not None}
    stages = coded_stages(model, given, subject.settings)[1]
    sample, weights = stages.second, stages.second.row_weights
    outcomes = completed(sample.with_w({"(treatment)": stages.t}), model.n_jobs)[0]
    codes = np.vstack([sample.x, sample.w])
    y, t, z = (
        each - fit_quickly(sample, each).predict(codes) for each in (outcomes, stages.t, sample.t)
    )
    moved = z * (weights @ (t * z)) / (weights @ z**2)
    return float(
        np.average((y - _marginal_effects(model, Query(sample.x))[0] * moved) ** 2, weights=weights)
    )


def _marginal_effects(model: EffectModel, query: Query) -> np.ndarray:
    """[effect, row]."""
    functions = (partial(model.effect_mean, t0=t0, t1=t1) for t0, t1 in model.basis.unit_contrasts)
    return np.array(
        [np.hstack([part for _, part in model.map_blocks(each, query)]) for each in functions]
    )
