"""Fit one Shrinkage BCF: the propensity, the outcome's family, MCMC, the doubly robust average."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from dowhy_sbcf._blocks import Query
from dowhy_sbcf._data import Encoder, Sample
from dowhy_sbcf._model.attrition import respondents, response_chances, response_weights
from dowhy_sbcf._model.budget import check_budget
from dowhy_sbcf._model.clusters import Clustering, ClusterTerms
from dowhy_sbcf._model.counts import unexplained_counts
from dowhy_sbcf._model.families import Family, choose_family
from dowhy_sbcf._model.indexes import learn_features
from dowhy_sbcf._model.pilots import Pilots
from dowhy_sbcf._model.posterior import BCFPosterior
from dowhy_sbcf._model.problem import check_covariate_names
from dowhy_sbcf._model.propensity import PropensityModel, fit_propensity
from dowhy_sbcf._model.selection import select_family
from dowhy_sbcf._model.settings import Settings
from dowhy_sbcf._model.study import Study
from dowhy_sbcf._model.targeting import ObservedRows
from dowhy_sbcf._model.terms import BASELINE, Model, ModelDraws
from dowhy_sbcf._model.treatments import Basis, choose_basis
from dowhy_sbcf._sampler import Schedule


class BCFFit(NamedTuple):
    family: Family
    posterior: BCFPosterior
    # The rest serves the checks of the fit and its averages, and is not saved.
    observed: ObservedRows
    clustering: Clustering | None
    traces: dict[str, np.ndarray]
    schedule: Schedule
    response_chances: np.ndarray  # that each row has an outcome
    # What a design adds to the mean outcome of some training rows in some draws, as [draw, row].
    added_means: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None
    heavy_tails: bool | None = None
    is_targeted: bool = False  # whether its average over all rows is the doubly robust one

    @property
    def rows(self) -> Query:
        return self.observed.query


def fit_bcf(
    sample: Sample,
    settings: Settings,
    seed: np.random.SeedSequence,
    table: pd.DataFrame | None,
    family: Family | None = None,
    outcomes: np.ndarray | None = None,
) -> BCFFit:
    """`table` holds X and W side by side, if the user's own propensity model needs them.

    A design may bring its own `family`, and the `outcomes` that rows would have without censoring.
    """
    propensity_seed, chain_seed, last_seed = seed.spawn(3)
    # What decides the model depends on the data alone, so that seeds differ only in their draws.
    extremes_seed, pilot_seed, response_seed = np.random.SeedSequence(0).spawn(3)
    basis, propensity_model, propensities = assignment_of(sample, settings, propensity_seed, table)
    chances = response_chances(sample, response_seed)
    query = Query(sample.x, sample.w, propensities, sample.groups)
    observed = ObservedRows.of(sample, query, response_weights(sample, chances))
    observed = observed if outcomes is None else replace(observed, outcomes=outcomes)
    representer = observed.representer(basis.straight) if settings.doubly_robust else None
    # If no correction follows, the fit itself must stand for the rows without an outcome.
    sample = respondents(sample) if representer else observed.answering
    family = family or choose_family(sample, basis)
    clustering = Clustering.of(sample, basis.straight)
    study = new_study(sample, settings, family, basis, propensity_model, propensities, clustering)
    pilots = Pilots(study, pilot_seed)
    family = select_family(pilots, family)
    study = shaped_study(pilots, family, observed.sample, clustering)
    model = study.model(family)
    if representer:
        problem = family.guarded(model.problem, sample, study.heavy_tails, extremes_seed)
        model = replace(model, problem=problem)
    draws = study.draws(model, chain_seed)
    posterior = study.posterior_of(model, draws)
    if settings.is_projected:
        posterior = posterior.projected(observed.sample, query, settings.n_jobs)
    traces = sampler_traces(model, draws, posterior, family)
    family = family.completed(posterior, study.training, last_seed)
    family = family.after_sampling(posterior, study.training, last_seed)
    if settings.is_projected:
        family = family.projected(posterior, observed.sample, query, settings.n_jobs)
    if representer:
        family, posterior = family.targeted(
            posterior, observed, representer, settings.n_jobs, last_seed
        )
    described = observed, clustering, traces, draws.schedule, chances
    return BCFFit(family, posterior, *described, None, study.heavy_tails, bool(representer))


def assignment_of(
    sample: Sample, settings: Settings, seed: np.random.SeedSequence, table: pd.DataFrame | None
) -> tuple[Basis, PropensityModel, np.ndarray | None]:
    """How the treatment enters the model, the model of its propensity, and the rows' own."""
    basis, n_clusters = choose_basis(sample), len(sample.group_labels)
    check_budget(settings, len(sample.y), len(sample.names), basis.size + 1, n_clusters)
    check_covariate_names(sample, settings)
    clustering = Clustering.of(sample, basis.straight)
    assigned = clustering.groups if clustering and clustering.is_assigned else None
    return basis, *fit_propensity(basis.propensity_target, sample, settings, seed, table, assigned)


def new_study(
    sample: Sample,
    settings: Settings,
    family: Family,
    basis: Basis,
    model: PropensityModel,
    propensities: np.ndarray | None,
    clustering: Clustering | None,
) -> Study:
    encoder = Encoder.learn(propensities, "propensity")
    clusters = _cluster_terms(sample, basis, propensities, clustering)
    counts = unexplained_counts(sample, given_treatment=True)
    if clustering and not (fitted := clustering.fitted_rows(sample)).all():
        counts = fitted * (1.0 if counts is None else counts)
    features = learn_features(sample, settings, family, basis.size)
    return Study(sample, settings, basis, model, propensities, encoder, clusters, counts, features)


def shaped_study(
    pilots: Pilots, family: Family, described: Sample, clustering: Clustering | None
) -> Study:
    """With what the pilots find of the noise and a dose's curve. Averages are over `described`."""
    study = pilots.whole
    heavy_tails, basis = pilots.find_heavy_tails(family), pilots.shape(family, described)
    clusters = _cluster_terms(study.sample, basis, study.propensities, clustering)
    return replace(study, heavy_tails=heavy_tails, basis=basis, clusters=clusters)


def sampler_traces(
    model: Model, draws: ModelDraws, posterior: BCFPosterior, family: Family
) -> dict[str, np.ndarray]:
    baseline = draws.terms[BASELINE].forest
    return {
        "prognostic_scale": np.abs(baseline.intercepts),
        "prognostic_splits": baseline.trees.sizes,
        "effect_splits": np.sum([effect.forest.sizes for effect in posterior.effects], axis=0),
        **family.traces(model.problem, draws.log_precision),
    }


def _cluster_terms(
    sample: Sample, basis: Basis, propensities: np.ndarray | None, clustering: Clustering | None
) -> ClusterTerms | None:
    """Their rates are of the treatment, the part that the covariates explain, and its bends."""
    if clustering is None:
        return None
    expected = [] if propensities is None else [propensities.T / basis.scale]
    shapes = basis.shapes(sample.t)[:, None]
    return clustering.terms(basis.straight.regressors(sample.t), *expected, *shapes)
