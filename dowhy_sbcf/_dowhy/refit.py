"""How a refuter's refit differs from the user's own fit."""

import copy
import hashlib
import math
import zlib
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dowhy_sbcf._checks.mixing import bulk_ess
from dowhy_sbcf._checks.record import FitRecord
from dowhy_sbcf._data import Treatment
from dowhy_sbcf._dowhy.estimand import treatment_of
from dowhy_sbcf._dowhy.panel import FirstPanel
from dowhy_sbcf._dowhy.routes import IV
from dowhy_sbcf._dowhy.study import Study
from dowhy_sbcf._estimators.outcomes import family_of
from dowhy_sbcf._estimators.parameters import seed_sequence
from dowhy_sbcf._model.families.candidates import fault_of
from dowhy_sbcf._model.families.shapes import Shape
from dowhy_sbcf._model.schedules import MANY_ROWS

_EFFECTIVE_DRAWS = 24  # of a refit's average, whose Monte Carlo error is then a fifth of its sd
_DEFAULT_RUN = {"n_chains": 4, "n_burnin": None, "n_draws": None, "thin": None, "soft": True}


@dataclass(frozen=True)
class FirstFit:
    """What refits take from it."""

    options: dict[str, Any]
    treatment: Treatment
    treatments: list[Hashable]
    instruments: dict[Hashable, list[Any]]  # with the values of any that has only two
    outcome: Hashable
    columns: list[Hashable]  # the covariates, and any instruments or mediator
    heavy_tails: bool | None
    panel: FirstPanel | None

    @classmethod
    def of(cls, study: Study, options: dict[str, Any]) -> "FirstFit":
        fitted, found = study.fitted, study.identified
        options = options | short_run(study.model, fitted.record)
        options["horizon"] = fitted.outcome.horizon
        further = found.columns if found else []
        values = (
            study.data[name].dropna().unique().tolist()
            for name in further
            if found and found.route is IV
        )
        instruments = {
            name: each * (len(each) == 2) for name, each in zip(further, values, strict=False)
        }
        columns = study.modifiers + study.controls + further
        tails = fitted.record.heavy_tails
        panel = FirstPanel.of(study.model, study.data) if study.is_panel else None
        return cls(
            options,
            fitted.treatment,
            study.treatments,
            instruments,
            study.outcome,
            columns,
            tails,
            panel,
        )

    def again(
        self, data: pd.DataFrame, estimand: Any, added: list[Hashable]
    ) -> tuple[pd.DataFrame, dict[str, Any], bool | None]:
        """The data, options and tails of the noise for a fit to what a refuter has made."""
        treatment, (outcome,) = treatment_of(estimand), estimand.outcome_variable
        if self.panel:
            self.panel.check_caller(data)
        if len(self.treatments) > 1 and treatment == "placebo":
            data = _with_combinations_shuffled(data, self.treatments, self.treatment)
        check_simulated_treatment(data[treatment], self.treatment)
        data = self.panel.again(data, treatment) if self.panel else data
        for name, values in self.instruments.items():
            data = with_simulated_instrument(data, name, values, treatment == "placebo")
        used = data[[*estimand.treatment_variable, outcome, *self.columns, *added]]
        options = refit_options(self.options, used, data[outcome], added)
        if self.treatment.arms and self.treatment.admits(data[treatment]):
            options["categories"] = list(self.treatment.arms)  # a placebo loses their order
        if outcome != self.outcome:  # it is made up
            return data, options | {"event": None, "horizon": None}, None
        if options.get("event") is not None:
            check_simulated_times(data[outcome])
        return data, options, self.heavy_tails

    def unasked(self, options: dict[str, Any], target: Any, has_stages: bool) -> dict[str, bool]:
        """The settings that spare a refit what DoWhy, which reads one average, never asks for."""
        has_new_units, has_times = (
            isinstance(target, pd.DataFrame),
            options.get("event") is not None,
        )
        is_projected = has_stages or bool(self.panel) or has_new_units or has_times
        return {"is_checked": False, "is_projected": is_projected}


def short_run(model: Any, record: FitRecord) -> dict[str, int]:
    """The length that a refit needs for its average alone, given how well the first fit mixed.

    A length that the user chose stays, and so does one that was hardly long enough.
    """
    if any(getattr(model, name) != value for name, value in _DEFAULT_RUN.items()):
        return {}
    size = record.average[0].size
    effective = np.nan_to_num([bulk_ess(draws) for draws in record.average], nan=size).min()
    share = _EFFECTIVE_DRAWS / max(effective, 1)
    if share > 0.3:
        return {}
    n_chains = 1 if record.n_rows < MANY_ROWS else 2  # on few rows, a thread costs what it saves
    n_draws = max(math.ceil(share * size / n_chains), _EFFECTIVE_DRAWS)
    n_burnin = math.ceil(max(3 * share, 0.3) * record.n_burnin)
    return {"n_chains": n_chains, "n_burnin": n_burnin, "n_draws": n_draws, "thin": record.thin}


def refit_options(
    options: dict[str, Any], used: pd.DataFrame, outcome: pd.Series, added: list[Hashable]
) -> dict[str, Any]:
    seed = _seed(options.get("random_state"), used)
    changed: dict[str, Any] = {"progress": False, "random_state": seed}
    if options.get("discrete_outcome"):
        changed["discrete_outcome"] = "auto"  # a dummy or perturbed outcome is continuous
    name, is_number = (
        family_of(options.get("outcome_family", "auto"), str(outcome.name)),
        outcome.dtype.kind == "f",
    )
    known = outcome.dropna()
    is_unfit = is_number and len(known) and fault_of(name, Shape.of(known.to_numpy(float)))
    changed["outcome_family"] = "auto" if is_unfit else name
    for name in ("prognostic_covariates", "propensity_covariates"):
        if options.get(name) is not None:
            changed[name] = [*options[name], *added]
    return {**options, **changed}


def _seed(random_state: Any, used: pd.DataFrame) -> int | None:
    """Give each simulated data set its own reproducible seed.

    Refits that shared a seed would share their Monte Carlo error, and cluster away from the
    original estimate: a false alarm. A counter would not survive worker processes.
    """
    if random_state is None:
        return None
    rows = pd.util.hash_pandas_object(used, index=False).to_numpy()
    salt = seed_sequence(copy.deepcopy(random_state)).generate_state(4).tobytes()
    return int.from_bytes(hashlib.sha256(salt + rows.tobytes()).digest()[:4], "little")


def _with_combinations_shuffled(
    data: pd.DataFrame, names: list[Hashable], fitted: Treatment
) -> pd.DataFrame:
    """DoWhy draws a placebo for one treatment. Unless constant, it seeds one for them all."""
    drawn = pd.util.hash_pandas_object(data["placebo"], index=False).to_numpy()
    rng = np.random.default_rng(zlib.crc32(drawn.tobytes()) if np.ptp(drawn) else None)
    arms = rng.permutation(fitted.encode(data[names], "T")).astype(np.intp)
    return data.assign(placebo=pd.Index(fitted.arms, tupleize_cols=False)[arms])


def check_simulated_treatment(treatment: Any, fitted: Treatment) -> None:
    """Name the refuter's option when it has made a treatment that cannot be fitted."""
    if treatment.ndim == 1 and treatment.name == "placebo":
        if treatment.nunique() < 2:
            raise ValueError(
                "The placebo treatment is constant: DoWhy's default placebo for a float treatment "
                'is all zeros. Pass placebo_type="permute".'
            )
        if treatment.hasnans:
            raise ValueError(
                "The placebo has shuffled the data's empty rows among the others. Make the "
                "CausalModel with data.dropna(how='all')."
            )
    elif not fitted.admits(treatment):
        raise ValueError(
            f"The refuter gave {fitted.name!r} values other than its arms {list(fitted.arms)}. "
            'Use confounders_effect_on_treatment="binary_flip", with arms 0 and 1.'
        )


def with_simulated_instrument(
    data: pd.DataFrame, name: Hashable, arms: list[Any], is_placebo: bool
) -> pd.DataFrame:
    """The data with what a refuter made of the instrument, back in its own column and arms."""
    if is_placebo and f"placebo_{name}" not in data:
        raise ValueError(
            "The placebo must permute the instrument too. Call "
            "estimand.set_identifier_method('iv') first."
        )
    values = data[f"placebo_{name}" if is_placebo else name]
    if is_placebo and values.isna().any():
        raise ValueError(
            "DoWhy's placebo loses the instrument unless the data is indexed from 0. Make the "
            "CausalModel with data.reset_index(drop=True)."
        )
    if values.dtype.kind == "f" and arms and values.nunique() > 2:  # the bootstrap's noise
        low, high = sorted(arms)
        values = pd.Series(np.where(values > (low + high) / 2, high, low), data.index)
    data = data.copy(deep=False)
    data[name] = values
    return data


def check_simulated_times(times: pd.Series) -> None:
    if (pd.to_numeric(times, errors="coerce") < 0).any():
        raise ValueError(
            f"The refuter made some times in {times.name!r} negative. For a hidden confounder of "
            "a time to an event, use interpret.sensitivity."
        )
