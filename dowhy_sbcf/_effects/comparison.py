"""The comparison on which a design's effect rests, as a study that adjustment could analyse."""

from typing import NamedTuple

import numpy as np

from dowhy_sbcf._effects.model import Fitted


class Comparison(NamedTuple):
    """A hidden confounder of this study's treatment and outcome biases the design's effect."""

    fitted: Fitted
    contrast: tuple[float, float]
    factor: float  # that bias, for one unit of bias in this contrast
    # If the effect is a ratio: the residuals of its denominator, for one unit of the effect. This
    # study's outcome is then less the estimate times that denominator.
    denominators: np.ndarray | None = None
