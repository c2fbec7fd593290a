"""What a fit records of its own health, and the warnings that follow from that record."""

from dowhy_sbcf._checks.convergence import chain_problems, chain_remarks
from dowhy_sbcf._checks.plausibility import EffectGuard
from dowhy_sbcf._checks.problems import find_problems, warn_if_unhealthy
from dowhy_sbcf._checks.record import FitRecord
from dowhy_sbcf._checks.summarise import summarise_fit, with_effects
from dowhy_sbcf._checks.warning import FitWarning
