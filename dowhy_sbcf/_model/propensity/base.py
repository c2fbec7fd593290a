"""What the rest of the model asks of a propensity model."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd

from dowhy_sbcf._blocks import Query
from dowhy_sbcf._data import Variable
from dowhy_sbcf._model.propensity.targets import PropensityTarget


class PropensityModel:
    """It predicts [row, propensity]. The defaults are for a model that cannot."""

    reads_codes: ClassVar[bool] = False  # so it can predict for each block of rows as needed
    can_run: ClassVar[bool] = True
    savable: ClassVar[bool] = True

    def require(self) -> None:
        """Say why not, if it cannot run."""

    def predict_codes(self, codes: np.ndarray) -> np.ndarray:
        self.require()
        raise ValueError(
            "Your own propensity model needs X and W, or its predictions as propensity=."
        )

    def predict_table(self, table: Callable[[], pd.DataFrame], query: Query) -> np.ndarray | None:
        """Those that need the rows as the user gave them. `table` builds those."""
        return None

    def check(self, variables: list[Variable], target: PropensityTarget) -> None:
        """Refuse one from a file if it does not belong with these covariates."""


@dataclass(frozen=True)
class NoPropensityModel(PropensityModel):
    """The fit used known propensities, or none."""

    can_run = False

    def require(self) -> None:
        raise ValueError(
            "There is no propensity model: the fit used known ones or model_propensity=None. "
            "Methods that need propensities take them as propensity=."
        )


@dataclass(frozen=True)
class LeftOutPropensity(PropensityModel):
    """What a saved file has in place of the user's own model."""

    can_run = savable = False

    def require(self) -> None:
        raise ValueError(
            "This prediction needs the propensity, but the model was loaded from a file, which "
            "does not hold your own model_propensity. Pass its predictions as propensity= (to "
            "effect, predict_outcome and the like), or keep the whole model with pickle."
        )

    def predict_table(self, table: Callable[[], pd.DataFrame], query: Query) -> None:
        self.require()
