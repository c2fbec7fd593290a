"""Study designs: which fits an estimand needs, and how their draws combine into effects."""

from dowhy_sbcf._designs.adjustment import Adjustment
from dowhy_sbcf._designs.instrument import Instrumented
from dowhy_sbcf._designs.mediation import FrontDoor, Mediation
