"""Study designs: which fits an estimand needs, and how their draws combine into effects."""

from dowhy_sbcf._designs.adjustment import Adjustment
from dowhy_sbcf._designs.instrument.model import Instrumented
from dowhy_sbcf._designs.mediation.front_door import FrontDoor
from dowhy_sbcf._designs.mediation.model import Mediation
from dowhy_sbcf._designs.panel.model import Rollout
from dowhy_sbcf._designs.survival.model import TimeToEvent
