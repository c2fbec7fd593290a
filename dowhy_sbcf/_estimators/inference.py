"""EconML's inference results, answered from the posterior in bounded memory."""

from __future__ import annotations

import copy
import html
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from econml.inference._inference import InferenceResults, PopulationSummaryResults

from dowhy_sbcf import _wording as wording
from dowhy_sbcf._data.auxiliary import row_shares
from dowhy_sbcf._effects import lazy_draws
from dowhy_sbcf._effects.lazy_draws import LazyDraws, two_sided_p_value
from dowhy_sbcf._estimators.parameters import interval_ends


@dataclass(frozen=True)
class Effects:
    """The effects of one or more contrasts on the same rows, in EconML's shapes."""

    contrasts: list[LazyDraws]
    row_shape: tuple[int, ...]  # of the answer for one row
    weights: Any = None  # of the rows, in their average
    population: Effects | None = None  # if it takes weights or clusters to stand for that

    @classmethod
    def joined(cls, by_outcome: dict[str, Effects]) -> Effects:
        """Return those of several outcomes, which get the first axis of a row's answer."""
        parts = list(by_outcome.values())
        contrasts = [contrast for part in parts for contrast in part.contrasts]
        return cls(contrasts, (len(parts), *parts[0].row_shape))

    def mean(self) -> np.ndarray:
        """Return the posterior means."""
        return self._join(lazy_draws.means(self.contrasts))

    def std(self) -> np.ndarray:
        """Return the posterior standard deviations."""
        return self._join(lazy_draws.sds(self.contrasts))

    def interval(self, alpha: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the ends of the equal-tailed credible intervals."""
        probabilities = interval_ends(alpha)
        lows, highs = zip(*lazy_draws.quantiles(self.contrasts, probabilities), strict=True)
        return self._join(lows), self._join(highs)

    def p_values(self, values: np.ndarray) -> np.ndarray:
        """Return the two-sided tail probabilities of ``values``."""
        return self._join(contrast.p_values(column) for contrast, column in self._pair(values))

    def average_draws(self, factor: np.ndarray | float = 1.0) -> np.ndarray:
        """Return the draws of the mean over rows of ``factor`` times the effect."""
        return self._join(
            contrast.weighted_sum(column / len(column)) for contrast, column in self._pair(factor)
        )

    def mean_draws(self, population: bool) -> np.ndarray:
        """Return the draws of the mean over the rows, or over the population behind them."""
        own = self.population if population and self.population else self
        shares = row_shares(own.weights, len(own.contrasts[0]))
        if not population:
            return own._join(lazy_draws.weighted_sums(own.contrasts, shares))
        return own._join(contrast.average(shares, population) for contrast in own.contrasts)

    def average_interval(self, alpha: float, population: bool) -> tuple[Any, Any]:
        """Return the ends of the credible interval of that mean."""
        probabilities = interval_ends(alpha)
        low, high = np.quantile(self.mean_draws(population), probabilities, axis=0)
        return low, high

    def take(self, rows: np.ndarray) -> Effects:
        """Return the effects on some of the rows."""
        return replace(self, contrasts=[contrast.take(rows) for contrast in self.contrasts])

    def _join(self, columns: Iterable[np.ndarray]) -> np.ndarray:
        return np.column_stack(list(columns)).reshape(-1, *self.row_shape)

    def _pair(self, values: np.ndarray | float) -> Iterable[tuple[LazyDraws, np.ndarray]]:
        n_rows = len(self.contrasts[0])
        columns = np.broadcast_to(values, (n_rows, *self.row_shape)).reshape(n_rows, -1).T
        return zip(self.contrasts, columns, strict=True)


class PosteriorResults(InferenceResults):
    """Inference on each row's effect. Holds the coded rows and the trees, not the draws."""

    def __init__(self, effects: Effects, d_t: int | None, notes: list[str], **names: Any) -> None:
        super().__init__(
            d_t=d_t, d_y=len(names["output_names"]), pred=effects.mean(), inf_type="effect", **names
        )
        self._effects, self._notes = effects, notes
        # What is reported is factor * effect + offset; see scale and translate.
        self._factor = np.broadcast_to(1.0, self.pred.shape)
        self._offset = np.broadcast_to(0.0, self.pred.shape)

    @cached_property
    def _std(self) -> np.ndarray:
        return self._effects.std()

    @property
    def stderr(self) -> np.ndarray:
        """The posterior standard deviation of each effect."""
        return self._std * np.abs(self._factor)

    def conf_int(self, alpha: float = 0.05) -> tuple[np.ndarray, np.ndarray]:
        """Return the ends of each effect's equal-tailed ``1 - alpha`` credible interval."""
        first, second = (end * self._factor + self._offset for end in self._effects.interval(alpha))
        return np.minimum(first, second), np.maximum(first, second)

    def pvalue(self, value: Any = 0) -> np.ndarray:
        """Return twice the posterior probability of the less likely side of ``value``."""
        _check_value(value)
        with np.errstate(divide="ignore", invalid="ignore"):
            p_values = self._effects.p_values((value - self._offset) / self._factor)
        return np.where((self._factor == 0) & (self._offset == value), 1.0, p_values)

    def population_summary(
        self,
        alpha: float = 0.05,
        value: float = 0,
        decimals: int = 3,
        tol: float = 0.001,
        output_names: list[str] | None = None,
        treatment_names: list[str] | None = None,
    ) -> PosteriorSummary:
        """Return inference on the average over the rows, from the draws of that average."""
        return PosteriorSummary(
            self._effects.average_draws(self._factor) + self._offset.mean(axis=0),
            self._notes,
            pred=self.point_estimate,
            pred_stderr=self.stderr,
            d_t=self.d_t,
            d_y=self.d_y,
            alpha=alpha,
            value=value,
            decimals=decimals,
            tol=tol,
            output_names=self.output_names if output_names is None else output_names,
            treatment_names=self.treatment_names if treatment_names is None else treatment_names,
        )

    def translate(self, offset: Any) -> None:
        """Add ``offset`` to the effects, in place."""
        offset = np.asarray(offset)
        super().translate(offset)
        self._offset = self._offset + offset

    def scale(self, factor: Any) -> None:
        """Multiply the effects by ``factor``, in place."""
        factor = np.asarray(factor)
        super().scale(factor)
        self._factor = self._factor * factor
        self._offset = self._offset * factor

    def _expand_outputs(self, n_rows: int) -> PosteriorResults:
        rows = np.zeros(n_rows, np.intp)
        expanded = copy.copy(self)
        expanded._effects = self._effects.take(rows)
        for name in ("pred", "_std", "_factor", "_offset"):
            setattr(expanded, name, getattr(self, name)[rows])
        return expanded


def for_rows(results: PosteriorResults, n_rows: int) -> PosteriorResults:
    """Without covariates, a model gives one row for everybody."""
    return results if len(results.pred) == n_rows else results._expand_outputs(n_rows)


def average_inference(
    results: PosteriorResults, effects: Effects, population: bool
) -> PosteriorSummary:
    """For results that have been neither scaled nor translated."""
    summary = results.population_summary()
    if population:
        summary._draws = effects.mean_draws(True)
        summary.mean_pred_stderr = summary._draws.std(axis=0)
    summary._effects, summary._population = effects, population
    return summary


class PosteriorSummary(PopulationSummaryResults):
    """Inference on an average effect, from its own draws and not from the rows' errors."""

    _effects: Effects | None = None  # from which to print the other kind of interval too
    _population = False

    def __init__(self, draws: np.ndarray, notes: list[str], **results: Any) -> None:
        super().__init__(mean_pred_stderr=draws.std(axis=0), **results)
        self._draws, self._notes = draws, notes

    @property
    def mean_point(self) -> Any:
        """The average. That of a population may weigh its rows."""
        is_weighed = self._population and self._effects and self._effects.population
        return self._draws.mean(axis=0) if is_weighed else super().mean_point

    @property
    def stderr_point(self) -> Any:
        """The standard deviation of a random row's effect, over rows and draws."""
        return np.sqrt(np.mean(self.pred_stderr**2, axis=0) + self.std_point**2)

    def conf_int_mean(self, *, alpha: float | None = None) -> tuple[Any, Any]:
        """Return the ends of the average's equal-tailed ``1 - alpha`` credible interval."""
        probabilities = interval_ends(self.alpha if alpha is None else alpha)
        low, high = np.quantile(self._draws, probabilities, axis=0)
        return low, high

    def pvalue(self, *, value: float | None = None) -> Any:
        """Return twice the posterior probability of the less likely side of ``value``."""
        value = self.value if value is None else value
        _check_value(value)
        return two_sided_p_value(self._draws, value)

    def _print(self, **options: Any) -> Any:
        # EconML writes names into HTML as they are, and they come from the data.
        print_summary = super()._print
        given = {
            key: options.get(key) or getattr(self, key)
            for key in ("treatment_names", "output_names")
        }
        scope = self._scope_in_words(options.get("alpha") or self.alpha)

        def named(write: Callable[[str], str]) -> Any:
            notes, names = (
                [*scope, *self._notes],
                {key: [write(str(name)) for name in each] for key, each in given.items()},
            )
            summary = print_summary(**options | names)
            if self._d_t == 1:  # EconML names contrasts only where there are several
                notes = [f"Effect of {names['treatment_names'][0]}", *notes]
            summary.add_extra_txt(notes)
            return summary

        summary = named(str)
        summary.as_html = lambda: named(html.escape).as_html()
        return summary

    def _scope_in_words(self, alpha: float) -> list[str]:
        own, other = "these rows", "the population that the rows were drawn from"
        own, other = (other, own) if self._population else (own, other)
        lines = [f"The interval of the mean is for {own}."]
        if self._effects is not None:
            ends = np.reshape(self._effects.average_interval(alpha, not self._population), (2, -1))
            lines.append(f"For {other}: {'; '.join(map(wording.span, ends.T))}.")
        return lines


def _check_value(value: Any) -> None:
    if np.asarray(value).dtype.kind not in "biuf" or np.isnan(value).any():
        raise ValueError(
            f"value, the effect under the null hypothesis, must be a number, not {value!r}."
        )
