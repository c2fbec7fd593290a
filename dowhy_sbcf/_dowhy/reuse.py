"""Whether a fit that DoWhy has kept, for `fit_estimator=False`, answers a later question."""

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import joblib
from dowhy import EstimandType
from dowhy.causal_identifier.identified_estimand import IdentifiedEstimand

from dowhy_sbcf._dowhy.estimand import adjustment_set
from dowhy_sbcf._dowhy.routes import NATURAL
from dowhy_sbcf._dowhy.row_arguments import ARGUMENTS

# Those that say what is estimated, and not how.
OPTIONS = (
    *ARGUMENTS,
    "iv_instrument_name",
    "mediator",
    "effect_modifiers",
    "categories",
    "horizon",
    "anticipation",
)


class Question(NamedTuple):
    kind: EstimandType
    subject: Any
    modifiers: list[Hashable] | None  # if the user named them
    columns: list[set[Hashable]]  # by which it is identified

    @classmethod
    def of(cls, estimand: IdentifiedEstimand, options: Mapping[str, Any], named: Any) -> "Question":
        digest = joblib.hash([options.get(name) for name in OPTIONS])
        subject = estimand.treatment_variable, estimand.outcome_variable, digest
        found = estimand.instrumental_variables, estimand.frontdoor_variables
        columns = [set(names or ()) for names in (*found, adjustment_set(estimand))]
        return cls(EstimandType(estimand.estimand_type), subject, named, columns)

    def is_other_path_of(self, other: "Question") -> bool:
        """A fit with a mediator holds both natural effects."""
        is_same = (self.subject, self.modifiers) == (other.subject, other.modifiers)
        return is_same and {self.kind, other.kind} == NATURAL.keys()
