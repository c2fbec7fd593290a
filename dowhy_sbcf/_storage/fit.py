"""What an estimator keeps of a fit, and so what a file restores."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from dowhy_sbcf._effects import ArmMeans, EffectModel, Memory, Observations
from dowhy_sbcf._model import Settings


@dataclass(frozen=True)
class Fit:
    """It is set in one step, so parts of two fits are never mixed."""

    model: EffectModel
    output_name: str  # these two are as EconML would name Y and T
    treatment_name: str
    named_features: bool  # X came with string column names
    inference: bool
    training_means: Memory | ArmMeans | None  # None in a file of format 1
    settings: Settings | None = None  # for refits. A file has the estimator's parameters instead.
    others: tuple["Fit", ...] = ()  # of any further outcomes

    @classmethod
    def of_all(cls, fits: Sequence["Fit"]) -> "Fit":
        return replace(fits[0], others=tuple(fits[1:]))

    @property
    def by_outcome(self) -> list["Fit"]:
        return [replace(self, others=()), *self.others]

    @property
    def training(self) -> Observations | None:
        memory = self.training_means
        return memory.observations if isinstance(memory, Memory) else None
