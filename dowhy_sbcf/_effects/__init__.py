"""The effect model, and its evaluation in bounded memory."""

from dowhy_sbcf._effects.arm_means import ArmMeans, PendingMeans
from dowhy_sbcf._effects.averages import Averages
from dowhy_sbcf._effects.blocks import Cases
from dowhy_sbcf._effects.estimand import Estimand
from dowhy_sbcf._effects.lazy_draws import LazyDraws, two_sided_p_value
from dowhy_sbcf._effects.model import EffectModel
