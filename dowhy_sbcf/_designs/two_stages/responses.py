"""From any outcome, with any gaps, to a number for each row whose mean a second stage can fit."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.random import SeedSequence

from dowhy_sbcf._blocks import Query
from dowhy_sbcf._data import Sample, every_kth
from dowhy_sbcf._designs.two_stages.data import Stages
from dowhy_sbcf._model import chains
from dowhy_sbcf._model.attrition import completed, respondents
from dowhy_sbcf._model.families import (
    Family,
    Linearised,
    RestrictedTime,
    additive_family,
    choose_family,
)
from dowhy_sbcf._model.fit import new_study
from dowhy_sbcf._model.pilots import Pilots
from dowhy_sbcf._model.propensity import NoPropensityModel
from dowhy_sbcf._model.selection import select_family
from dowhy_sbcf._model.settings import Settings
from dowhy_sbcf._model.treatments import choose_basis
from dowhy_sbcf._parallel import map_tasks

SHORT_RUN: dict[str, Any] = {
    "n_chains": 2,
    "n_burnin": 200,
    "n_draws": 25,
    "thin": 4,
    "progress": False,
}
_PILOT_ROWS, _BLOCK_ROWS = 20_000, 20_000


class Responses(NamedTuple):
    sample: Sample  # its outcome is the `outcomes`, less any level and over the `slopes`
    family: Family  # that turns its effects into the user's
    outcomes: np.ndarray  # in the user's units, as they would be if none were missing or censored
    slopes: np.ndarray
    chances: np.ndarray  # that each row has an outcome

    @classmethod
    def of(cls, stages: Stages, settings: Settings, seed: SeedSequence) -> Responses:
        sample = stages.second
        outcomes, chances = completed(sample.with_w({"(first)": stages.first.y}), settings.n_jobs)
        linearised = None if sample.outcome.is_timed else _linearised(sample, settings, seed)
        levels, slopes = 0.0, np.ones(len(outcomes))
        if linearised:
            levels, slopes = by_row(linearised.moments, Query(sample.x), settings.n_jobs)
        numbers = sample.with_numbers((outcomes - levels) / slopes)
        family = plain = additive_family(numbers)
        if linearised:
            family = replace(linearised, centre=plain.centre, scale=plain.scale)
        elif sample.outcome.is_timed:
            family = RestrictedTime(plain.centre, plain.scale)
        return cls(numbers, family, outcomes, slopes, chances)


def _linearised(sample: Sample, settings: Settings, seed: SeedSequence) -> Linearised | None:
    """The family is chosen as for arms, which are the two sides of a dose."""
    sample = respondents(sample).by_sides()
    basis, settings = choose_basis(sample), replace(settings, allows_two_parts=False, **SHORT_RUN)
    family = choose_family(sample, basis)
    study = new_study(
        sample, chains.lighter(settings, 0.5), family, basis, NoPropensityModel(), None, None
    )
    family = select_family(Pilots(study, SeedSequence(0)), family)
    if not family.link:
        return None
    study = study.take(study.counted[every_kth(len(study.counted), _PILOT_ROWS)])
    pilot = study.sample_posterior(study.model(family), seed)
    return Linearised.around(family, pilot, study.query, study.sample.row_weights)


def by_row(function: Callable[[Query], np.ndarray], query: Query, n_jobs: int | None) -> np.ndarray:
    """`function` gives [..., row], and holds only a few draws."""
    blocks = (query.take(slice(at, at + _BLOCK_ROWS)) for at in range(0, len(query), _BLOCK_ROWS))
    return np.concatenate(list(map_tasks(function, blocks, n_jobs)), axis=-1)
