"""What an outcome family owns: the likelihood, and the way back to the user's units."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.random import SeedSequence

from dowhy_sbcf._blocks import Query
from dowhy_sbcf._data import Outcome, Sample, Variable
from dowhy_sbcf._data.treatments import is_one_unit
from dowhy_sbcf._model.families.transformation import Transformation
from dowhy_sbcf._model.posterior import BCFPosterior
from dowhy_sbcf._model.settings import Settings
from dowhy_sbcf._model.targeting import ObservedRows, own_and_anchored
from dowhy_sbcf._model.treatments import Basis, Treatments
from dowhy_sbcf._sampler import ForestDraws, Likelihood, Problem
from dowhy_sbcf._scores import Representer, Residuals

Contrast = Callable[[Query, Treatments, Treatments], np.ndarray]  # gives [draw, row]
Variables = tuple[list[Variable], list[Variable]]  # of X and of W


class Covariates(NamedTuple):
    """The training rows as the sampler will see them."""

    codes: np.ndarray  # of `variables`, and then an indicator for each treatment regressor
    variables: list[Variable]
    regressors: np.ndarray  # of the treatment
    splittable: bool  # whether the prognostic forest has a variable to split on


class Response(NamedTuple):
    values: np.ndarray
    likelihood: Likelihood
    offset: float = 0.0
    bounds: np.ndarray | None = None  # [lower and upper, row], if the values are latent


class Training(NamedTuple):
    """What a family may ask of the fit, once its posterior is sampled."""

    sample: Sample
    query: Query
    n_jobs: int | None
    sample_part: Callable[[Family, np.ndarray, SeedSequence], BCFPosterior]  # on some of the rows


class Link(NamedTuple):
    """Words for a family whose effects vary with the baseline, even if they are constant inside."""

    name: str
    baseline: str


@dataclass(frozen=True, eq=False)
class Family(ABC):
    """The outcome's mean is `centre + scale * inverse link(linear predictor)`."""

    centre: float
    scale: float
    link: ClassVar[Link | None] = None  # None for the identity
    optional_propensity: ClassVar[bool] = False  # whether it does without one that was not saved
    smooth: ClassVar[bool] = True  # whether indexes stand beside its forests
    is_coarse: ClassVar[bool] = False  # so that its effects' variation gets a narrower prior
    mixes_slowly: ClassVar[bool] = False  # so that chains that disagree need more sweeps
    assumptions: ClassVar[tuple[str, ...]] = ()  # for a report to list as what the data cannot show
    statistics: ClassVar[tuple[str, ...]]  # names for the first few of the predictive check's

    @classmethod
    @abstractmethod
    def accepts(cls, outcome: Outcome, basis: Basis) -> bool: ...

    @property
    def name(self) -> str:
        """As `outcome_family_` gives it."""
        return type(self).__name__.lower()

    @property
    def description(self) -> str:
        """What it takes the outcome to be, if the name does not say it all."""
        return ""

    @property
    def curve(self) -> Transformation | None:
        """What turns a latent normal into the outcome, if one curve does."""
        return None

    @property
    def other_posteriors(self) -> list[BCFPosterior]:
        """Of any further BCFs that it keeps."""
        return []

    @abstractmethod
    def response(self, sample: Sample, settings: Settings, covariates: Covariates) -> Response: ...

    def effect_prior_factors(self, sample: Sample, basis: Basis) -> np.ndarray:
        """For each regressor, a factor on the prior sds of its effect."""
        return np.ones(basis.size)

    def guarded(
        self, problem: Problem, sample: Sample, heavy_tails: bool, seed: SeedSequence
    ) -> Problem:
        """Make changes that are safe only because the average will be corrected."""
        return problem

    def completed(self, posterior: BCFPosterior, training: Training, seed: SeedSequence) -> Family:
        """Sample any further BCFs that its means are made of."""
        return self

    def after_sampling(
        self, posterior: BCFPosterior, training: Training, seed: SeedSequence
    ) -> Family:
        """Add what it needs to predict from X alone."""
        return self

    def projected(
        self, posterior: BCFPosterior, sample: Sample, query: Query, n_jobs: int | None
    ) -> Family:
        """Make its means from X alone those of these rows with that X, if a link bends them."""
        return self

    def targeted(
        self,
        posterior: BCFPosterior,
        rows: ObservedRows,
        representer: Representer,
        n_jobs: int | None,
        seed: SeedSequence,
    ) -> tuple[Family, BCFPosterior]:
        """Shift each draw, so that the average effect over these rows is the doubly robust one."""
        raise NotImplementedError

    def log_densities(
        self, posterior: BCFPosterior, query: Query, sample: Sample, widths: np.ndarray
    ) -> np.ndarray:
        """[draw, row], to compare families. `widths` are the outcomes' distances to the nearest."""
        raise NotImplementedError

    def working_residuals(
        self, posterior: BCFPosterior, query: Query, sample: Sample
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each row's, on the scale of the linear predictor, and its precision."""
        (origin, step), means = sample.outcome.units, self.outcome_draws(posterior, query, sample.t)
        sds = posterior.noise_sds(query, sample.t).mean(axis=0, dtype=float)
        return (origin + step * sample.y - means.mean(axis=0)) / self.scale, sds**-2

    def take(self, draws: np.ndarray) -> Family:
        """The family that goes with `posterior.take(draws)`."""
        return self

    def traces(self, problem: Problem, log_precision: ForestDraws) -> dict[str, np.ndarray]:
        """Of the likelihood's own parameters."""
        return {}

    @abstractmethod
    def means(
        self, posterior: BCFPosterior, query: Query, *treatments: Treatments
    ) -> list[np.ndarray]:
        """[draw, row] of the expected outcome under each treatment."""

    def residuals(
        self, posterior: BCFPosterior, basis: Basis, query: Query, t: np.ndarray, y: np.ndarray
    ) -> Residuals:
        """Of rows with these treatments and outcomes."""
        means = partial(self.means, posterior)
        own, *anchored = own_and_anchored(means, basis, query, t)
        if query.groups is not None:
            anchored = means(replace(query, groups=None), *basis.anchors)
        return Residuals([y - own], [sum(anchored[1:], anchored[0]) / len(anchored)])

    def outcome_draws(self, posterior: BCFPosterior, query: Query, t: Treatments) -> np.ndarray:
        return self.means(posterior, query, t)[0]

    def effect_draws(
        self, posterior: BCFPosterior, query: Query, t0: Treatments, t1: Treatments
    ) -> np.ndarray:
        return next(self.each_effect_draws(posterior, query, t0, [t1]))

    def each_effect_draws(
        self,
        posterior: BCFPosterior,
        query: Query,
        t0: Treatments,
        treatments: Sequence[Treatments],
    ) -> Iterator[np.ndarray]:
        """`effect_draws` for each of `treatments`, for which the forests are evaluated once."""
        if is_one_unit(t0, treatments[0]):
            weights, doses = zip(*posterior.basis.contrast(t0, treatments[0]), strict=True)
            yield np.asarray(sum(map(np.multiply, weights, self.means(posterior, query, *doses))))
        else:
            before, *others = self.means(posterior, query, t0, *treatments)
            yield from (np.subtract(after, before, out=after) for after in others)

    def effect_mean(
        self, posterior: BCFPosterior, query: Query, t0: Treatments, t1: Treatments
    ) -> np.ndarray:
        return self.effect_draws(posterior, query, t0, t1).mean(axis=0)

    def rescaled(self, query: Query, effects: np.ndarray) -> np.ndarray:
        """Effects [..., draw, row] that a design has added up, in each row's own units."""
        return effects

    def link_effects(self, posterior: BCFPosterior) -> list[Contrast]:
        """The effect on each scale on which a constant one would vary in the user's units."""
        return [posterior.difference] if self.link else []

    def risk_ratio(self, posterior: BCFPosterior) -> Contrast:
        raise ValueError(
            "Risk ratios need a binary outcome, with arms or a dose's curve. Use effect instead."
        )

    def posterior_predictive(
        self, posterior: BCFPosterior, query: Query, t: Treatments, rng: np.random.Generator
    ) -> np.ndarray:
        """[draw, row] of new outcomes, noise included."""
        raise NotImplementedError

    def check(self, posterior: BCFPosterior, variables: Variables) -> None:  # noqa: B027
        """Refuse one from a file if it does not belong with this posterior and these covariates."""
