"""What a panel's fit records of its health."""

from __future__ import annotations

import numpy as np

from dowhy_sbcf._checks import FitRecord, with_effects
from dowhy_sbcf._checks.balance import summarise_balance
from dowhy_sbcf._checks.record import PredictiveCheck
from dowhy_sbcf._checks.summarise import N_REPLICATES
from dowhy_sbcf._data import every_kth
from dowhy_sbcf._data.privacy import blurred
from dowhy_sbcf._designs.panel.fit import PanelFit
from dowhy_sbcf._designs.panel.panel import earlier_periods
from dowhy_sbcf._model import Settings
from dowhy_sbcf._model.agreement import effects_differ
from dowhy_sbcf._model.families.noise import sd_trace
from dowhy_sbcf._model.treatments import choose_basis

STATISTICS = ("mean change",)
_PROBED_ROWS, _CHECKED_ROWS, _BALANCED_UNITS = 128, 20_000, 20_000


def record_of(fit: PanelFit, settings: Settings) -> FitRecord:
    """Its overlap and balance are of the units that adopt, against the others."""
    units, propensities, rows, draws = fit.study.units, fit.study.propensities, fit.rows, fit.draws
    basis, shape, schedule = choose_basis(units), (settings.n_chains, -1), draws.draws.schedule
    treated, trusted = np.flatnonzero(rows.sample.t), fit.propensity_model.reads_codes
    probes = fit.effects.draws(rows.query.take(treated[every_kth(len(treated), _PROBED_ROWS)]))
    noise_sds = draws.scale * sd_trace(draws.model.problem, draws.draws.log_precision)
    some = np.random.default_rng(0).permutation(len(units.y))[:_BALANCED_UNITS]
    record = FitRecord(
        n_rows=len(rows.units),
        n_burnin=schedule.n_burnin,
        thin=schedule.thin,
        mixes_slowly=False,
        effect_labels=units.treatment.effect_labels,
        effect_traces={"average_effect": np.zeros(len(probes)).reshape(1, *shape)},
        other_traces={"noise_sd": noise_sds.reshape(shape)},
        effects_differ=effects_differ(probes / draws.scale, settings.n_chains),
        outcome_range=float(np.ptp(blurred(np.sort(rows.outcomes)))),
        largest_effect=0.0,
        events=None,
        clusters=None,
        overlap=None if propensities is None else basis.overlap(units, propensities, trusted),
        balance=summarise_balance(units, basis, propensities, some),
        predictive=_predictive_check(fit),
        missing=None,
        is_weighted=rows.sample.weights is not None,
        has_rows_without_x=not units.x.any(axis=0).all(),
        follow_up=None,
    )
    weights = rows.sample.row_weights * rows.sample.t
    named = with_effects(
        record, lambda query: {"": fit.effects.draws(query)[None]}, rows.query, weights, basis
    )
    return named[""]


def _predictive_check(fit: PanelFit) -> PredictiveCheck:
    """The mean change from one period to the next, in untreated and in treated rows.

    Replicates flip the signs of whole clusters' residuals.
    """
    some = fit.study.panel.some_units(_CHECKED_ROWS)
    panel = fit.study.panel.take(some)
    earlier = earlier_periods(panel.fitted)
    units, ends = np.nonzero(panel.fitted & (earlier >= 0))
    means = fit.draws.outcomes(panel, fit.study.codes[:, some], N_REPLICATES)
    changes, expected = (
        each[units, ends] - each[units, earlier[units, ends]] for each in (panel.outcomes, means)
    )
    clusters = np.unique(panel.clusters, return_inverse=True)[1][units]
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (len(some), means.shape[2]))
    replicated = expected + signs[clusters] * (changes[:, None] - expected)
    arms = [panel.treated[units, ends] == arm for arm in (False, True)]
    observed, replicated = (
        np.array([[each[rows].mean(axis=0)] for rows in arms]) for each in (changes, replicated)
    )
    return PredictiveCheck([0, 1], observed, replicated)
