"""Shrinkage BCF as a DoWhy estimation method."""

from __future__ import annotations

import copy
from collections.abc import Hashable, Sequence
from typing import Any

import networkx as nx
import pandas as pd
from dowhy.causal_estimator import CausalEstimate, CausalEstimator
from dowhy.causal_identifier.identified_estimand import IdentifiedEstimand

from dowhy_sbcf._data.messages import muted
from dowhy_sbcf._data.treatments import is_one_unit
from dowhy_sbcf._dowhy import options as opts
from dowhy_sbcf._dowhy import panel, refit, reuse, routes
from dowhy_sbcf._dowhy.caller import (
    Caller,
    coming_question,
    find_caller,
    is_asked_by_dowhy,
    reusing_call,
)
from dowhy_sbcf._dowhy.columns import absent_nodes, warn_of_near_misses
from dowhy_sbcf._dowhy.estimand import (
    DIRECT_EFFECT,
    check_identified,
    check_one_effect,
    is_adjustable,
    is_direct,
    on_its_route,
    treatment_of,
)
from dowhy_sbcf._dowhy.estimate import ShrinkageBCFEstimate
from dowhy_sbcf._dowhy.graph import with_one_treatment
from dowhy_sbcf._dowhy.question import read_contrast
from dowhy_sbcf._dowhy.roles import (
    assign_roles,
    assign_roles_beside,
    assign_roles_in_panel,
    require_treatment_and_outcome,
)
from dowhy_sbcf._dowhy.row_arguments import RowArguments
from dowhy_sbcf._dowhy.study import Study, without_empty_rows
from dowhy_sbcf._dowhy.target import Target
from dowhy_sbcf._dowhy.uncertainty import UncertaintyMixin
from dowhy_sbcf._estimators import prepare_refit
from dowhy_sbcf._public import ShrinkageBCF, ShrinkageBCFDiD

# A table by more columns than this has too many cells to print unasked.
MAX_AUTOMATIC_GROUPING = 2
_NOT_BY_ADJUSTMENT = (
    "DoWhy's analysis is for an effect that adjustment identifies. Use interpret.sensitivity."
)


class _Shared:
    """An attribute that the estimator shares with the copy of it in its latest estimate.

    DoWhy bootstraps on the estimator after the estimate is made, and later reads from the copy.
    """

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, estimator: Any, owner: type | None = None) -> Any:
        return self if estimator is None else estimator._bootstraps.get(self._name)

    def __set__(self, estimator: Any, value: Any) -> None:
        estimator._bootstraps[self._name] = value


class ShrinkageBCFEstimator(UncertaintyMixin, CausalEstimator):
    """Shrinkage Bayesian Causal Forest as a DoWhy method.

    Use it as ``method_name="backdoor.dowhy_sbcf.ShrinkageBCFEstimator"``, with its options in
    ``method_params``. The name may start with ``iv.``, ``frontdoor.`` or ``mediation.`` instead.

    Parameters
    ----------
    identified_estimand : IdentifiedEstimand
        A total effect, a controlled direct effect, or a natural direct or indirect effect.
    **options
        Any parameter of `ShrinkageBCF` or of DoWhy's ``CausalEstimator``, and:

        - ``propensity``, ``sample_weight``, ``groups``, ``event``: names of columns that hold
          these arguments of `ShrinkageBCF.fit`. With several arms, ``propensity`` is a list.
          With two, it may be one number, such as 0.5.
        - ``unit``, ``time``: names of columns that make the data a panel, and the estimate a
          difference-in-differences over the treated rows. ``anticipation`` may go with them.
        - ``effect_modifiers``: the columns that rows' effects are given; they are averaged over
          the others. By default the adjustment set and the outcome's other pre-treatment causes.
        - ``population``: by default the interval, standard error and p-value are for the
          population that the target units were drawn from. False gives those for the units alone.
        - ``iv_instrument_name``, ``mediator``: the instruments to use, by default all that DoWhy
          finds; and the mediator, if the graph offers several.
        - ``graph``: a ``networkx.DiGraph``, for use without a ``CausalModel``.

    Attributes
    ----------
    model_ : ShrinkageBCF, or its kin for an instrument, a mediator or a panel
        The fitted model.
    """

    _caller: Caller | None
    _answers: reuse.Question
    _target_estimand: IdentifiedEstimand
    _bootstrap_estimates, _bootstrap_null_estimates = _Shared(), _Shared()

    def __init__(self, identified_estimand: IdentifiedEstimand, **options: Any) -> None:
        self._caller, data = find_caller(identified_estimand)
        if self._caller is not None and not self._caller.through_econml:
            opts.check_method_name(self._caller.method_name)
        options = opts.flatten(options)
        self._graph = options.get("graph", self._caller.graph if self._caller else None)
        if self._graph is not None and not isinstance(self._graph, nx.DiGraph):
            raise TypeError(f"graph must be a networkx.DiGraph, not {type(self._graph).__name__}.")
        self._given_estimand = identified_estimand
        # DoWhy answers None, without calling `fit`, if the estimand is not identified.
        if not identified_estimand.no_directed_path:
            if data is not None:
                require_treatment_and_outcome(data, identified_estimand)
            identified_estimand = self._own_copy(identified_estimand, data, panel.is_panel(options))
        self._bootstraps: dict[str, Any] = {}
        super().__init__(identified_estimand, **opts.pick(options, opts.HOST))
        self._init_options = self._options = options
        self._population = options.get("population", True)
        self._fit_params: dict[str, Any] = {}  # refuters pass these on; copies remember instead
        self._is_refit = self._is_for_dowhy = False
        self._inherited_contrast: tuple[Any, Any] | None = None
        self._identified: routes.Identified | None = None
        self._study: Study | None = None
        self._target: Target | None = None

    def _own_copy(
        self, estimand: IdentifiedEstimand, data: pd.DataFrame | None, is_panel: bool = False
    ) -> IdentifiedEstimand:
        """Without a caller, the route may be chosen only later."""
        check_one_effect(estimand)
        if is_panel:
            return routes.left_open(estimand)
        if self._caller is not None and not routes.route_of(estimand):
            check_identified(estimand, absent_nodes(data, self._graph))
            return on_its_route(estimand, strict=True)
        if self._caller is None and is_adjustable(estimand):
            estimand = on_its_route(estimand, strict=False)
        return routes.left_open(estimand)

    @property
    def estimating_instrument_names(self) -> list[Hashable]:
        """The instruments, under the name that DoWhy's placebo looks for."""
        found = self._identified
        return found.columns if found and found.route is routes.IV else []

    @property
    def model_(self) -> Any:
        """The fitted ``ShrinkageBCF``, or its kin for an instrument, a mediator or a panel."""
        return self._fitted().model

    def fit(
        self,
        data: pd.DataFrame,
        effect_modifier_names: Sequence[Hashable] | None = None,
        *from_do: Any,
        **fit_params: Any,
    ) -> ShrinkageBCFEstimator:
        """Give the columns their roles and sample the posterior.

        Parameters
        ----------
        data : DataFrame
            The treatment, the outcome and the covariates.
        effect_modifier_names : list of str, optional
            The columns that rows' effects are given.
        *from_do
            ``CausalModel.do`` passes the treatment's and the outcome's names here; ignored.
        **fit_params
            ``propensity``, ``sample_weight``, ``groups``, ``event``, ``unit`` or ``time``.

        Returns
        -------
        ShrinkageBCFEstimator
            This estimator.
        """
        if not isinstance(data, pd.DataFrame):
            raise TypeError(f"data must be a pandas DataFrame, not {type(data).__name__}.")
        opts.check_names(fit_params, opts.FIT)
        if self._is_refit and fit_params:
            raise TypeError("A copy refits with the original's options, and takes no others.")
        self._study, self._target, self._bootstraps = None, None, {}
        self._given_data = data
        if self._is_refit:
            self._study = self._refit(self._readable(data))
        else:
            self._options, self._first_columns = {**self._init_options, **fit_params}, data.columns
            self._study = self._first_fit(data, None if from_do else effect_modifier_names)
        return self

    def _readable(self, data: pd.DataFrame | None) -> pd.DataFrame:
        """A column that a refuter has added does not fill an empty row."""
        if data is None or (data is self._given_data and self._study is not None):
            return self._fitted().data
        return without_empty_rows(data, self._first_columns)

    def _follow_caller(self) -> None:
        """With `fit_estimator=False` DoWhy reuses this estimator, whatever it is then asked."""
        if self._is_refit or self._study is None or (call := reusing_call(self)) is None:
            return
        estimand, given = call["identified_estimand"], opts.flatten(call["method_params"] or {})
        options = self._options | opts.pick(given, reuse.OPTIONS)
        named = self._named(options, call.get("effect_modifiers")) or self._answers.modifiers
        asked = reuse.Question.of(estimand, options, named)
        if self._identified and asked.is_other_path_of(self._answers):
            found = self._identified = routes.for_path(self._identified, estimand)
            self._target_estimand = routes.completed(
                self._own_copy(estimand, None), estimand, found
            )
            self._study, self._answers = self._study.answering(found), asked
        elif asked != self._answers:  # on a new object, so that a failure leaves this fit whole
            self.__dict__ = type(self)(estimand, **options).fit(self._given_data, named).__dict__
        self._population = given.get("population", self._options.get("population", True))

    def _first_fit(self, data: pd.DataFrame, passed: Sequence[Hashable] | None) -> Study:
        estimand = self._target_estimand
        check_one_effect(estimand)
        panel.check_options(self._options, estimand)
        routes.check_options(route := routes.route_of(estimand), self._options)
        require_treatment_and_outcome(data, estimand)
        if self._graph is not None:
            warn_of_near_misses(data, self._graph)
        self._row_arguments = RowArguments(self._options, data, estimand.outcome_variable[0])
        data = self._readable(data)
        named = self._named(self._options, passed)
        graph = with_one_treatment(self._graph, estimand.treatment_variable)
        if route:
            found = self._identified = routes.identify(route, estimand, graph, data, self._options)
            estimand = routes.completed(estimand, self._given_estimand, found)
            self._roles = assign_roles_beside(found, data, estimand, named, self._row_arguments)
        elif panel.is_panel(self._options):
            roles = assign_roles_in_panel(data, estimand, graph, named, self._row_arguments)
            covariates, self._roles, self._identified = (
                roles.modifiers + roles.controls,
                roles,
                None,
            )
            estimand = panel.by_parallel_trends(estimand, self._given_estimand, covariates)
        else:
            check_identified(estimand, absent_nodes(data, self._graph))
            estimand, self._identified = on_its_route(estimand, strict=True), None
            self._roles = assign_roles(data, estimand, graph, named, self._row_arguments)
        self._target_estimand = estimand
        # Refuters perturb these and the adjustment set, so no column may be in both.
        self._effect_modifier_names = [
            name for name in self._roles.modifiers if name not in self._roles.adjusted
        ]
        study = self._fit_study(data, self._options, added=[])
        self._first = refit.FirstFit.of(study, self._options)
        self._answers = reuse.Question.of(self._given_estimand, self._options, named)
        return study

    def _named(self, options: dict[str, Any], passed: Any) -> list[Hashable] | None:
        if options.get("effect_modifiers") is not None:
            return opts.as_names(options["effect_modifiers"])
        if self._caller is not None:
            return self._caller.named_modifiers(opts.as_names(passed))
        return opts.as_names(passed) or None  # the functional API turns None into []

    def _refit(self, data: pd.DataFrame) -> Study:
        added = self._roles.added_by_refuter(self._target_estimand)
        data, options, tails = self._first.again(data, self._target_estimand, added)
        spared = {"heavy_tails": tails}
        if self._is_for_dowhy:
            spared |= self._first.unasked(options, self._target_units, bool(self._identified))
        with muted(UserWarning):  # the first fit has said it all
            return self._fit_study(data, options, added, **spared)

    def _fit_study(
        self, data: pd.DataFrame, options: dict[str, Any], added: list, **spared: Any
    ) -> Study:
        kind = self._identified.route.estimator if self._identified else ShrinkageBCF
        model = opts.new_model(options, ShrinkageBCFDiD if panel.is_panel(options) else kind)
        prepare_refit(model, **spared)
        study = Study(
            model,
            data,
            treatment_of(self._target_estimand),
            self._target_estimand.outcome_variable[0],
            self._roles.modifiers,
            self._roles.controls,
            added,
            self._row_arguments,
            options.get("event") is not None,
            self._identified,
        )
        if question := coming_question(self):
            study.check_question(*question)
        return study.fit(**opts.pick(options, ["inference"]))

    def estimate_effect(
        self,
        data: pd.DataFrame | None = None,
        treatment_value: Any = None,
        control_value: Any = None,
        target_units: Any = "ate",
        confidence_intervals: bool | str | None = None,
    ) -> CausalEstimate:
        """Estimate the average effect over the target units, doubly robustly if they were fitted.

        Parameters
        ----------
        data : DataFrame, optional
            The rows among which ``target_units`` selects. By default, the fitted ones.
        treatment_value, control_value : optional
            The arms, or doses, to compare. By default as in `ShrinkageBCF.effect`; in a refit,
            those of the original estimate. DoWhy passes the integers 1 and 0 when none are named:
            where those could mean either, pass 1.0 and 0.0.
        target_units : {"ate", "att", "atc"}, callable or DataFrame, default="ate"
            A callable takes the data and returns a boolean mask. A frame holds new units.
        confidence_intervals : bool or str, optional
            Passed by DoWhy. Intervals are computed when they are asked for.

        Returns
        -------
        CausalEstimate
            With ``cate_estimates``, one for each unit, and ``effect_modifier_importance``.
        """
        self._follow_caller()
        study, data = self._fitted(), self._readable(data)
        inherited, asked = self._inherited_contrast, (control_value, treatment_value)
        if inherited and asked in [(None, None), inherited]:  # the bootstrap test leaves them out
            control, treated = inherited
        else:
            control, treated = read_contrast(study.fitted.treatment, control_value, treatment_value)
        if study.is_panel and isinstance(target_units, str) and target_units == "ate":
            target_units = "att"  # DoWhy's default, of which a panel shows only this part
        self._target = target = study.target(data, target_units, control, treated)
        self._bootstraps = {}
        self.update_input(treated, control, target_units)
        estimate = ShrinkageBCFEstimate(
            data,
            study.treatments,
            [study.outcome],
            target.average,
            self._target_estimand,
            self.construct_symbolic_estimator(self._target_estimand),
            control,
            treated,
            cate_estimates=None if self._is_for_dowhy else target.effects.copy(),
            _estimator_object=study.model,
            _study=study,
            _target=target,
            _population=self._population,
            _modifiers=self._roles.modifiers,
            _grouping=self._default_grouping(),
        )
        # DoWhy reuses this estimator, which must not change estimates already made.
        estimate.add_estimator(copy.copy(self))
        if self._wants_conditional_estimates():
            quantiles = self.num_quantiles_to_discretize_cont_cols
            estimate.conditional_estimates = estimate.estimate_conditional_effects(None, quantiles)
        return estimate

    def _default_grouping(self) -> list[Hashable]:
        return self._roles.modifiers if self._roles.named else self._effect_modifier_names

    def _wants_conditional_estimates(self) -> bool:
        if self._is_refit:
            return False
        if self.need_conditional_estimates == "auto":
            return 0 < len(self._default_grouping()) <= MAX_AUTOMATIC_GROUPING
        return bool(self.need_conditional_estimates)

    def construct_symbolic_estimator(self, estimand: IdentifiedEstimand) -> str:
        """Describe the fitted model and the role of each column."""
        study = self._fitted()
        roles = {"X (may modify the effect)": study.modifiers, "W (adjusted for)": study.controls}
        lines = [f"{role}: {', '.join(map(str, names)) or 'none'}" for role, names in roles.items()]
        if self._target is not None:
            control, treated = self._target.rows["T0"], self._target.rows["T1"]
            contrast = f"{study.treatment} = {treated} against {control}"
            if is_one_unit(control, treated):
                contrast = f"one more unit of {study.treatment}, averaged over the observed doses"
            lines.append(f"Contrast: {contrast}")
        if is_direct(estimand):
            lines.append(DIRECT_EFFECT)
        if found := self._identified:
            names = {
                "Y": study.outcome,
                "T": study.treatment,
                "column": ", ".join(map(str, found.columns)),
            }
            return "\n".join([found.route.formula.format(**names), *lines])
        if study.is_panel:
            return "\n".join([panel.FORMULA.format(Y=study.outcome, T=study.treatment), *lines])
        effect = "tau(X, {})" if study.fitted.basis.is_curved else "tau(X) * {}"
        return "\n".join([f"{study.outcome} ~ mu(X, W) + {effect.format(study.treatment)}", *lines])

    def estimate_effect_naive(self, data: pd.DataFrame) -> CausalEstimate:
        """Estimate the same contrast with no adjustment, for ``evaluate_effect_strength``."""
        control, treated = self._control_value, self._treatment_value
        value = self._fitted().naive_effect(self._readable(data), control, treated)
        return CausalEstimate(data, None, None, value, None, None, control, treated)

    def get_new_estimator_object(
        self,
        identified_estimand: IdentifiedEstimand,
        test_significance: bool | str = False,
        evaluate_effect_strength: bool = False,
        confidence_intervals: bool | str | None = None,
    ) -> ShrinkageBCFEstimator:
        """Return an unfitted copy, with the same options and roles, for a refuter to fit."""
        new = copy.copy(self)
        new._is_refit = self._is_refit or self._study is not None
        new._is_for_dowhy = self._target is not None and is_asked_by_dowhy()
        if self._target is not None:
            new._inherited_contrast = self._target.rows["T0"], self._target.rows["T1"]
        new._study, new._target, new._bootstraps = None, None, {}
        new._target_estimand = identified_estimand
        new._significance_test = test_significance
        new._effect_strength_eval = evaluate_effect_strength
        if confidence_intervals is not None:
            new._confidence_intervals = confidence_intervals
        return new

    def _do(self, x: Any, data_df: pd.DataFrame | None = None) -> float:
        self._follow_caller()
        study = self._fitted()
        return study.mean_outcome(
            opts.one_value(study.fitted.treatment, x, "x"), self._readable(data_df)
        )

    @property
    def _observed_common_causes(self) -> pd.DataFrame:
        """The covariates as numbers, for DoWhy's partial-R2 sensitivity analysis."""
        study = self._fitted()
        if not (estimand := study.fitted.estimand).takes_outcomes:
            raise ValueError(estimand.no_evidence or _NOT_BY_ADJUSTMENT)
        return study.covariates_as_numbers()
