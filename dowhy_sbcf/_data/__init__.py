"""Check what the user passes, and turn it into the arrays that the sampler reads."""

from dowhy_sbcf._data import limits
from dowhy_sbcf._data.auxiliary import check_propensity, check_weights, encode_groups
from dowhy_sbcf._data.columns import Variable
from dowhy_sbcf._data.encoder import Encoder
from dowhy_sbcf._data.limits import check_draws_size
from dowhy_sbcf._data.outcome import Outcome
from dowhy_sbcf._data.sample import PROPENSITY_NAME, Sample, prepare
from dowhy_sbcf._data.stride import every_kth
from dowhy_sbcf._data.tables import as_frame, check_aligned
from dowhy_sbcf._data.treatments import Treatment
