"""The estimators that users hold: EconML's interface to the model, and scikit-learn's."""

from dowhy_sbcf._estimators.bart import BARTClassifier, BARTRegressor
from dowhy_sbcf._estimators.cate import effect_model_of
from dowhy_sbcf._estimators.forest import ForestEstimator, assume_tails
from dowhy_sbcf._estimators.instrument import ShrinkageBCFIV
from dowhy_sbcf._estimators.mediation import ShrinkageBCFFrontDoor, ShrinkageBCFMediation
from dowhy_sbcf._estimators.panel import ShrinkageBCFDiD
from dowhy_sbcf._estimators.shrinkage_bcf import ShrinkageBCF
