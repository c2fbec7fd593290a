"""Everything that a fit needs, checked and coded."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from dowhy_sbcf._data.auxiliary import check_propensity, check_weights, read_groups
from dowhy_sbcf._data.columns import Variable
from dowhy_sbcf._data.encoder import Encoder
from dowhy_sbcf._data.follow_up import check_follow_up, read_event, read_times
from dowhy_sbcf._data.leaks import NotCovariate, check_no_copy, warn_of_identifiers
from dowhy_sbcf._data.limits import check_table_size
from dowhy_sbcf._data.messages import listing, warn
from dowhy_sbcf._data.order import rough_columns
from dowhy_sbcf._data.outcome import Outcome, fill_missing, read_outcome
from dowhy_sbcf._data.tables import as_series, read_table
from dowhy_sbcf._data.treatments import Arms, Dose, Treatment, read_treatment

PROPENSITY_NAME = "(propensity)"


@dataclass(frozen=True)
class Sample:
    """The training data. Arrays have the rows on their last axis, except ``propensity``."""

    y: np.ndarray  # in the user's units; 0 or 1 if the outcome is binary
    t: np.ndarray  # the arm's index, 0 for the control, or the dose
    x: np.ndarray  # codes of the effect modifiers
    w: np.ndarray  # codes of the other covariates
    x_encoder: Encoder
    w_encoder: Encoder
    treatment: Treatment
    outcome: Outcome
    propensity: np.ndarray | None  # a column for each arm but the control
    weights: np.ndarray | None  # with mean 1
    groups: np.ndarray | None  # indexes into group_labels
    group_labels: tuple[Any, ...]
    observed: np.ndarray | None = None  # if outcomes are missing; `y` has a placeholder there
    event: np.ndarray | None = None  # if `y` is a time: whether it ended in the event
    all_outcomes: np.ndarray | None = None  # [outcome, row], if several share a propensity
    t_is_estimated: bool = False  # from these rows, as an index of several instruments is

    @classmethod
    def bare(cls, y: np.ndarray, t: np.ndarray, *described: Any) -> "Sample":
        """Without covariates. `described` are the fields from `treatment` on."""
        codes = np.empty((0, len(y)), np.uint16)
        return cls(
            y, t, codes, codes, Encoder.learn(None, "X"), Encoder.learn(None, "W"), *described
        )

    @property
    def names(self) -> list[Hashable]:
        """Of the covariates, X and then W."""
        return self.x_encoder.names + self.w_encoder.names

    @property
    def variables(self) -> list[Variable]:
        return self.x_encoder.variables + self.w_encoder.variables

    def take(self, rows: np.ndarray) -> "Sample":
        arrays = {name: a for name, a in vars(self).items() if isinstance(a, np.ndarray)}
        taken: dict[str, Any] = {
            name: values[rows] if name == "propensity" else values[..., rows]
            for name, values in arrays.items()
        }
        return replace(self, **taken)

    def with_w(self, columns: dict[str, np.ndarray]) -> "Sample":
        """With some numbers that the model has made as further columns of W."""
        values, w = np.column_stack(list(columns.values())), self.w_encoder
        own, names = Encoder.learn(values, "W"), [*w.names, *columns]
        encoder = Encoder("W", w.columns + own.columns, names, names, w.named)
        return replace(self, w=np.vstack([self.w, own.encode(values)]), w_encoder=encoder)

    def with_treatment_in_w(self) -> "Sample":
        columns = self.treatment.as_columns(self.t)
        return self.with_w({f"(treatment {number})": each for number, each in enumerate(columns)})

    def with_numbers(self, y: np.ndarray) -> "Sample":
        """With these, which the model has made, as its outcome."""
        outcome = Outcome(self.outcome.name, self.outcome.column)
        return replace(self, y=y, outcome=outcome, observed=None, event=None)

    def with_dose(self, name: str, t: np.ndarray) -> "Sample":
        """With these as its treatment, whose effect is a straight line."""
        return replace(self, t=t, treatment=Dose(name), propensity=None)

    def by_sides(self) -> "Sample":
        """With X alone, and with plain arms: its own, or the low and the high doses."""
        sides, names = self.treatment.sides(self.t, self.weights)
        described = (
            Arms(self.treatment.name, tuple(names)),
            self.outcome,
            None,
            self.weights,
            None,
            (),
        )
        return replace(
            Sample.bare(self.y, 1.0 * sides, *described), x=self.x, x_encoder=self.x_encoder
        )

    @property
    def strata(self) -> np.ndarray:
        """Each row's arm. All doses are one stratum."""
        return self.treatment.strata(self.t)

    @property
    def row_weights(self) -> np.ndarray:
        return np.ones(len(self.y)) if self.weights is None else self.weights


def prepare(
    Y: Any,
    T: Any,
    X: Any = None,
    W: Any = None,
    propensity: Any = None,
    sample_weight: Any = None,
    groups: Any = None,
    discrete_outcome: bool | str = "auto",
    discrete_treatment: bool = True,
    categories: Any = "auto",
    allow_missing: bool = False,
    dose_curve: bool = False,
    event: Any = None,
    horizon: float | None = None,
    not_covariates: dict[str, NotCovariate] | None = None,
    other_outcomes: Sequence[pd.Series] = (),
    coded: Sample | None = None,
) -> Sample:
    """Check the `counted_rows` of a fit, and code them for the sampler.

    `not_covariates` are other columns that X and W must not repeat.
    The `other_outcomes` bear on the coding too, and then take it from this sample, as `coded`.
    """
    n_rows = len(as_series(Y, "Y"))
    weights, observed = check_weights(sample_weight, n_rows), None
    treatment, t = read_treatment(T, discrete_treatment, categories, dose_curve)
    if event is None:
        filled, observed = fill_missing(Y, allow_missing)
        outcome, y = read_outcome(filled, discrete_outcome)
    else:
        event = read_event(event)
        outcome, y = read_times(Y, treatment, t, event, horizon)
    check_variation(treatment, y, t, observed)
    if event is not None:
        check_follow_up(outcome, y, event, treatment, t, weights)
    if propensity is not None:
        propensity = check_propensity(propensity, treatment, n_rows)
    groups, group_labels = read_groups(groups)

    if coded is not None:
        return replace(coded, y=y, outcome=outcome, observed=observed)
    targets = {
        "the treatment T": NotCovariate(t, treatment.discrete),
        "the outcome Y": NotCovariate(y, outcome.binary),
    }
    targets |= not_covariates or {}
    others = [
        read_outcome(fill_missing(each, allow_missing)[0], discrete_outcome)
        for each in other_outcomes
    ]
    targets |= {
        f"the outcome {each.name!r}": NotCovariate(values, each.binary) for each, values in others
    }
    if len(treatment.parts) > 1:
        for part, values in zip(treatment.parts, treatment.by_name(T).values(), strict=True):
            targets[f"the treatment {part.name!r}"] = NotCovariate(part.encode(values, "T"), True)
    if event is not None and not event.all():
        targets["event"] = NotCovariate(event, True)
    described = treatment, outcome, propensity, weights, groups, group_labels, observed, event
    all_outcomes = np.array([y, *(values for _, values in others)]) if others else None
    return with_covariates(Sample.bare(y, t, *described, all_outcomes), X, W, targets)


def with_covariates(sample: Sample, X: Any, W: Any, targets: dict[str, NotCovariate]) -> Sample:
    """`targets` are what they must not repeat: the treatment, the outcome, and then any others."""
    n_rows, x_frame, w_frame = len(sample.y), read_table(X, "X"), read_table(W, "W")
    check_table_size(n_rows, x_frame[0].shape[1] + w_frame[0].shape[1], "X together with W")
    x_encoder, x = _read_covariates(X, *x_frame, "X", n_rows, targets)
    w_encoder, w = _read_covariates(W, *w_frame, "W", n_rows, targets)
    w_encoder = w_encoder.avoiding(set(x_encoder.names))
    sample = replace(sample, x=x, w=w, x_encoder=x_encoder, w_encoder=w_encoder)
    others = [each.values for each in list(targets.values())[2:]]
    _recode_rough_columns(sample, (x_frame[0], w_frame[0]), others)
    return sample


def _recode_rough_columns(
    sample: Sample, frames: tuple[pd.DataFrame, pd.DataFrame], others: list[np.ndarray]
) -> None:
    """In place, before the sample is used. `others` are an instrument, a mediator or the events."""
    encoders, t, y = (sample.x_encoder, sample.w_encoder), sample.t, sample.y
    causes = [t == arm for arm in range(1, int(t.max()) + 1)] if sample.treatment.discrete else [t]
    if sample.observed is not None:
        y = np.where(sample.observed, y, np.median(y[sample.observed]))
        causes.append(sample.observed)
    columns = [column for encoder in encoders for column in encoder.columns]
    places = [(encoder, j) for encoder in encoders for j in range(len(encoder.columns))]
    series, codes = [each for frame in frames for _, each in frame.items()], [*sample.x, *sample.w]
    found = list(rough_columns(columns, series, codes, y, causes + others, sample.groups))
    for place, values, ordered in found:
        encoder, j = places[place]
        encoder.set_column(j, columns[place].rough(values, ordered))
        encoder.columns[j].encode(values, "", codes[place])


def check_variation(
    treatment: Treatment, y: np.ndarray, t: np.ndarray, observed: np.ndarray | None
) -> None:
    """Only rows with an outcome tell the arms apart."""
    counted = slice(None) if observed is None else observed
    rows = "rows" if observed is None else "rows with an outcome"
    treatment.check_sizes(t[counted], rows)
    if np.ptp(y[counted]) == 0:
        raise ValueError(f"The outcome Y is constant in the {rows}.")


def _read_covariates(
    table: Any,
    frame: pd.DataFrame,
    named: bool,
    argument: str,
    n_rows: int,
    targets: dict[str, NotCovariate],
) -> tuple[Encoder, np.ndarray]:
    if PROPENSITY_NAME in list(frame.columns):
        raise ValueError(
            f"{argument} has a column named {PROPENSITY_NAME!r}, which is reserved. Rename it, "
            "or pass it as propensity=."
        )
    encoder = Encoder.learn(frame, argument)
    encoder.named = named
    pairs = zip(encoder.columns, frame.items(), strict=True)
    encoder.columns = [column.without_code(series) for column, (_, series) in pairs]
    if not encoder.columns:
        return encoder, np.empty((0, n_rows), np.uint16)
    codes = encoder.encode(table if isinstance(table, np.ndarray) else frame)
    for role, target in targets.items():
        check_no_copy(encoder, frame, codes, target, role)
    warn_of_identifiers(encoder, frame)
    _warn_of_constant_columns(encoder)
    return encoder, codes


def _warn_of_constant_columns(encoder: Encoder) -> None:
    pairs = zip(encoder.headers, encoder.columns, strict=True)
    constant = [name for name, c in pairs if c.empty or (len(c.knots) == 1 and not c.has_missing)]
    if constant:
        warn(
            f"{encoder.argument} is constant in {listing(constant)}: every row has the same value, "
            "or there are no values at all, so nothing is adjusted for there. Drop it, or check "
            "how it was made. Labels that differ only by case are one, unless they are a category."
        )
