"""The estimators that users hold: one for each design, with the methods that need its evidence."""

from dowhy_sbcf._public.instrument import ShrinkageBCFIV
from dowhy_sbcf._public.mediation import ShrinkageBCFFrontDoor, ShrinkageBCFMediation
from dowhy_sbcf._public.panel import ShrinkageBCFDiD
from dowhy_sbcf._public.shrinkage_bcf import ShrinkageBCF
