"""The effect model, its evaluation in bounded memory, and its averages over any rows."""

from dowhy_sbcf._blocks import Cases
from dowhy_sbcf._effects.arm_means import ArmMeans, Memory
from dowhy_sbcf._effects.estimand import Estimand
from dowhy_sbcf._effects.event_study import EventStudy
from dowhy_sbcf._effects.lazy_draws import LazyDraws, two_sided_p_value
from dowhy_sbcf._effects.model import EffectModel, Fitted
from dowhy_sbcf._effects.observations import Observations, recognised
from dowhy_sbcf._effects.selection import Selection
