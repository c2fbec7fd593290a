"""From the columns of `Y` to a fit of each. They share the coding and the propensity."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import pandas as pd
from numpy.random import SeedSequence

from dowhy_sbcf._data import Sample, Treatment
from dowhy_sbcf._data.limits import MAX_OUTCOMES
from dowhy_sbcf._data.messages import listing
from dowhy_sbcf._data.rows import Columns
from dowhy_sbcf._data.tables import columns_of
from dowhy_sbcf._effects import Fitted, Observations
from dowhy_sbcf._effects.tables import side_by_side
from dowhy_sbcf._estimators.outcomes import family_of
from dowhy_sbcf._model import Settings
from dowhy_sbcf._model.fit import assignment_of
from dowhy_sbcf._model.propensity import SharedPropensity
from dowhy_sbcf._parallel import run_together

_ORDER = "The order of the arguments is fit(Y, T, X=X)."


class Plan(NamedTuple):
    """One outcome's study, checked and coded."""

    fit: Callable[[Settings, SeedSequence, pd.DataFrame | None], Fitted]
    sample: Sample  # whose treatment is what the propensity is of
    treatment: Treatment
    columns: Columns  # those of the sample's rows
    # If the design leaves out further rows, this does so too. Each outcome then has its own.
    narrowed: Callable[[Observations], Observations] | None = None


def outcomes_in(Y: Any) -> list[Any]:
    """One outcome stays as it came, since its shape is that of the results."""
    columns = columns_of(Y, "Y")
    if len(columns) > MAX_OUTCOMES:
        raise ValueError(
            f"Y has {len(columns):,} columns; the limit is {MAX_OUTCOMES} outcomes. {_ORDER}"
        )
    return columns if len(columns) > 1 else [Y]


def plans_for(
    columns: Columns,
    plan_of: Callable[[Columns, Callable[..., Sample]], Plan],
    read: Callable[..., Sample],
) -> list[Plan]:
    """`read` is `prepare` with the estimator's options. It codes the covariates only once."""
    outcomes, samples = outcomes_in(columns.Y), list[Sample]()

    def read_once(*arguments: Any, **options: Any) -> Sample:
        shared: Any = {"coded": samples[0]} if samples else {"other_outcomes": outcomes[1:]}
        samples.append(read(*arguments, **options, **shared))
        return samples[-1]

    try:
        return [plan_of(columns._replace(Y=Y), read_once) for Y in outcomes]
    except ValueError as error:
        if len(outcomes) == 1 or columns.X is not None:
            raise
        raise ValueError(
            f"{error} Y has {len(outcomes)} columns, each an outcome. {_ORDER}"
        ) from None


def settings_by_outcome(
    plans: list[Plan], settings: Settings, outcome_family: Any
) -> list[Settings]:
    names = [plan.sample.outcome.name for plan in plans]
    if isinstance(outcome_family, Mapping) and (
        unknown := set(map(str, outcome_family)) - set(names)
    ):
        raise ValueError(f"outcome_family names {listing(unknown)}, but Y has {listing(names)}.")
    return [replace(settings, outcome_family=family_of(outcome_family, name)) for name in names]


def fit_all(plans: list[Plan], settings: list[Settings], seed: SeedSequence) -> list[Fitted]:
    first, usual = plans[0], settings[0]
    if len(plans) == 1:
        return [first.fit(usual, seed, _table(first, usual))]
    shared: dict[str, Any] = {}
    if not first.narrowed:
        _, *found = assignment_of(first.sample, usual, seed.spawn(1)[0], _table(first, usual))
        shared["model_propensity"] = SharedPropensity(*found)  # type: ignore[arg-type]

    def fit(plan: Plan, own: Settings, own_seed: SeedSequence, n_jobs: int | None) -> Fitted:
        table = _table(plan, own) if plan.narrowed else None
        return plan.fit(replace(own, n_jobs=n_jobs, **shared), own_seed, table)

    tasks = zip(plans, settings, seed.spawn(len(plans)), strict=True)
    return run_together([partial(fit, *task) for task in tasks], usual.n_jobs)


def _table(plan: Plan, settings: Settings) -> pd.DataFrame | None:
    """X beside W, if the user's own propensity model needs them."""
    sample, columns = plan.sample, plan.columns
    if columns.propensity is not None or not hasattr(settings.model_propensity, "fit"):
        return None
    return side_by_side(sample.x_encoder, columns.X, sample.w_encoder, columns.W)
