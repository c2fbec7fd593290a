"""Read an identified estimand, and refuse those that adjustment cannot estimate."""

from __future__ import annotations

from collections.abc import Hashable

from dowhy import EstimandType
from dowhy.causal_identifier.identified_estimand import IdentifiedEstimand


def check_identified(estimand: IdentifiedEstimand) -> None:
    if estimand.no_directed_path:
        raise ValueError(
            "The graph has no directed path from the treatment to the outcome, so the effect is "
            "zero by assumption and there is nothing to fit."
        )
    if len(estimand.treatment_variable) != 1 or len(estimand.outcome_variable) != 1:
        raise ValueError(
            "Shrinkage BCF takes one treatment and one outcome, not "
            f"{estimand.treatment_variable} and {estimand.outcome_variable}. Combine several "
            "treatments into one column of arms, and estimate one outcome at a time."
        )
    if EstimandType(estimand.estimand_type) != EstimandType.NONPARAMETRIC_ATE:
        raise ValueError(
            f"Shrinkage BCF estimates total effects by backdoor adjustment, not "
            f"{estimand.estimand_type}. Identify with estimand_type='nonparametric-ate'."
        )
    if estimand.estimands.get("backdoor") is None:
        raise ValueError(
            f"The effect of {estimand.treatment_variable[0]!r} on "
            f"{estimand.outcome_variable[0]!r} is not identified by backdoor adjustment: no "
            "observed variables block every backdoor path. Measure the confounders, or use one "
            "of DoWhy's instrumental-variable or frontdoor methods."
        )


def check_method(estimand: IdentifiedEstimand) -> None:
    method = estimand.identifier_method
    if not method.startswith(("backdoor", "general_adjustment")):
        raise ValueError(
            f"Shrinkage BCF estimates by backdoor adjustment, not by {method!r}. Start the "
            "method's name with 'backdoor.' or 'general_adjustment.'."
        )
    if estimand.estimands.get(method) is None:
        raise ValueError(f"The effect is not identified by {method!r}. Use 'backdoor'.")


def adjustment_set(estimand: IdentifiedEstimand) -> list[Hashable]:
    # Refuters add their column under the method's name, where DoWhy's getter does not always look.
    method = estimand.identifier_method
    general = method.startswith("general_adjustment")
    sets = estimand.general_adjustment_variables if general else estimand.backdoor_variables
    return list(sets[method] if method in sets else estimand.get_adjustment_set())
