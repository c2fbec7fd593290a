"""From each row's score to every average and its intervals, whichever design made the scores.

A row's *score* is the model's effect for it, plus its residual times a Riesz representer. The mean
of the scores is doubly robust. Here alone are weights, clusters and sampling errors handled.
"""

from dowhy_sbcf._scores.averages import Averages, model_averages
from dowhy_sbcf._scores.averaging import Averaging
from dowhy_sbcf._scores.correction import Correction, Representer, Residuals, Score, correct
from dowhy_sbcf._scores.estimates import Estimates
from dowhy_sbcf._scores.sampling import SamplingError
